//! The SMTP dialogue: when verdicts are given, and what outlives a message.

use std::os::unix::fs::PermissionsExt;

use crate::*;

fn names() -> (Dns, Daemon) {
    let dns = Dns::start(&[("bad.example.bl.example", "127.0.1.2")]);
    let daemon = Daemon::unprobed(&dns, &format!("{ONE_LIST}check = ['helo', 'sender_domain']"));
    (dns, daemon)
}

#[test]
fn sender_hits_last_for_one_message() {
    let (_dns, daemon) = names();
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    for (from, verdict) in [
        ("a@bad.example", "reject"),
        ("a@good.example", "continue"),
        ("b@BAD.example.", "reject"),
        ("", "continue"),
    ] {
        assert_eq!(milter.message(Mail { from, ..mail("") }).verdict(), verdict, "{from}");
    }
}

#[test]
fn a_new_helo_replaces_the_old_and_none_is_fine() {
    let (_dns, daemon) = names();
    let mut milter = daemon.open();
    milter.connect(mail("192.0.2.1"));
    assert_eq!(milter.message(mail("")).verdict(), "continue");
    for (helo, verdict) in [
        ("bad.example", "reject"),
        ("bad.example", "reject"),
        ("[192.0.2.1]", "continue"),
        ("bad.example", "reject"),
        ("ok.example", "continue"),
    ] {
        assert_eq!(milter.helo(helo), Answer::Continue);
        assert_eq!(milter.message(mail("")).verdict(), verdict, "{helo}");
    }
}

#[test]
fn a_reset_forgets_the_quarantine() {
    let dns = Dns::start(&[("bad.example.bl.example", "127.0.1.2")]);
    let daemon = Daemon::start(&dns, "[[list]]\nzone = 'bl.example'\ncheck = ['sender_domain']");
    let (mut milter, bad) = (daemon.open(), Mail { from: "a@bad.example", ..mail("192.0.2.1") });
    milter.greet(bad);
    assert_eq!(milter.mail_from(bad), Answer::Continue);
    milter.send(b'A', b"");
    assert_eq!(
        [mail(""), bad, bad, mail("")].map(|mail| milter.message(mail).verdict()),
        ["continue", "quarantine", "quarantine", "continue"]
    );
}

#[test]
fn junk_is_skipped_and_hides_nothing() {
    let (dns, daemon) = names();
    let long = format!("{}example", "abcdefghi.".repeat(24));
    for junk in [
        &b""[..],
        b"\xff\xfe.example",
        b"a\\ b.example",
        b"localhost",
        b"%s%n.example",
        b"a..example",
        long.as_bytes(),
    ] {
        let mut milter = daemon.open();
        milter.connect(mail("192.0.2.1"));
        assert_eq!(milter.event(b'H', &[junk, b"\0"].concat()), Answer::Continue);
        assert_eq!(milter.event(b'M', &[b"<a@", junk, b">\0"].concat()), Answer::Accept);
        assert_eq!(milter.message(Mail { from: "a@bad.example", ..mail("") }).verdict(), "reject");
    }
    assert_eq!(dns.names(dns::A), ["bad.example.bl.example"]);
}

#[test]
fn check_early_rejects_at_connect_on_the_address_alone() {
    let dns = Dns::start(&[LISTED, ("bad.example.bl.example", "127.0.0.2")]);
    let config = "[policy]\ncheck_early = true\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\ncheck = ['client_ip', 'helo']";
    let daemon = Daemon::start(&dns, config);
    assert_eq!(daemon.send(Mail { user: "alice", ..mail("192.0.2.1") }).stage, "connect");
    assert_eq!(daemon.send(Mail { helo: "bad.example", ..mail("192.0.2.2") }).stage, "mail");
}

#[test]
fn every_spelling_of_an_address_is_understood() {
    let v6 = format!("1.{}8.b.d.0.1.0.0.2.bl.example", "0.".repeat(23));
    let daemon = Daemon::start(&Dns::start(&[LISTED, (&v6, "127.0.0.2")]), ONE_LIST);
    for client in ["2001:db8::1", "IPv6:2001:db8:0:0:0:0:0:1", "::ffff:192.0.2.1", "IPv6:::ffff:c000:201"] {
        assert_eq!(daemon.verdict(client), "reject", "{client}");
    }
    assert_eq!(daemon.verdict("no address"), "continue");
}

#[test]
fn all_sockets_are_served() {
    let sockets = "[milter]\nlisten = ['unix:milter.sock', 'inet:0@127.0.0.1']\nsocket_mode = '0640'";
    let daemon = Daemon::start(&Dns::start(&[LISTED]), &format!("{ONE_LIST}{sockets}"));
    assert_eq!(daemon.site.path("milter.sock").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    let verdicts = daemon
        .endpoints
        .iter()
        .map(|endpoint| Milter::open(endpoint).unwrap().play(mail("192.0.2.1")).verdict());
    assert_eq!(verdicts.collect::<Vec<_>>(), ["reject"; 2]);
}

#[test]
fn an_mta_of_protocol_version_2_is_served() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), "[[list]]\nzone = 'bl.example'");
    let milter = Milter::open_as(&daemon.endpoints[0], [2, 0x3f, 0x7f]).unwrap();
    assert_eq!(milter.play(mail("192.0.2.1")).verdict(), "quarantine");
}
