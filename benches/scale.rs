//! Large lists, tables and messages against small ones. `cargo bench --bench scale` runs it.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{
    fs::File,
    io::{BufWriter, Write},
    net::{Ipv4Addr, Ipv6Addr},
    time::Instant,
};

use support::{
    daemon::{Daemon, Site},
    dns::Dns,
    milter::{Mail, mail},
    signed,
};

const ENTRIES: u32 = 5_000_000;
const MAX_MIB: f64 = 200.0;
/// Two figures this close count as the same.
const SAME: f64 = 1.25;

/// Distinct addresses in no order, none of them private.
fn scattered(number: u32) -> u32 {
    0x2000_0000 | number.wrapping_mul(0x9e37_79b1) & 0x1fff_ffff
}

fn write_lines(site: &Site, count: u32, line: impl Fn(u32) -> String) {
    let mut file = BufWriter::new(File::create(site.path("data")).unwrap());
    (0..count).try_for_each(|number| writeln!(file, "{}", line(scattered(number)))).unwrap();
    file.flush().unwrap();
}

fn local_lists() {
    let ipv4: fn(u32) -> String = |number| Ipv4Addr::from(number).to_string();
    let ipv6 = |number| Ipv6Addr::from(0x2001_0db8 << 96 | u128::from(number) << 64).to_string();
    let name = |number| format!("mail-{number}.example.com");
    for (format, entry) in [("ip4set", ipv4), ("ip4trie", ipv4), ("ip6trie", ipv6), ("dnset", name)] {
        let check = if format == "dnset" { "helo" } else { "client_ip" };
        let site = Site::offline(&format!("[[list]]\nfile = 'data'\nformat = '{format}'\ncheck = '{check}'"));
        write_lines(&site, ENTRIES, |number| entry(number) + " :2:listed, see https://example.org/$");
        let subjects = [ENTRIES - 1, ENTRIES].map(|number| entry(scattered(number)));
        let (site, plain) = load(site, &subjects, format);
        site.write("data", support::gzip(std::fs::read(site.path("data")).unwrap()));
        let (_, packed) = load(site, &subjects, "the same, gzipped");
        println!("time to load {format}, gzipped to plain: {:.2}", packed / plain);
    }
}

/// Returns the seconds that the start took. Of the `subjects`, only the first is listed.
fn load(site: Site, subjects: &[String; 2], what: &str) -> (Site, f64) {
    let began = Instant::now();
    let daemon = site.start();
    let (seconds, peak) = (began.elapsed().as_secs_f64(), daemon.process.memory("VmHWM"));
    let verdicts = subjects.each_ref().map(|subject| {
        if subject.ends_with(".com") {
            daemon.send(Mail { helo: subject, ..mail("192.0.2.1") }).verdict()
        } else {
            daemon.verdict(subject)
        }
    });
    println!("{ENTRIES} entries of {what}: {seconds:.1} s to load, {peak:.0} MiB at the peak");
    assert!(verdicts == ["quarantine", "continue"] && peak < MAX_MIB);
    (daemon.site, seconds)
}

fn access_tables() {
    compare_tables("networks in clients_from", "clients_from = 'data'", |number| {
        format!("{}/28", Ipv4Addr::from(number & !15))
    });
    compare_tables("lines in the MTA's table", "table = 'check_client_access hash:data'", |number| {
        if number % 2 == 0 {
            format!("{} OK", Ipv4Addr::from(number))
        } else {
            format!("mail-{number}.example.com OK")
        }
    });
}

fn compare_tables(what: &str, key: &str, line: fn(u32) -> String) {
    let daemons = [10, 100_000].map(|lines| {
        let site = Site::offline(&format!("[[access]]\n{key}\naction = 'allow'"));
        write_lines(&site, lines, line);
        site.start()
    });
    let before = daemons.each_ref().map(|daemon| daemon.process.cpu());
    // In turns, so that both meet the same machine.
    for number in 0..20_000 {
        daemons.iter().for_each(|daemon| {
            assert_eq!(daemon.verdict(&Ipv4Addr::from(scattered(number)).to_string()), "continue")
        });
    }
    let ratio = (daemons[1].process.cpu() - before[1]).div_duration_f64(daemons[0].process.cpu() - before[0]);
    println!("CPU per connection, 100,000 {what} to 10: {ratio:.2}");
    assert!(ratio < SAME);
}

fn messages() {
    let dns = Dns::start(&[("signer.example.bl.example", "127.0.0.2")]);
    signed::publish_keys(&dns);
    let [small, large] = [10, 100].map(|megabytes| {
        let daemon = Daemon::unprobed(
            &dns,
            "[[list]]\nzone = 'bl.example'\ncheck = ['received_ip', 'dkim_domain', 'message_address']",
        );
        // Empty lines at the end leave the signature good, but all of them have to be read.
        let text = signed::rsa() + &"\r\n".repeat(megabytes * 500_000);
        let filled = signed::rsa() + &"some more text\r\n".repeat(megabytes * 62_500);
        assert_eq!(
            [text, filled].map(|text| daemon.send(Mail { text: &text, ..mail("192.0.2.1") }).verdict()),
            ["quarantine", "continue"]
        );
        daemon.process.memory("VmHWM")
    });
    println!(
        "peak memory, a 100 MB message to a 10 MB one: {:.2} ({large:.0} and {small:.0} MiB)",
        large / small
    );
    assert!(large / small < SAME);
}

fn main() {
    local_lists();
    access_tables();
    messages();
}
