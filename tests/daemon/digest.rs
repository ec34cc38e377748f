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
    server.reject_next();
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

#[test]
fn each_address_gets_each_digest_once_although_one_is_rejected_until_after_a_restart() {
    for addresses in
        ["['dead@example.net', 'postmaster']", "['Postmaster', 'dead@example.net', 'postmaster']"]
    {
        let server = MailServer::start();
        let config = config(&server, "100ms").replace("'ops@example.net'", addresses);
        let daemon =
            Daemon::start(&Dns::start(&[LISTED]), &format!("{config}\n[feeds]\ndirectory = 'state'"));
        let senders = ["first@example.org", "second@example.org"];
        for from in senders {
            daemon.send(Mail { from, ..mail("192.0.2.1") });
            let digest = server.next_mail_rejecting("dead@example.net");
            ["RCPT TO:<postmaster>\n", "1 message quarantined", from]
                .iter()
                .for_each(|part| assert_contains(&digest, part));
        }
        wait_until("both copies in the state file", || {
            let state = std::fs::read_to_string(daemon.site.path("state/state.json")).unwrap_or_default();
            state.matches("1 message quarantined").count() == 2
        });
        assert_contains(&daemon.logged("cannot mail the operator"), "to=\"dead@example.net\"");
        assert_eq!(daemon.log().matches("cannot mail the operator").count(), 1);

        let _daemon = daemon.restart();
        for from in senders {
            let copy = server.next_mail_rejecting("nobody");
            ["RCPT TO:<dead@example.net>", from].iter().for_each(|part| assert_contains(&copy, part));
        }
    }
}

#[test]
fn without_an_mta_the_shipped_configuration_warns_once() {
    let shipped = include_str!("../../config.toml.example").replace(":8898", ":0").replace(":9898", ":0");
    let config = shipped.replace("[policy]\n", "[policy]\ndigest_interval = '100ms'\n");
    let dns = Dns::start(&[
        ("!spamcop.net", "127.0.0.2"),
        ("!dnswl.org", "127.0.10.1"),
        ("1.2.0.192.zen.spamhaus.org", "127.0.0.3"),
    ]);
    let mut daemon = Daemon::start(&dns, &config);
    assert_contains(&daemon.logged("cannot mail the operator"), "set notify_server to your MTA");
    assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");
    daemon.process.signal(Signal::SIGTERM);
    assert_eq!(daemon.process.exit_code(), Some(0));
    assert_eq!(daemon.log().matches("cannot mail the operator").count(), 1, "{}", daemon.log());
}

#[test]
fn the_log_names_the_recipients_of_mail_that_is_stopped_at_its_end() {
    let daemon =
        Daemon::start(&Dns::start(&[LISTED]), "[policy]\nadd_header = true\n[[list]]\nzone = 'bl.example'");
    let addresses: Vec<_> = (0..300).map(|number| format!("user{number}@example.net")).collect();
    let to: Vec<_> = addresses.iter().map(String::as_str).collect();
    daemon.send(Mail { to: &to[..2], helo: "few", ..mail("192.0.2.1") });
    assert_contains(
        &daemon.logged("\"few\""),
        " recipients=\"user0@example.net,user1@example.net\" queue_id=",
    );
    daemon.send(Mail { to: &to, helo: "many", ..mail("192.0.2.1") });
    assert_contains(&daemon.logged("\"many\""), ",user104@example.net\" more_recipients=195 ");
    daemon.send(Mail { helo: "clean", ..mail("192.0.2.2") });
    assert_lacks(&daemon.logged("\"clean\""), "recipients");
}
