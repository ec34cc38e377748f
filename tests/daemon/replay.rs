//! `replay`. The real-MTA suite has the logs that Postfix and Sendmail write.

use std::process::Command;

use serde_json::{Value, json};

use crate::{
    support::{
        daemon::{PROGRAM, run},
        gzip,
    },
    *,
};

fn delivered(id: usize, client: &str, more: &str, sender: &str, recipient: &str) -> String {
    format!(
        "postfix/smtpd[7]: A{id}: client=unknown[{client}]{more}\npostfix/qmgr[8]: A{id}: from=<{sender}>, size=9, nrcpt=1 (queue active)\n\
         postfix/smtp[9]: A{id}: to=<x@inner>, orig_to=<{recipient}>, relay=x[192.0.2.66]:25, dsn=2.0.0, status=sent (250 ok)\npostfix/qmgr[8]: A{id}: removed\n"
    )
}

fn plain(id: usize, client: &str) -> String {
    delivered(id, client, "", "a@example.org", "b@example.net")
}

fn rejected(client: &str, reply: &str, envelope: &str) -> String {
    format!("postfix/smtpd[7]: NOQUEUE: reject: RCPT from unknown[{client}]: {reply}; {envelope}\n")
}

fn stamped(prefix: &str, lines: &str) -> String {
    lines.lines().map(|line| format!("{prefix}{line}\n")).collect()
}

fn replay(site: &Site, log: impl AsRef<[u8]>, arguments: &str) -> Value {
    let output = site.write("log.txt", log).run(&format!("replay log.txt --json {arguments}"));
    serde_json::from_str(&output.stdout).expect(&output.stderr)
}

fn counts(report: &Value) -> [u64; 4] {
    [&report["messages"], &report["verdicts"]["reject"], &report["changed"], &report["unchecked"]]
        .map(|count| count.as_u64().unwrap())
}

#[test]
fn every_kind_of_prefix_reads_the_same() {
    let site = Site::new(Dns::start(&[LISTED]).address, ONE_LIST);
    let log = plain(1, "192.0.2.1") + &plain(2, "192.0.2.2");
    let as_json =
        |record: fn(&str) -> Value| log.lines().map(|line| format!("{}\n", record(line))).collect::<String>();
    let journal = as_json(|line| {
        let ((tag, pid), text) =
            (line.split_once(']').unwrap().0.split_once('[').unwrap(), line.split_once(": ").unwrap().1);
        json!({ "SYSLOG_IDENTIFIER": tag, "_PID": pid, "MESSAGE": text.as_bytes(), "__REALTIME_TIMESTAMP": "1790000000000000" })
    });
    let docker = as_json(
        |line| json!({ "log": format!("Jan 03 06:50:09 mx {line}\n"), "time": "2026-01-03T06:50:09.1Z" }),
    );
    let prefixes = [
        "Mon 2026-09-14 06:00:00 CEST mx ",
        "mail.log.1:Sep 14 06:00:00 mx ",
        "\0\0Sep 14 06:00:00 mx ",
        "Okt 14 06:00:00 mx ",
        "",
        "Jan  3 06:50:09 mx ",
        "Jan 03 06:50:09 <mail.info> mx ",
        "2026-08-26T01:33:38.57+0200 mx ",
        "mail-1  | 2026-01-03T06:50:09Z Jan 3 06:50:09 mx ",
    ];
    for log in prefixes.map(|prefix| stamped(prefix, &log)).into_iter().chain([
        journal,
        docker,
        log.replace('\n', "\r\n"),
        log.replace('\n', "\r"),
    ]) {
        assert_eq!(counts(&replay(&site, &log, "")), [2, 1, 1, 0], "{log}");
    }
    let mut command = site.command();
    assert_contains(&run(command.arg("replay"), &log).stdout, "2 messages");
    assert_eq!(
        replay(&site, gzip(&log), "")["lists"][0],
        json!({ "list": "bl.example", "hits": 1, "decisive": 1, "queries": 2, "dropped": null })
    );
}

#[test]
fn logins_classes_filters_and_other_rejections_are_respected() {
    let config = format!("{ONE_LIST}[[class]]\nrecipients = 'abuse@'\nexempt = true");
    let site = Site::new(Dns::start(&[LISTED]).address, &config);
    let to = |recipient| format!("from=<a@example.org> to=<{recipient}> proto=ESMTP helo=<x>");
    let blocked = "554 5.7.1 Service unavailable; Client host [192.0.2.2] blocked using old.example";
    let filtered =
        "postfix/smtpd[7]: B1: client=unknown[192.0.2.1]\npostfix/qmgr[8]: B1: from=<a@example.org>, size=9\n"
            .to_string()
            + &plain(2, "198.51.100.9")
            + "postfix/smtp[9]: B1: to=<b@example.net>, relay=x, status=sent (250 from MTA: 250 Ok: queued as A2)\n";
    for (log, expected) in [
        (
            delivered(
                1,
                "192.0.2.1",
                ", sasl_method=PLAIN, sasl_username=al",
                "a@example.org",
                "b@example.net",
            ),
            [1, 0, 0, 0],
        ),
        (delivered(1, "192.0.2.1", "", "a@example.org", "abuse@example.net"), [1, 0, 0, 0]),
        (plain(1, "192.0.2.1") + &plain(2, "127.0.0.1"), [1, 1, 1, 0]),
        (filtered, [1, 1, 1, 0]),
        (plain(1, "192.0.2.1").replace("sent (250 ok", "sent (250 2.7.0 Ok, discarded"), [1, 1, 0, 0]),
        (
            rejected("192.0.2.2", blocked, &to("b@example.net"))
                + &rejected("192.0.2.2", blocked, &to("c@example.net")),
            [1, 0, 1, 0],
        ),
        (
            rejected("192.0.2.2", "550 5.1.1 <b@example.net>: User unknown", &to("b@example.net")),
            [1, 0, 0, 0],
        ),
        (
            rejected("192.0.2.1", blocked, &to("b@example.net"))
                + "postfix/smtpd[7]: disconnect from unknown[192.0.2.1] auth=1 quit=1",
            [1, 0, 1, 0],
        ),
    ] {
        assert_eq!(counts(&replay(&site, &log, "")), expected, "{log}");
    }
}

#[test]
fn a_senders_text_is_no_field_and_reaches_no_terminal() {
    let config = format!("{ONE_LIST}[[class]]\nrecipients = 'abuse@'\nexempt = true");
    let site = Site::new(Dns::start(&[LISTED]).address, &config);
    let forged = "\"x> to=<abuse@example.net> proto=ESMTP helo=<x> sasl_username=al; from=<\"@example.org";
    let log = delivered(
        1,
        "192.0.2.1",
        ", sasl_sender=x, sasl_method=PLAIN, sasl_username=al",
        "a@\x1b[2J.example",
        "b@example.net",
    ) + &rejected(
        "192.0.2.1",
        &format!("450 4.1.8 <{forged}>: no"),
        &format!("from=<{forged}> to=<b@example.net> proto=ESMTP helo=<x>"),
    ) + &stamped("Jan  3 06:50:09 mx dovecot[1]: subject=", &plain(3, "192.0.2.2"))
        + "sm-mta[4]: s1P819mk027713: from=<a@b.example>, size=1, class=0, nrcpts=1, msgid=<x, relay=a [192.0.2.2]>, relay=[192.0.2.1]\n\
           postfix/smtpd[7]: A9: client=unkno";
    let report = replay(&site, &log, "--since all");
    assert_eq!((counts(&report), &report["lines"]["odd"]), ([3, 3, 2, 0], &json!(1)));
    assert_contains(&site.run("replay log.txt --since all").stdout, "?[2j.example");
}

#[test]
fn each_name_is_asked_once_newest_first_and_within_the_limit() {
    let dns = Dns::start(&[("!refusing.example", "127.255.255.254"), ("4.2.0.192.bl.example", "127.0.0.2")]);
    let site = Site::unprobed(
        dns.address,
        &format!("{ONE_LIST}[[list]]\nzone = 'refusing.example'\n[dns]\ncache_size = 0"),
    );
    let at = |time, id, client| stamped(&format!("{time} mx "), &plain(id, client));
    let log = [
        at("Dec 30 09:00:00", 1, "192.0.2.1"),
        at("Dec 31 23:00:00", 2, "192.0.2.2"),
        at("Jan  1 01:00:00", 3, "192.0.2.3"),
        at("Jan  1 02:00:00", 4, "192.0.2.4"),
        at("Jan  1 03:00:00", 5, "192.0.2.3"),
    ];
    let report = replay(&site, log.concat(), "--max-queries 2");
    assert_eq!((counts(&report), &report["queries"]), ([3, 1, 1, 1], &json!(3)));
    assert_eq!(
        dns.names(dns::A),
        ["3.2.0.192.bl.example", "3.2.0.192.refusing.example", "4.2.0.192.bl.example"]
    );
    let output = site.run("replay log.txt --since all --max-queries 2");
    assert_contains(
        &output.stderr,
        "sending 4 queries and a few probes, in about 1 s: bl.example the newest 2 of 4",
    );
    assert_contains(&output.stdout, "refusing.example was dropped");
    assert_contains(
        &output.stdout,
        "Unchecked, because a list did not answer or --max-queries was reached: 2.",
    );
}

#[test]
fn our_own_log_gives_the_verdicts_and_decisive_lists_that_the_daemon_counted() {
    let dns = Dns::start(&[
        ("*.2.0.192.a", "127.0.0.2"),
        ("1.2.0.192.b", "127.0.0.2"),
        ("2.2.0.192.w", "127.0.0.2"),
        ("1.2.0.192.o", "127.0.0.2"),
    ]);
    for format in ["text", "json"] {
        let config = format!(
            "[log]\nformat = '{format}'\n[policy]\nadd_header = true\nreject_threshold = 2\nsites = 'a*2 b w*-2'\n[[list]]\nzone = 'o'\nobserve = true\n\
             [[class]]\nrecipients = 'abuse@'\nexempt = true"
        );
        let daemon = Daemon::start(&dns, &config);
        let clients = ["192.0.2.1", "192.0.2.2", "192.0.2.3", "198.51.100.1"];
        for client in clients {
            daemon.send(Mail {
                helo: "x\" client=192.0.2.9 user=\"al",
                to: &["b@example.net", "c@example.net"],
                ..mail(client)
            });
        }
        daemon.logged("198.51.100.1");
        let report = replay(&daemon.site, daemon.log(), "");
        assert_eq!(counts(&report), [4, 2, 0, 0], "{}", daemon.log());
        for (index, (list, decisive)) in [("a", 2), ("b", 0), ("w", 1), ("o", 0)].into_iter().enumerate() {
            daemon.wait_for_metric(&format!("decisive_total{{list='{list}'}}"), decisive);
            assert_eq!(report["lists"][index]["decisive"], decisive);
        }
    }
}

#[test]
fn a_file_that_is_no_mail_log_is_an_error() {
    let site = Site::offline(ONE_LIST);
    for text in ["", "Jan  3 06:50:09 mx sshd[1]: Accepted publickey\n"] {
        let output = site.write("log.txt", text).run("replay log.txt");
        assert_contains(&output.stderr, "expected lines such as");
        assert_eq!(output.code, 1);
    }
}

#[test]
fn the_readme_shows_the_demos_replay() {
    let arguments = "-c contrib/demo/config.toml replay contrib/demo/mail.log";
    let output =
        run(Command::new(PROGRAM).current_dir(env!("CARGO_MANIFEST_DIR")).args(arguments.split(' ')), "");
    let start: String = output.stdout.split_inclusive('\n').take(5).collect();
    assert_contains(include_str!("../../README.md"), &format!("{arguments}\n{start}```"));
    assert_eq!(output.stdout, include_str!("../data/demo-replay.txt"));
}

#[test]
fn a_verdict_that_rested_on_a_link_is_unchecked() {
    let dns = Dns::start(&[LISTED, ("bad.example.links.example", "127.0.0.2")]);
    let daemon =
        Daemon::start(&dns, &format!("{ONE_LIST}[[list]]\nzone = 'links.example'\ncheck = 'link_domain'"));
    daemon.send(Mail { text: "Subject: x\r\n\r\nhttp://bad.example/\r\n", ..mail("192.0.2.2") });
    daemon.verdict("192.0.2.1");
    daemon.logged("client=192.0.2.1");
    daemon.site.write("mail.log", "Jan  3 06:50:09 mx postfix/smtpd[1]: 4A: client=unknown[192.0.2.2]\n\
        Jan  3 06:50:09 mx postfix/cleanup[2]: 4A: milter-reject: END-OF-MESSAGE from unknown[192.0.2.2]: 5.7.1 no; from=<a@b.example> to=<c@d.example> proto=ESMTP helo=<e.example>\n");
    for (file, messages) in [("log", 1), ("mail.log", 0)] {
        let report: serde_json::Value =
            serde_json::from_str(&daemon.site.run(&format!("replay --json {file}")).stdout).unwrap();
        let counts = ["messages", "changed", "unchecked", "needs_message"]
            .map(|field| report[field].as_u64().unwrap());
        assert_eq!(counts, [messages, 0, 1, 1], "{file}");
    }
    assert_contains(&daemon.site.run("replay log").stdout, "links.example  -     -");
}

#[test]
fn a_class_is_not_said_to_change_nothing_when_the_log_lacks_the_recipients() {
    let dns = Dns::start(&[LISTED]);
    let daemon = Daemon::start(&dns, ONE_LIST);
    daemon.verdict("192.0.2.1");
    daemon.logged("client=192.0.2.1");
    let caveat = "no recipient in the log, for which a change to the classes does not show: 1.";
    assert!(!daemon.site.run("replay log").stdout.contains(caveat));
    let site = Site::new(dns.address, &format!("{ONE_LIST}[[class]]\nrecipients = 'b@'\nexempt = true"));
    assert_contains(&site.write("log", daemon.log()).run("replay log").stdout, caveat);
}

#[test]
fn a_file_without_mail_lines_is_left_out_and_no_break_spaces_are_odd() {
    let site = Site::new(Dns::start(&[LISTED]).address, ONE_LIST);
    site.write("mail.err", "Jan  3 06:50:09 mx dovecot: Error\n")
        .write("mail.log", "Jan\u{a0} 3 06:50:09 mx postfix/smtpd[1]:\u{a0}4A: client=unknown[192.0.2.1]\n");
    let output = site.run("replay mail.err mail.log");
    assert_contains(&output.stderr, "mail.err has no mail lines");
    assert_contains(&output.stdout, "could not be read: 1");
}

#[test]
fn in_mail_log_our_line_completes_the_recipients_of_held_mail_and_nothing_counts_twice() {
    let config = "[[list]]\nzone = 'bl.example'\n[[class]]\nrecipients = 'postmaster@'\nexempt = true";
    let site = Site::new(Dns::start(&[LISTED]).address, config);
    let log = "postfix/smtpd[7]: A1: client=unknown[192.0.2.1]
postfix/cleanup[8]: A1: milter-hold: END-OF-MESSAGE from unknown[192.0.2.1]: milter triggers HOLD action; from=<a@example.org> to=<postmaster@example.net> proto=ESMTP helo=<x>
dnsbl-milter[9]: INFO verdict=quarantine stage=eom client=192.0.2.1 sender=\"a@example.org\" recipients=\"b@example.net,postmaster@example.net\" queue_id=\"A1\" score=1.0
dnsbl-milter[9]: INFO verdict=continue stage=mail client=127.0.0.1 sender=\"a@example.org\" score=0.0
";
    let report = replay(&site, format!("{log}{}", plain(2, "127.0.0.1")), "");
    assert_eq!([&report["messages"], &report["changed"], &report["lines"]["local"]], [1, 0, 1]);
}
