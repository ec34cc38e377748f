//! The summary of quarantined mail.

use nix::sys::signal::Signal;

use crate::*;

fn config(server: &MailServer, interval: &str) -> String {
    format!(
        "[policy]\nquarantine_digest = 'ops@example.net'\ndigest_interval = '{interval}'\n[[list]]\nzone = 'bl.example'\n\
         [health]\nenabled = false\nnotify_server = '{}'",
        server.address
    )
}

#[test]
fn it_comes_each_interval_and_outlasts_a_failed_delivery() {
    let server = MailServer::start();
    let daemon = Daemon::start(&Dns::start(&[LISTED]), &config(&server, "200ms"));
    daemon.verdict("192.0.2.2");
    let from = "\"a\r\nBcc: x@example.org\r\n.\r\n\"@example.org";
    daemon.send(Mail { from, to: &["b@example.net", "c@example.net"], ..mail("192.0.2.1") });
    server.refuse_next();
    let digest = server.next_mail();
    for part in [
        "1 message quarantined",
        "4QUEUE1D",
        "Client:  192.0.2.1",
        "b@example.net, c@example.net",
        "bl.example (score 1)",
        "postsuper -H ID",
    ] {
        assert_contains(&digest, part);
    }
    assert_lacks(&digest, "\nBcc");
    daemon.verdict("192.0.2.1");
    let next = server.next_mail();
    assert_contains(&next, "1 message quarantined");
    assert_lacks(&next, "b@example.net, c@example.net");
}

#[test]
fn it_is_bounded_survives_a_reload_and_is_sent_at_a_stop() {
    let server = MailServer::start();
    let mut daemon = Daemon::start(&Dns::start(&[LISTED]), &config(&server, "24h"));
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    milter.message(Mail { to: &["b@example.net"; 25], ..mail("") });
    (1..503).for_each(|_| drop(milter.message(mail(""))));
    drop(milter);
    assert!(daemon.reload());
    daemon.process.signal(Signal::SIGTERM);
    let digest = server.next_mail();
    assert_eq!(digest.matches("Client:").count(), 500);
    ["503 messages", "And 3 more", "and 15 more"].iter().for_each(|part| assert_contains(&digest, part));
    assert_eq!(daemon.process.exit_code(), Some(0));
}

#[test]
fn mail_on_hold_is_not_called_delivered_after_a_change_of_action() {
    let server = MailServer::start();
    let daemon = Daemon::start(&Dns::start(&[LISTED]), &config(&server, "24h"));
    daemon.send(Mail { from: "held@example.org", ..mail("192.0.2.1") });
    daemon
        .site
        .configure(&config(&server, "24h").replace("[policy]", "[policy]\nquarantine_action = 'header'"));
    assert!(daemon.reload());
    daemon.send(Mail { from: "marked@example.org", ..mail("192.0.2.1") });
    daemon.process.signal(Signal::SIGTERM);
    let digest = server.next_mail();
    let places =
        ["postsuper -H ID", "held@", "was delivered", "marked@"].map(|part| digest.find(part).expect(part));
    assert!(places.is_sorted(), "{digest}");
}
