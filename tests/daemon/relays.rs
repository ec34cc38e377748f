//! Mail that comes through the site's own relays, or for a second time.

use crate::*;

const RELAY: &str = "198.51.100.25";
const FROM_LISTED: &str = "Received: from bot.example (unknown [192.0.2.1]) by mx2.example.net\r\n";
const FROM_CLEAN: &str = "Received: from mx.example.org (mx.example.org [192.0.2.2]) by mx2.example.net\r\n";

fn config(keys: &str, tables: &str) -> String {
    format!(
        "[policy]\nreject_threshold = 1\ntrusted_relays = ['198.51.100.24/29', '::1']\n{keys}\n[[list]]\nzone = 'bl.example'\n{tables}"
    )
}

fn lists() -> Dns {
    Dns::start(&[LISTED, ("25.100.51.198.bl.example", "127.0.0.2"), ("bad.example.dbl.example", "127.0.0.2")])
}

fn relayed(daemon: &Daemon, headers: &[&str]) -> &'static str {
    daemon
        .send(Mail { text: &format!("{}Subject: x\r\n\r\nx\r\n", headers.concat()), ..mail(RELAY) })
        .verdict()
}

#[test]
fn the_client_is_the_first_hop_that_is_not_trusted() {
    let dns = lists();
    let daemon = Daemon::start(&dns, &config("check_early = true", ""));
    let inner = "Received: from gw (gw.example.net [198.51.100.26]) by mx2.example.net\r\n";
    let pipe = "Received: by mx2.example.net (Postfix, from userid 0)\r\n";
    let private = "Received: from localhost (localhost [127.0.0.1]) by mx2.example.net\r\n";
    let unreadable = "Received: from a (unknown [unknown]) by mx2.example.net\r\n";
    let login = "Received: from a (unknown [192.0.2.1]) by mx2.example.net with ESMTPSA\r\n";
    for (headers, verdict) in [
        (&[FROM_LISTED][..], "quarantine"),
        (&[inner, FROM_LISTED, FROM_CLEAN], "quarantine"),
        (&[FROM_CLEAN, FROM_LISTED], "continue"),
        (&[pipe, private, FROM_LISTED], "quarantine"),
        (&[login, FROM_LISTED], "continue"),
        (&[unreadable, FROM_LISTED], "continue"),
        (&[], "continue"),
    ] {
        assert_eq!(relayed(&daemon, headers), verdict, "{headers:?}");
    }
    assert_contains(
        &daemon.logged("verdict=quarantine"),
        "client=192.0.2.1 relay=198.51.100.25 helo=\"bot.example\"",
    );
    daemon.logged("skipped=\"no Received header names the client\"");
    assert_eq!(dns.count("25.100"), 0, "the relay is not looked up");
    assert_eq!(daemon.send(mail("192.0.2.1")).stage, "connect");
}

#[test]
fn each_message_of_a_connection_has_its_own_client_and_a_login_has_none() {
    let daemon = Daemon::start(&lists(), &config("reject_relayed = true", "applies_to = 'all'"));
    let mut milter = daemon.open();
    milter.greet(mail(RELAY));
    for (header, verdict) in [(FROM_LISTED, "reject"), (FROM_CLEAN, "continue"), (FROM_LISTED, "reject")] {
        let fate = milter.message(Mail { text: &format!("{header}\r\nx"), ..mail("") });
        assert_eq!((fate.verdict(), fate.stage), (verdict, if verdict == "reject" { "eom" } else { "" }));
    }
    let submitted = milter.message(Mail { user: "ann", text: &format!("{FROM_CLEAN}\r\nx"), ..mail("") });
    assert_contains(&submitted.reply, "198.51.100.25 blocked");
}

#[test]
fn the_hops_names_meet_lists_and_rules() {
    let tables = "[[list]]\nzone = 'dbl.example'\ncheck = ['client_name', 'helo', 'sender_domain']\n\
        [[access]]\nclients = '198.51.100.25'\naction = 'allow'\n[[access]]\nclients = '192.0.2.9'\naction = 'reject'\n\
        [[access]]\nclients = '192.0.2.1'\naction = 'allow'";
    let daemon = Daemon::start(&lists(), &config("", tables));
    for (from, verdict) in [
        ("bad.example (unknown [192.0.2.2])", "quarantine"),
        ("a.example (bad.example [192.0.2.2])", "quarantine"),
        ("a.example (bad.example [192.0.2.2] (may be forged))", "continue"),
        ("a.example (unknown [192.0.2.9])", "quarantine"),
        ("bad.example (unknown [192.0.2.1])", "continue"),
    ] {
        assert_eq!(relayed(&daemon, &[&format!("Received: from {from} by mx2\r\n")]), verdict, "{from}");
    }
    assert_eq!(daemon.send(Mail { from: "a@bad.example", ..mail(RELAY) }).verdict(), "quarantine");
    assert_eq!(daemon.send(Mail { helo: "bad.example", ..mail(RELAY) }).verdict(), "continue");
}

#[test]
fn check_and_the_admin_page_see_through_the_relay() {
    let daemon = support::admin::start(&lists(), &config("", ""));
    daemon.site.write("message", FROM_LISTED);
    for arguments in ["198.51.100.25 --message message", "192.0.2.1 --relay 198.51.100.25"] {
        let output = daemon.site.run(&format!("check {arguments}"));
        assert_eq!(output.code, 3);
        assert_contains(&output.stdout, "Client:  192.0.2.1\nRelay:   198.51.100.25");
    }
    assert_contains(&daemon.site.run("check 192.0.2.1 --relay 192.0.2.9").stderr, "not in trusted_relays");
    relayed(&daemon, &[FROM_LISTED]);
    daemon.logged("verdict=");
    let operator = support::admin::Operator::log_in(&daemon);
    assert_contains(&operator.get("/recent").body, "/explain?ip=192.0.2.1&amp;relay=198.51.100.25");
    let page = operator.get("/explain?ip=198.51.100.25&headers=Received:+from+a+(b+[192.0.2.1])+by+c").body;
    assert_contains(&page, "quarantine at the end of the message");
}

#[test]
fn a_preset_counts_neither_end_users_nor_credit_for_earlier_hops() {
    let dns = Dns::start(&[
        ("1.2.0.192.zen.spamhaus.org", "127.0.0.10"),
        ("3.2.0.192.zen.spamhaus.org", "127.0.0.2"),
        ("2.2.0.192.list.dnswl.org", "127.0.5.3"),
    ]);
    for keys in ["", "score = 6", "unknown_score = 6"] {
        let both = "check = ['client_ip', 'received_ip']";
        let config = format!(
            "[policy]\nreject_threshold = 6\n[[list]]\npreset = 'spamhaus-zen'\n{both}\n{keys}\n[[list]]\npreset = 'dnswl'\n{both}"
        );
        let daemon = Daemon::start(&dns, &config);
        let send =
            |client, header| daemon.send(Mail { text: &format!("{header}\r\nx"), ..mail(client) }).verdict();
        assert_eq!(
            [send("192.0.2.9", FROM_LISTED), send("192.0.2.1", FROM_CLEAN)],
            ["continue", "reject"],
            "{keys}"
        );
        assert_eq!(send("192.0.2.9", &FROM_LISTED.replace(".1]", ".3]")), "reject");
    }
}

#[test]
fn a_response_can_be_for_some_subjects() {
    let config = "[[list]]\nzone = 'dbl.example'\ncheck = ['helo', 'message_domain']\n\
                  response = [{ mask = 2, score = 1, check = 'message_domain' }]";
    let daemon = Daemon::start(&lists(), config);
    let send = |text| daemon.send(Mail { helo: "bad.example", text, ..mail("192.0.2.2") }).verdict();
    assert_eq!(
        [send("From: a@good.example\r\n\r\nx"), send("From: a@bad.example\r\n\r\nx")],
        ["continue", "quarantine"]
    );
    let idle = Site::offline(&config.replace("check = 'message_domain'", "check = 'client_ip'"));
    assert_contains(&idle.run("validate").stderr, "no subject that these responses are for: mask2");
}

#[test]
fn a_private_client_that_nothing_judges_keeps_its_mark() {
    let marked = Mail { text: "X-DNSBL: quarantine; score=1\r\n\r\nx", ..mail("127.0.0.1") };
    for (keys, changed) in [("", 0), ("exclude_private = false", 1)] {
        let daemon = Daemon::start(
            &lists(),
            &format!("[policy]\nquarantine_action = 'header'\n[[list]]\nzone = 'bl.example'\n{keys}"),
        );
        let fate = daemon.send(marked);
        assert_eq!((fate.removed.len(), fate.added.len()), (changed, changed));
    }
}

#[test]
fn the_log_says_why_a_client_was_not_looked_up() {
    let dns = lists();
    let daemon = Daemon::start(&dns, ONE_LIST);
    for client in ["100.64.0.1", "64:ff9b::10.0.0.1"] {
        assert_eq!(daemon.verdict(client), "continue");
    }
    daemon.send(Mail { user: "ann", ..mail("192.0.2.2") });
    assert_eq!(daemon.verdict("64:ff9b::192.0.2.1"), "reject");
    assert_contains(&daemon.logged("client=100.64.0.1"), "skipped=\"private client\"");
    assert_contains(&daemon.logged("client=10.0.0.1"), "skipped=\"private client\"");
    assert_contains(&daemon.logged("user=\"ann\""), "skipped=\"logged in\"");
    assert_lacks(&daemon.logged("client=192.0.2.1"), "skipped");
}

#[test]
fn a_list_can_be_for_some_senders_and_patterns_see_through_batv() {
    let dns = lists();
    let daemon = Daemon::unprobed(&dns, &format!("{ONE_LIST}senders = ['<>', 'postmaster@']"));
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    assert!(dns.asked().is_empty());
    for from in [
        "",
        "postmaster@a.example",
        "prvs=0123abcdef=Postmaster@a.example",
        "prvs=postmaster=0123abcdef@a.example",
        "btv1==123a==postmaster+x@a.example",
    ] {
        assert_eq!(daemon.send(Mail { from, ..mail("192.0.2.1") }).verdict(), "reject", "{from}");
    }
}

#[test]
fn a_message_that_ends_before_its_verdict_leaves_a_line() {
    let daemon =
        Daemon::start(&lists(), "[[list]]\nzone = 'bl.example'\n[[class]]\nrecipients = 'a@'\nexempt = true");
    assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    milter.mail_from(mail(""));
    milter.recipients(mail(""));
    drop(milter);
    assert_contains(
        &daemon.logged("the message ended before its verdict"),
        "due=quarantine client=192.0.2.1",
    );
    assert_eq!(daemon.log().matches("ended before").count(), 1);
}

#[test]
fn a_sender_that_a_relay_rewrote_is_looked_up_as_the_original() {
    let daemon =
        Daemon::start(&lists(), &config("", "[[list]]\nzone = 'dbl.example'\ncheck = 'sender_domain'"));
    for from in [
        "SRS0=ab=XY=bad.example=ann@example.net",
        "SRS1=cd=first.example==ab=XY=bad.example=a=b@example.net",
        "bob+SRS=ab=XY=bad.example=ann@example.net",
    ] {
        assert_eq!(
            [RELAY, "192.0.2.2"].map(|client| daemon.send(Mail { from, ..mail(client) }).verdict()),
            ["quarantine", "continue"]
        );
    }
    assert_eq!(
        daemon.send(Mail { from: "SRS0=ab=XY=good.example=a@bad.example", ..mail("192.0.2.2") }).verdict(),
        "reject"
    );
}

#[test]
fn relays_and_clients_are_known_by_their_confirmed_names_alone() {
    let config = ONE_LIST.replace("[policy]", "[policy]\ntrusted_relays = '*.out.example'")
        + "[[access]]\nclient_names = ['MX.example.org', '.pool.example']\naction = 'allow'";
    let daemon = Daemon::start(&lists(), &config);
    let listed = mail("192.0.2.1");
    for (name, verdict) in [
        ("mx.example.org", "continue"),
        ("a.mx.example.org", "reject"),
        ("pool.example", "continue"),
        ("a.b.pool.example", "continue"),
        ("carpool.example", "reject"),
        ("out.example", "reject"),
    ] {
        assert_eq!(daemon.send(Mail { name, ..listed }).verdict(), verdict, "{name}");
        assert_eq!(daemon.send(Mail { ptr: name, helo: name, ..listed }).verdict(), "reject", "{name}");
    }
    let text = format!("Received: from a (b.out.example [203.0.113.1]) by c\r\n{FROM_LISTED}\r\nx");
    assert_eq!(
        daemon.send(Mail { name: "a.out.example", text: &text, ..mail(RELAY) }).verdict(),
        "quarantine"
    );
    assert_eq!(daemon.site.run("check 192.0.2.1 --relay 198.51.100.25").code, 3);
}

#[test]
fn a_mistake_with_host_names_is_named() {
    for (config, code, advice) in [
        ("[policy]\ntrusted_relays = '*.example'", 1, "a whole top-level domain cannot be named"),
        ("[policy]\ntrusted_relays = 'mx.*.example'", 1, "write a host name"),
        ("[policy]\ntrusted_relays = '*.co.uk'", 0, "anyone can get a name under co.uk"),
        ("[[access]]\nclient_names = '.co.uk'\naction = 'allow'", 0, "anyone can get a name under co.uk"),
        (
            "[[access]]\nclient_names = '192.0.2.1'\naction = 'allow'",
            1,
            "put addresses and ranges in clients",
        ),
        ("[[access]]\nclients = 'mx.example.org'\naction = 'allow'", 1, "put host names in client_names"),
    ] {
        let output = Site::offline(config).run("validate");
        assert_eq!(output.code, code, "{config}");
        assert_contains(&output.stderr, advice);
    }
}

#[test]
fn a_reverse_name_or_a_local_socket_hides_no_client() {
    let daemon = Daemon::start(&lists(), &config("", ""));
    let forged_login = "Received: from laptop (laptop [192.0.2.2]) by bot.example with ESMTPSA\r\n";
    for from in ["a.example (helo [192.0.2.1] (may be forged))", "[10.0.0.1] (ehlo [192.0.2.1])"] {
        let header = format!("Received: from {from} by mx2.example.net (8.17.1/8.17.1) with ESMTP\r\n");
        assert_eq!(relayed(&daemon, &[&header, forged_login]), "quarantine", "{from}");
    }
    let cyrus =
        "Received: from mx2.example.net ([unix socket]) by mx2.example.net (Cyrus 3.6) with LMTPA\r\n";
    assert_eq!(relayed(&daemon, &[cyrus, FROM_LISTED]), "quarantine");
}

#[test]
fn behind_a_private_relay_an_unreadable_header_leaves_the_other_checks_on() {
    let config = config("add_header = true", "[[list]]\nzone = 'dbl.example'\ncheck = 'sender_domain'");
    let daemon = Daemon::start(&lists(), &config.replace("'::1'", "'10.0.0.5'"));
    let send = |received: &str| {
        let text = format!("{received}X-DNSBL: continue\r\n\r\n");
        let fate = daemon.send(Mail { from: "a@bad.example", text: &text, ..mail("10.0.0.5") });
        (fate.verdict(), fate.removed.len())
    };
    assert_eq!(send("Received: from 198.51.100.7 by gw.example.net\r\n"), ("quarantine", 1));
    assert_eq!(send("Received: from pc (pc [10.0.0.9]) by gw.example.net\r\n"), ("continue", 0));
}
