//! What the costliest messages do to other mail. `cargo bench --bench messages` runs it.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{
    process::Command,
    thread,
    time::{Duration, Instant},
};

use support::{
    daemon::{Daemon, PROGRAM, Site},
    dns::Dns,
    milter::{Mail, mail},
    signed,
};

const CONFIG: &str = "[policy]\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\n\
    check = ['link_domain', 'link_ip', 'message_address', 'dkim_domain']";
const SIZE: usize = (1 << 20) - 1000;
const MAX_ADDED_WAIT: Duration = Duration::from_millis(50);
const BURST: usize = 100;

/// `N` stands for a running number.
fn filled(head: &str, unit: &str) -> String {
    let mut text = format!("{head}\r\n\r\n");
    for number in 0.. {
        if text.len() > SIZE {
            break;
        }
        text += &unit.replace('N', &number.to_string());
    }
    text
}

fn signatures(names: usize, headers: usize) -> String {
    let signature = format!(
        "DKIM-Signature: v=1; a=rsa-sha256; c=relaxed/relaxed; d=signer.example; s=rsa; h=from{}; bh=AAAA; b=AAAA\r\n",
        ":y".repeat(names)
    );
    filled(&format!("{}{}From: a@signer.example", signature.repeat(8), "x:x\r\n".repeat(headers)), " a")
}

fn costly_messages() -> [(&'static str, Vec<String>); 4] {
    const HTML: &str = "Content-Type: text/html";
    let markup = [
        "<div>",
        "<noscript>",
        "<!--[if x]>",
        "<a aN=b ",
        "http://",
        "a.",
        "&#x",
        "hN.com ",
        "é.é ",
        "http://a.example/?a=",
        "<a href=http://a.example/http://a.example/http://a.example/N>",
    ];
    let nesting = [
        "Content-Type: message/rfc822\r\n\r\n",
        "Content-Type: message/rfc822\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n",
        "Content-Type: multipart/mixed; boundary=N\r\n\r\n--N\r\n",
    ];
    let mut nested = Vec::from(nesting.map(|unit| filled("Content-Type: message/rfc822", unit)));
    nested.push(filled("Content-Type: multipart/mixed; boundary=b", "--b\r\n\r\nx\r\n"));
    [
        ("DKIM", vec![signatures(199, 980), signatures(5000, 20_000)]),
        ("HTML", markup.map(|unit| filled(HTML, unit)).into()),
        ("nesting", nested),
        ("addresses", ["a@", "a@a.example ", "@a.", "&#64;"].map(|unit| filled(HTML, unit)).into()),
    ]
}

fn timed(daemon: &Daemon, text: &str) -> Duration {
    let began = Instant::now();
    assert_eq!(daemon.send(Mail { text, ..mail("192.0.2.1") }).verdict(), "continue");
    began.elapsed()
}

/// The longest that a small, signed message with a link takes while `work` runs.
fn longest_clean_wait(daemon: &Daemon, work: impl FnOnce() + Send) -> Duration {
    let clean = signed::rsa() + "http://shop.example/\r\n";
    thread::scope(|scope| {
        let work = scope.spawn(work);
        let mut longest = Duration::ZERO;
        while !work.is_finished() {
            longest = longest.max(timed(daemon, &clean));
        }
        longest
    })
}

fn neighbours(dns: &Dns) {
    let daemon = Daemon::unprobed(dns, CONFIG);
    let ordinary = timed(
        &daemon,
        &filled("Content-Type: text/html", "<p><a href='https://example.org/offers/N'>Read more</a></p>\r\n"),
    );
    let alone = longest_clean_wait(&daemon, || thread::sleep(Duration::from_millis(500)));
    println!(
        "a mebibyte of ordinary HTML takes {ordinary:.1?}; a clean connection alone takes at most {alone:.1?}"
    );
    for (kind, messages) in costly_messages() {
        let costliest = messages.iter().map(|text| timed(&daemon, text)).max().unwrap();
        let send_all =
            || messages.iter().cycle().take(3 * messages.len()).for_each(|text| _ = timed(&daemon, text));
        let added = longest_clean_wait(&daemon, send_all).saturating_sub(alone);
        let ratio = costliest.div_duration_f64(ordinary);
        println!(
            "{kind}: the costliest takes {ratio:.1} times ordinary HTML, and adds at most {added:.1?} to a clean connection"
        );
        assert!(added <= MAX_ADDED_WAIT);
    }
    println!("peak memory: {:.0} MiB", daemon.process.memory("VmHWM"));
}

fn burst(daemon: &Daemon, title: &str) {
    let text =
        filled("Content-Type: text/html", "hN.com ").replacen("h0.com", "<a href=http://evil.example>", 1);
    let send = || daemon.send(Mail { text: &text, ..mail("192.0.2.1") }).verdict();
    let mut caught = 0;
    let clean_wait = longest_clean_wait(daemon, || {
        caught = thread::scope(|scope| {
            let senders: Vec<_> = (0..BURST).map(|_| scope.spawn(send)).collect();
            senders
                .into_iter()
                .map(|sender| sender.join().unwrap())
                .filter(|&verdict| verdict == "reject")
                .count()
        });
    });
    let peak = daemon.process.memory("VmHWM");
    println!(
        "{title}: {caught} of {BURST} caught; a clean connection took at most {clean_wait:.1?}; {peak:.0} MiB at the peak"
    );
    assert_eq!(caught, BURST);
}

fn main() {
    let dns = Dns::start(&[("evil.example.bl.example", "127.0.0.2")]);
    signed::publish_keys(&dns);
    neighbours(&dns);
    burst(&Daemon::unprobed(&dns, CONFIG), "a burst");
    let site = Site::unprobed(dns.address, CONFIG);
    let mut limited = Command::new("prlimit");
    limited.args([&format!("--as={}", 1 << 30), PROGRAM, "-c"]).arg(site.path("config.toml"));
    burst(&site.start_with(&mut limited), "a burst within 1 GiB of address space");
}
