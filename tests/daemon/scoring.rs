//! From answers to verdicts and replies.

use crate::*;

#[test]
fn masks_need_all_their_bits_and_decimals_add_exactly() {
    let dns = Dns::start(&[
        ("1.2.0.192.bl.example", "127.1.0.7"),
        ("2.2.0.192.bl.example", "127.1.0.5"),
        ("3.2.0.192.bl.example", "127.0.0.1"),
    ]);
    let config = "[policy]\nquarantine_threshold = 0.7\nreject_threshold = 0.8\n[[list]]\nzone = 'bl.example'
                  response = [{ mask = 1, codes = ['127.1.0.0/24'], score = 0.7 }, { mask = 6, score = 0.1 }]";
    let daemon = Daemon::start(&dns, config);
    assert_eq!(
        ["192.0.2.1", "192.0.2.2", "192.0.2.3"].map(|client| daemon.verdict(client)),
        ["reject", "quarantine", "continue"]
    );
}

#[test]
fn a_response_counts_once_however_many_subjects_match() {
    let config = "[policy]\nquarantine_threshold = 1\nreject_threshold = 2\n[[list]]\nzone = 'dbl.example'\ncheck = ['helo', 'sender_domain']";
    let fate =
        Daemon::unprobed(&Dns::start(&[("*.dbl.example", "127.0.1.2")]), config).send(mail("192.0.2.1"));
    assert_eq!(fate.quarantine.unwrap(), "dnsbl-milter: score=1; hits=dbl.example");
}

#[test]
fn refusals_are_no_listings_even_where_codes_cover_them() {
    let dns = Dns::start(&[]);
    let daemon =
        Daemon::start(&dns, &format!("{ONE_LIST}codes = ['127.0.0.0/8']\nerror_codes = ['127.0.0.255']"));
    for (host, record) in
        (1..).zip(["127.255.255.254", "127.0.0.255", "198.51.100.1", "127.0.0.2 127.255.255.1"])
    {
        dns.set(&format!("{host}.2.0.192.bl.example"), record);
        assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "continue", "{record}");
    }
    assert_eq!(daemon.metric("lookups_total{list='bl.example',result='refused'}"), Some(4.0));
}

#[test]
fn on_error_decides_what_a_failure_means() {
    for (score, on_error, listed, clean) in [
        (-1, "ignore", "reject", "continue"),
        (-1, "defer_if_reject", "tempfail", "continue"),
        (1, "defer_if_reject", "reject", "continue"),
        (1, "tempfail", "reject", "tempfail"),
        (-1, "tempfail", "tempfail", "tempfail"),
    ] {
        for fault in ["servfail", "127.255.255.254"] {
            let config =
                format!("{ONE_LIST}[[list]]\nzone = 'x.example'\nscore = {score}\non_error = '{on_error}'");
            let daemon = Daemon::start(&Dns::start(&[LISTED, ("*.x.example", fault)]), &config);
            let fate = daemon.send(mail("192.0.2.1"));
            assert_eq!([fate.verdict(), daemon.verdict("192.0.2.2")], [listed, clean], "{config}");
            if listed == "tempfail" {
                assert_eq!(
                    fate.reply,
                    "451 4.7.1 Service unavailable; could not check x.example; try again later"
                );
            }
        }
    }
}

#[test]
fn the_highest_hit_gives_the_reply_and_a_tie_goes_to_the_first() {
    for (sites, named) in [("a*2 b*3", "b"), ("a*3 b*3", "a"), ("a*1 b*3 a*3", "b")] {
        let config = format!("[policy]\nreject_threshold = 5\nmessage = '$rbl_domain'\nsites = '{sites}'");
        let daemon = Daemon::unprobed(&Dns::start(&[("*.a", "127.0.0.2"), ("*.b", "127.0.0.2")]), &config);
        assert_eq!(daemon.send(mail("192.0.2.1")).reply, format!("554 5.7.1 {named}"));
    }
}

#[test]
fn messages_know_their_variables_and_foreign_text_stays_text() {
    let dns = Dns::start(&[(LISTED.0, &format!("127.0.0.4 txt:5% $score\r\n250 ok {}", "é".repeat(300)))]);
    let config = "[policy]\nreject_threshold = 1\nreject_code = '550 5.7.0'\n[defaults]\nscore = 1.5
        message = '$client_address $client_name ${helo_name} $sender $score $$ $rbl_domain $rbl_what $rbl_answer $rbl_reason'
        [[list]]\nname = 'bl'\nzone = 'bl.example'";
    let reply = Daemon::start(&dns, config)
        .send(Mail { name: "h.example", helo: "a\tb", from: "", ..mail("192.0.2.1") })
        .reply;
    assert_contains(
        &reply,
        "550 5.7.0 192.0.2.1 h.example a b <> 1.5 $ bl 192.0.2.1 127.0.0.4 5%% $score  250 ok ???",
    );
}

#[test]
fn txt_is_asked_only_for_a_reply_that_uses_it() {
    let dns = Dns::start(&[("*.a", "127.0.0.2 txt:why"), ("1.2.0.192.b", "127.0.0.2 txt:why")]);
    let daemon =
        Daemon::unprobed(&dns, "[policy]\nreject_threshold = 3\nmessage = '$rbl_reason'\nsites = 'a b*2'");
    assert_eq!([daemon.verdict("192.0.2.2"), daemon.verdict("192.0.2.1")], ["continue", "reject"]);
    assert_eq!(dns.names(dns::TXT), ["1.2.0.192.b"]);
}

#[test]
fn a_temporary_reject_code_is_sent_as_such() {
    let daemon = Daemon::start(
        &Dns::start(&[LISTED]),
        &ONE_LIST.replace("[[list]]", "reject_code = '450 4.7.1'\n[[list]]"),
    );
    assert_contains(
        &daemon.send(mail("192.0.2.1")).reply,
        "450 4.7.1 Service unavailable; 192.0.2.1 blocked",
    );
}

#[test]
fn private_clients_are_skipped_unless_the_list_wants_them() {
    let dns = Dns::start(&[("*.bl.example", "127.0.0.2")]);
    let daemon = Daemon::unprobed(&dns, &format!("{ONE_LIST}check = ['client_ip', 'helo']"));
    for client in [
        "127.0.0.2",
        "10.0.0.1",
        "172.16.0.1",
        "169.254.0.1",
        "::1",
        "fd00::1",
        "fe80::1",
        "::ffff:192.168.0.1",
        "/socket",
    ] {
        assert_eq!(daemon.verdict(client), "continue", "{client}");
    }
    assert_eq!(dns.count(""), 0);
    assert_eq!(
        Daemon::unprobed(&dns, &format!("{ONE_LIST}exclude_private = false")).verdict("10.0.0.1"),
        "reject"
    );
}

#[test]
fn applies_to_follows_the_login() {
    let dns = Dns::start(&[LISTED]);
    for (audience, verdicts) in [
        ("unauthenticated", ["reject", "continue"]),
        ("authenticated", ["continue", "reject"]),
        ("all", ["reject"; 2]),
    ] {
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}applies_to = '{audience}'"));
        assert_eq!(
            ["", "alice"].map(|user| daemon.send(Mail { user, ..mail("192.0.2.1") }).verdict()),
            verdicts
        );
    }
}

#[test]
fn the_first_access_rule_wins_and_causes_no_query() {
    let dns = Dns::start(&[("*.bl.example", "127.0.0.2")]);
    let rules = "[[access]]\nclients = ['192.0.2.1', '2001:DB8::/32']\naction = 'allow'
                 [[access]]\nclients = '192.0.2.0/24'\naction = 'reject'\nmessage = 'go away, $client_address'";
    let daemon =
        Daemon::unprobed(&dns, &format!("{ONE_LIST}check = ['client_ip', 'helo', 'sender_domain']\n{rules}"));
    assert_eq!(
        ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::5"].map(|client| daemon.verdict(client)),
        ["continue"; 3]
    );
    assert_eq!(daemon.send(mail("192.0.2.2")).reply, "554 5.7.1 go away, 192.0.2.2");
    assert_eq!(dns.count(""), 0);
}

#[test]
fn a_dry_run_logs_and_counts_but_lets_everything_pass() {
    let dns = Dns::start(&[
        ("1.2.0.192.a", "127.0.0.2"),
        ("2.2.0.192.b", "127.0.0.2"),
        ("3.2.0.192.b", "servfail"),
    ]);
    for early in [false, true] {
        let config = format!(
            "[policy]\ndry_run = true\ncheck_early = {early}\nquarantine_threshold = 1\nreject_threshold = 2\n\
             sites = 'a*2 b'\n[defaults]\non_error = 'tempfail'"
        );
        let daemon = Daemon::start(&dns, &config);
        for (host, verdict) in (1..).zip(["reject", "quarantine", "tempfail"]) {
            assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "continue");
            assert_contains(&daemon.logged(&format!("verdict={verdict}")), "dry_run=true");
            assert_eq!(daemon.metric(&format!("verdicts_total{{verdict='{verdict}'}}")), Some(1.0));
        }
    }
}
