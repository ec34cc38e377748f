//! The X-DNSBL header.

use crate::*;

const FORGED: &str = "X-DNSBL: continue; score=-9\r\nSubject: x\r\nx-dnsbl: continue\r\n\r\n";

fn daemon(keys: &str) -> Daemon {
    let dns = Dns::start(&[
        ("1.2.0.192.zen", "127.0.0.10"),
        ("1.2.0.192.cop", "127.0.0.2"),
        ("3.2.0.192.zen", "127.0.0.2"),
    ]);
    let lists = "[[list]]\nzone = 'zen'\nresponse = [{ name = 'pbl', codes = '127.0.0.10', score = 3 }, { name = 'sbl', codes = '127.0.0.2', score = 9 }]
                 [[list]]\nname = 'spamcop'\nzone = 'cop'\nscore = 2";
    Daemon::start(&dns, &format!("{lists}\n[policy]\nquarantine_threshold = 5\nreject_threshold = 9\n{keys}"))
}

#[test]
fn it_marks_or_accompanies_a_quarantine() {
    for (keys, verdict) in [("quarantine_action = 'header'", "continue"), ("add_header = true", "quarantine")]
    {
        let fate = daemon(keys).send(mail("192.0.2.1"));
        assert_eq!(
            (fate.verdict(), fate.added.concat().as_str()),
            (verdict, "X-DNSBL: quarantine; score=5; hits=zen/pbl,spamcop")
        );
    }
}

#[test]
fn forged_copies_go_whoever_sent_them_and_only_from_their_own_message() {
    let daemon = daemon("add_header = true\n[[access]]\nclients = '192.0.2.4'\naction = 'allow'");
    for client in ["192.0.2.2", "192.0.2.4"] {
        let mut milter = daemon.open();
        milter.greet(mail(client));
        let fate = milter.message(Mail { text: FORGED, ..mail("") });
        assert_eq!(
            (fate.removed.join(" "), fate.added.concat()),
            ("X-DNSBL#2 X-DNSBL#1".into(), "X-DNSBL: continue; score=0".into())
        );
        assert!(milter.message(mail("")).removed.is_empty());
    }
}

#[test]
fn in_a_dry_run_it_tells_the_verdict_without_acting_on_it() {
    for classes in ["", "check_early = true", "[[class]]\nrecipients = 'abuse@'\nexempt = true"] {
        let daemon = daemon(&format!("quarantine_action = 'header'\ndry_run = true\n{classes}"));
        assert_eq!(
            daemon.send(mail("192.0.2.1")).added,
            ["X-DNSBL: continue; score=5; hits=zen/pbl,spamcop; dry_run=quarantine"]
        );
        assert_eq!(
            daemon.send(mail("192.0.2.3")).added,
            ["X-DNSBL: continue; score=9; hits=zen/sbl; dry_run=reject"]
        );
        assert_eq!(daemon.metric("verdicts_total{verdict='reject'}"), Some(1.0));
    }
}

#[test]
fn without_it_the_message_is_left_alone() {
    let fate = daemon("").send(Mail { text: FORGED, ..mail("192.0.2.1") });
    assert!(fate.added.is_empty() && fate.removed.is_empty());
}

fn with_copies(count: usize) -> String {
    format!("{}Subject: x\r\n\r\n", "X-DNSBL: x\r\n".repeat(count))
}

#[test]
fn a_message_with_too_many_copies_is_rejected_and_the_next_is_not() {
    let daemon = daemon("add_header = true");
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.2"));
    let after_padding = format!("{}{}", format!("A: {}\r\n", "x".repeat(995)).repeat(600), with_copies(20));
    for text in [with_copies(51), after_padding] {
        let fate = milter.message(Mail { text: &text, ..mail("") });
        assert_eq!(fate.reply, "554 5.7.1 Message rejected; it has too many X-DNSBL headers");
        assert!(fate.removed.is_empty());
    }
    assert_contains(&daemon.logged("verdict=reject"), "limit=\"too many X-DNSBL headers\"");
    let fate = milter.message(Mail { text: &with_copies(50), ..mail("") });
    assert_eq!((fate.verdict(), fate.removed.len()), ("continue", 50));
}

#[test]
fn too_many_copies_pass_untouched_in_a_dry_run_and_where_no_header_is_added() {
    for (keys, clients) in [
        ("add_header = true\ndry_run = true", ["192.0.2.2", "192.0.2.3"]),
        ("add_header = true\ndry_run = true\ncheck_early = true", ["192.0.2.2", "192.0.2.3"]),
        ("add_header = true", ["10.0.0.1", "127.0.0.1"]),
        ("", ["192.0.2.2", "10.0.0.1"]),
    ] {
        let daemon = daemon(keys);
        for client in clients {
            let fate = daemon.send(Mail { text: &with_copies(51), ..mail(client) });
            assert_eq!((fate.verdict(), fate.removed.len(), fate.added.len()), ("continue", 0, 0), "{keys}");
        }
    }
}

#[test]
fn forged_copies_go_even_if_the_mta_cannot_hold_mail() {
    const QUARANTINE: u32 = 0x20;
    let daemon = daemon("add_header = true");
    let milter = Milter::open_as(&daemon.endpoints[0], [6, 0x1ff & !QUARANTINE, 0x1f_ffff]).unwrap();
    let fate = milter.play(Mail { text: FORGED, ..mail("192.0.2.1") });
    assert_eq!((fate.verdict(), fate.removed.len()), ("continue", 2));
    assert_contains(&fate.added.concat(), "X-DNSBL: quarantine");
    daemon.logged("the MTA did not take");
}
