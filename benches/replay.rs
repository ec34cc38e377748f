//! `replay` beside pflogsumm, and against itself on a longer log. `cargo bench --bench replay` runs it.

#[path = "../tests/support/mod.rs"]
mod support;

use std::{
    fs::File,
    io::{BufWriter, Write},
    net::Ipv4Addr,
    process::{Command, Stdio},
    time::Instant,
};

use nix::sys::resource::{UsageWho, getrusage};
use support::daemon::{Site, run};

const LINES: u32 = 1_000_000;
const CLIENTS: u32 = 20_000;
const CONFIG: &str = "[policy]\nreject_threshold = 1\n[[list]]\nfile = 'networks'\n[[list]]\nfile = 'names'\ncheck = ['helo', 'sender_domain']";

/// One day of Postfix's log, with a third of the mail refused. Returns the number of messages.
fn write_log(site: &Site, lines: u32) -> u32 {
    let mut file = BufWriter::new(File::create(site.path("mail.log")).unwrap());
    let (mut written, mut messages) = (0, 0);
    while written < lines {
        let (client, second) = (messages % CLIENTS, u64::from(written) * 86_400 / u64::from(lines));
        let (address, id, pid) = (
            Ipv4Addr::from(0xc612_0000 + client),
            format!("{:010X}", 0xa0_0000_0000 + u64::from(messages)),
            1000 + messages % 97,
        );
        let (peer, sender) = (
            format!("mx{client}.example.org[{address}]"),
            format!("bounce-{messages}@s{client}.example.org"),
        );
        let middle = match client % 3 {
            0 => vec![format!(
                "smtpd[{pid}]: NOQUEUE: reject: RCPT from {peer}: 554 5.7.1 Service unavailable; Client host [{address}] blocked using bl.example; \
                 from=<{sender}> to=<b@example.net> proto=ESMTP helo=<mx{client}.example.org>"
            )],
            _ => vec![
                format!("smtpd[{pid}]: {id}: client={peer}"),
                format!("cleanup[500]: {id}: message-id=<{messages}@example.org>"),
                format!("qmgr[501]: {id}: from=<{sender}>, size=4096, nrcpt=1 (queue active)"),
                format!(
                    "lmtp[502]: {id}: to=<b@example.net>, relay=mx[private/lmtp], delay=0.1, delays=0.1/0/0/0, dsn=2.0.0, status=sent (250 Saved)"
                ),
                format!("qmgr[501]: {id}: removed"),
            ],
        };
        let ends = [
            format!("smtpd[{pid}]: connect from {peer}"),
            format!("smtpd[{pid}]: disconnect from {peer} ehlo=1 mail=1 quit=1 commands=3"),
        ];
        for line in [&ends[0]].into_iter().chain(&middle).chain([&ends[1]]) {
            writeln!(
                file,
                "Sep 14 {:02}:{:02}:{:02} mx postfix/{line}",
                second / 3600,
                second / 60 % 60,
                second % 60
            )
            .unwrap();
            written += 1;
        }
        messages += 1;
    }
    file.flush().unwrap();
    messages
}

/// The seconds, and the peak in MiB of any child so far.
fn replay(site: &Site, messages: u32) -> (f64, f64) {
    let began = Instant::now();
    let report: serde_json::Value = serde_json::from_str(
        &run(site.command().args(["replay", "--json"]).arg(site.path("mail.log")), "").stdout,
    )
    .unwrap();
    assert_eq!(report["messages"], messages);
    (began.elapsed().as_secs_f64(), getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() as f64 / 1024.0)
}

fn main() {
    let [short, long] = [(); 2].map(|()| Site::offline(CONFIG));
    let [(time, memory), (long_time, long_memory)] =
        [(&short, LINES), (&long, 10 * LINES)].map(|(site, lines)| {
            site.write("networks", "198.18.0.0/20").write("names", "s7.example.org");
            replay(site, write_log(site, lines))
        });
    let began = Instant::now();
    let status =
        Command::new("/usr/sbin/pflogsumm").arg(short.path("mail.log")).stdout(Stdio::null()).status();
    assert!(status.expect("tests/lab/install provides pflogsumm").success());
    let theirs = began.elapsed().as_secs_f64();
    println!("a million lines: {time:.1} s and {memory:.0} MiB; pflogsumm {theirs:.1} s");
    for (figure, ratio, limit) in [
        ("time to pflogsumm's", time / theirs, 1.0),
        ("time at ten times the lines", long_time / time, 12.0),
        ("memory at ten times the lines", long_memory / memory, 2.0),
    ] {
        println!("{figure}: {ratio:.2} (limit {limit})");
        assert!(ratio <= limit);
    }
}
