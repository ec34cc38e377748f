//! A policy for each recipient, from one set of look-ups.

use crate::*;

fn replies(daemon: &Daemon, to: &[&str]) -> Vec<String> {
    daemon
        .send(Mail { to, ..mail("192.0.2.1") })
        .recipients
        .iter()
        .map(|reply| reply.replace("554 5.7.1 ", ""))
        .collect()
}

#[test]
fn the_manuals_rbl_plus_example() {
    let page = include_str!("../../docs/import.md");
    let config = page.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let [spam, dial_up, relay] =
        ["192.0.2.1 is a known spam source", "192.0.2.1 is a dial-up address", "192.0.2.1 is an open relay"];
    let (rbl, dul) = ([spam, spam, spam, ""], [dial_up, dial_up, "", ""]);
    for (bits, expected) in (1..).zip([rbl, dul, rbl, [relay, "", "", ""], rbl, dul, rbl]) {
        let dns = Dns::start(&[("1.2.0.192.plus.example", &format!("127.1.0.{bits} ttl:0"))]);
        let daemon = Daemon::unprobed(&dns, config);
        assert_eq!(
            replies(
                &daemon,
                &["x@example.net", "sales@example.net", "support@example.net", "abuse@example.net"]
            ),
            expected
        );
        assert_eq!(dns.count(""), 1);
        assert_eq!(daemon.metric("hits_total{list='plus',response='rbl'}"), Some((bits % 2).into()));
    }
}

#[test]
fn the_most_specific_pattern_wins() {
    let mut config =
        "[policy]\nreject_threshold = 1\nmessage = '$score $recipient'\nsites = 'a*1 b*2 c*4 d*8'\n"
            .to_string();
    for (pattern, list) in [
        ("recipients = '@example.net'", "d"),
        ("recipients = 'joe@'", "c"),
        ("recipients_from = 'people'", "b"),
        ("recipients = 'joe+x@example.net'", "a"),
    ] {
        config += &format!("[[class]]\n{pattern}\nignore = '{list}'\n");
    }
    let site = Site::unprobed(
        Dns::start(&["*.a", "*.b", "*.c", "*.d"].map(|zone| (zone, "127.0.0.2"))).address,
        &config,
    );
    site.write("people", "\u{feff}# staff\r\nJoe@Example.NET  # the boss\r\n");
    let daemon = site.start();
    let cases = [
        ("Joe+X@example.net", 14),
        ("joe+y@example.net.", 13),
        ("joe@example.org", 11),
        ("joe", 11),
        ("ann@example.net", 7),
        ("ann@example.org", 15),
    ];
    assert_eq!(
        replies(&daemon, &cases.map(|case| case.0)),
        cases.map(|(to, score)| format!("{score} {}", to.trim_end_matches('.')))
    );
    daemon.site.write("people", "ann@example.org");
    wait_until("the new file", || replies(&daemon, &["ann@example.org"]) == ["13 ann@example.org"]);
}

#[test]
fn a_message_is_rejected_at_its_end_only_for_all_its_recipients() {
    let config =
        "[policy]\nreject_threshold = 2\n[[list]]\nzone = 'bl.example'\ncheck = 'message_domain'\nscore = 2
        [[class]]\nrecipients = 'lax@'\nreject_threshold = false
        [[class]]\nrecipients = 'wary@'\nreject_threshold = 9\nquarantine_threshold = 1
        [[class]]\nrecipients = 'strict@'\nreject_threshold = 1";
    let daemon = Daemon::start(&Dns::start(&[("bad.example.bl.example", "127.0.0.2")]), config);
    for (to, verdict) in [
        (&["x@a", "strict@a"][..], "reject"),
        (&["x@a", "lax@a"], "quarantine"),
        (&["wary@a", "lax@a"], "quarantine"),
        (&["lax@a"], "continue"),
    ] {
        let fate = daemon.send(Mail { to, text: "From: a@bad.example\r\n\r\n", ..mail("192.0.2.1") });
        assert_eq!((fate.verdict(), fate.recipients.concat().as_str()), (verdict, ""), "{to:?}");
    }
}

#[test]
fn a_rejected_recipient_does_not_quarantine_the_rest_and_exempt_beats_everything() {
    let rest = "[[list]]\nzone = 'must.example'\non_error = 'tempfail'\n[[access]]\nclients = '192.0.2.3'\naction = 'reject'
                [[class]]\nname = 'role'\nrecipients = 'postmaster@'\nexempt = true";
    let daemon = Daemon::start(
        &Dns::start(&[LISTED, ("2.2.0.192.must.example", "servfail")]),
        &format!("{ONE_LIST}{rest}"),
    );
    for (client, code) in [("192.0.2.1", "554"), ("192.0.2.2", "451"), ("192.0.2.3", "554")] {
        let fate = daemon.send(Mail { to: &["x@example.net", "Postmaster"], ..mail(client) });
        assert_eq!(
            (fate.verdict(), &fate.recipients[0][..3], fate.recipients[1].as_str()),
            ("continue", code, "")
        );
    }
    assert_contains(&daemon.logged("verdict=reject"), "stage=rcpt");
    assert_contains(&daemon.logged("verdict=continue"), "class=\"role\"");
}

#[test]
fn check_explains_each_recipient() {
    let site = Site::new(
        Dns::start(&[LISTED]).address,
        &format!("{ONE_LIST}[[class]]\nname = 'role'\nrecipients = 'abuse@'\nexempt = true"),
    );
    let output = site.run("check 192.0.2.1 --rcpt a@example.net --rcpt abuse@example.net");
    let table = "\
RECIPIENT          CLASS  SCORE  VERDICT   REPLY
a@example.net      -      1      reject    554 5.7.1 Service unavailable; 192.0.2.1 blocked using bl.example
abuse@example.net  role   0      continue  -
";
    assert_contains(&output.stdout, table);
    assert_eq!(
        [
            output.code,
            site.run("check 192.0.2.1 --rcpt a@example.net").code,
            site.run("check 192.0.2.1").code
        ],
        [0, 4, 4]
    );
}
