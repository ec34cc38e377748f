//! Rejected, held and accepted mail, over each address family and kind of socket.

use crate::*;

const CONFIG: &str = "
[policy]
quarantine_threshold = 1
reject_threshold = 2
message = '$rbl_what blocked using $rbl_domain: $rbl_reason'
sites = 'bl.example=127.0.0.2*2 bl.example=127.0.0.3 wl.example*-1'
[[list]]
zone = 'dbl.example'
check = ['helo', 'sender_domain']
score = 2
";

fn lists() -> Rbldnsd {
    Rbldnsd::start(&[
        ("bl.example", "ip4set", "192.0.2.1 :2:100% spam from $\n192.0.2.3 :3\n192.0.2.5"),
        ("bl.example", "ip6trie", "2001:db8::1 :2:spam over IPv6"),
        ("wl.example", "ip4set", "192.0.2.5 :127.255.255.254"),
        ("dbl.example", "dnset", ".bad.example :127.0.1.2:bad name"),
    ])
}

fn verdicts(mta: &dyn Mta) {
    let send = |mail| smtp::send(mta.port(), mail);
    assert_eq!(
        send(mail("192.0.2.1")).unwrap_err(),
        "554 5.7.1 192.0.2.1 blocked using bl.example: 100% spam from 192.0.2.1"
    );
    assert_eq!(
        send(mail("2001:db8::1")).unwrap_err(),
        "554 5.7.1 2001:db8::1 blocked using bl.example: spam over IPv6"
    );
    assert_eq!(
        send(mail("192.0.2.5")).unwrap_err(),
        "451 4.7.1 Service unavailable; could not check wl.example; try again later"
    );
    for client in ["192.0.2.2", "2001:db8::2", "::1"] {
        assert!(!mta.is_held(&send(mail(client)).unwrap()), "{client}");
    }
    let held = send(mail("192.0.2.3")).unwrap();
    assert!(mta.is_held(&held));
    mta.release(&held);
    assert!(!mta.is_held(&held));
    assert_contains(&mta.headers(&held), "Subject: hello");
}

#[test]
fn over_tcp() {
    let lists = lists();
    with_both(&Site::new(lists.address, CONFIG).start(), verdicts);
}

#[test]
fn over_a_unix_socket() {
    let lists = lists();
    let config = format!("{CONFIG}[milter]\nlisten = ['unix:milter.sock']\nsocket_group = 'postfix'");
    with_both(&Site::new(lists.address, &config).start(), verdicts);
}

#[test]
fn the_log_has_the_queue_id_of_held_mail() {
    let lists = lists();
    let daemon = Site::new(lists.address, CONFIG).start();
    with_both(&daemon, |mta| {
        let id = smtp::send(mta.port(), mail("192.0.2.3")).unwrap();
        assert_contains(&daemon.logged(&id), "verdict=quarantine");
    });
}

#[test]
fn several_messages_a_reset_a_second_helo_and_none() {
    let lists = lists();
    with_both(&Site::new(lists.address, CONFIG).start(), |mta| {
        let (good, bad) = (mail("192.0.2.2"), Mail { from: "a@bad.example", ..mail("") });
        let mut smtp = Smtp::open(mta.port(), good.client);
        smtp.reply();
        assert_eq!([good, bad, good, bad].map(|mail| smtp.message(mail).is_ok()), [true, false, true, false]);
        smtp.expect("MAIL FROM:<a@example.org>").unwrap();
        smtp.expect("RSET").unwrap();
        assert!(smtp.message(bad).is_err());
        smtp.expect("HELO mx.bad.example").unwrap();
        assert_contains(&smtp.message(good).unwrap_err(), "mx.bad.example blocked using dbl.example");
        smtp.expect("EHLO mx.example.org").unwrap();
        smtp.message(good).unwrap();
    });
}

#[test]
fn check_early_rejects_the_connection() {
    let lists = lists();
    with_both(
        &Site::new(lists.address, &CONFIG.replace("[policy]", "[policy]\ncheck_early = true")).start(),
        |mta| {
            assert_contains(&Smtp::open(mta.port(), "192.0.2.1").reply()[..4], "554 ");
            smtp::send(mta.port(), mail("192.0.2.2")).unwrap();
        },
    );
}

#[test]
fn the_built_in_configuration_lets_mail_through_with_no_resolver() {
    assert!(
        !std::path::Path::new("/etc/dnsbl-milter").exists(),
        "this machine has a configuration of its own"
    );
    assert!(lab::is_inside());
    let _turn = lab::nameservers::turn_at_usual_ports();
    let daemon = Site::offline("").start_with(&mut std::process::Command::new(support::daemon::PROGRAM));
    assert_eq!(daemon.endpoints, ["inet:127.0.0.1:8898"]);
    with_both(&daemon, |mta| assert!(!mta.is_held(&smtp::send(mta.port(), mail("192.0.2.1")).unwrap())));
}

#[test]
fn a_listed_link_is_rejected() {
    let lists = lists();
    let daemon =
        Site::new(lists.address, &CONFIG.replace("'helo', 'sender_domain'", "'link_domain'")).start();
    with_both(&daemon, |mta| {
        let send = |host| {
            let text = format!(
                "Subject: x\r\nContent-Type: text/html\r\n\r\n<a href='http://{host}/'>your bank</a>\r\n"
            );
            smtp::send(mta.port(), Mail { text: &text, ..mail("192.0.2.2") })
        };
        assert_eq!(
            send("shop.bad.example").unwrap_err(),
            "554 5.7.1 shop.bad.example blocked using dbl.example: bad name"
        );
        assert!(!mta.is_held(&send("good.example").unwrap()));
    });
}
