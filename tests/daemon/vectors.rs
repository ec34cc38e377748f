//! The cases that postscreen and maddy test themselves with, and where this design differs on purpose.

use crate::*;

fn check(config: &str, records: &[(&str, &str)], arguments: &str) -> serde_json::Value {
    let output =
        Site::unprobed(Dns::start(records).address, config).run(&format!("check {arguments} --json"));
    serde_json::from_str(&output.stdout).expect(&output.stderr)
}

#[test]
fn postscreen_scores() {
    let (three, both) = ("127.0.0.2 127.0.0.4 127.0.0.10", "z=127.0.0.[1..255]*3, z=127.0.0.3*-1");
    for (sites, z, f, score) in [
        ("z", three, "", 1),
        ("z, z", three, "", 2),
        ("z", "", "", 0),
        ("z*3, z", three, "", 4),
        ("z, z*3", three, "", 4),
        ("z=127.0.0.10*3, z", three, "", 4),
        ("z, z=127.0.0.10*3", three, "", 4),
        (both, "127.0.0.3 127.0.0.10", "", 2),
        (both, "127.0.0.10", "", 3),
        ("z, f", "127.0.0.10", "127.0.0.10", 2),
        ("z, f", "127.0.0.10", "", 1),
        ("z, f", "", "127.0.0.10", 1),
        ("z, f", "", "", 0),
        ("z=127.0.[0..255].[1..3]*-2, f", "127.0.5.2", "127.0.0.10", -1),
        ("z*+3 f*0", "127.0.0.2", "127.0.0.2", 3),
        // postscreen counts these two.
        ("z", "127.255.255.254", "", 0),
        ("z", "203.0.113.1", "", 0),
    ] {
        let dns = Dns::start(&[("1.2.0.192.z", z), ("1.2.0.192.f", f)]);
        let daemon = Daemon::start(&dns, &format!("[policy]\nsites = '{sites}'"));
        assert_eq!(
            daemon.verdict("192.0.2.1"),
            if score >= 1 { "quarantine" } else { "continue" },
            "{sites}"
        );
        assert_eq!(dns.count("1.2.0.192.z"), 1, "{sites}");
        assert_contains(&daemon.site.run("check 192.0.2.1 --json").stdout, &format!("\"score\":{score},"));
    }
}

#[test]
fn maddy_listings() {
    let v6 = "b.a.9.8.7.6.5.0.4.0.0.0.3.0.0.0.2.0.0.0.1.0.0.0.8.b.d.0.1.0.0.2.example.org";
    let (ip, helo, from) = ("4.3.2.1.example.org", "mx.example.com.example.org", "example.com.example.org");
    let names = "--helo mx.example.com --from foo@example.com";
    let by = |subject| format!("check = ['{subject}']");
    for (keys, (name, record), arguments, reply) in [
        ("", (ip, ""), "1.2.3.4", None),
        ("", (ip, "127.0.0.1"), "1.2.3.4", Some("1.2.3.4 127.0.0.1")),
        ("ipv4 = false", (ip, "127.0.0.1"), "1.2.3.4", None),
        ("codes = ['127.0.0.0/24']", (ip, "128.0.0.1"), "1.2.3.4", None),
        ("codes = ['127.0.0.0/24', '128.0.0.0/24']", (ip, "128.0.0.1"), "1.2.3.4", Some("1.2.3.4 128.0.0.1")),
        ("", (ip, "127.0.0.1 txt:Reason"), "1.2.3.4", Some("1.2.3.4 127.0.0.1 Reason")),
        (
            "",
            (ip, "127.0.0.2 127.0.0.1 txt:Reason 2|Reason"),
            "1.2.3.4",
            Some("1.2.3.4 127.0.0.1 Reason; Reason 2"),
        ),
        ("ipv6 = false", (v6, "127.0.0.1"), "2001:db8:1:2:3:4:567:89ab", None),
        ("", (v6, "127.0.0.1"), "2001:db8:1:2:3:4:567:89ab", Some("2001:db8:1:2:3:4:567:89ab 127.0.0.1")),
        ("", (helo, "127.0.0.1"), &format!("1.2.3.4 {names}"), None),
        ("", (from, "127.0.0.1"), &format!("1.2.3.4 {names}"), None),
        (&by("helo"), (helo, "127.0.0.1"), &format!("1.2.3.4 {names}"), Some("mx.example.com 127.0.0.1")),
        (&by("helo"), ("*.example.org", "127.0.0.1"), "1.2.3.4 --helo [1.2.3.4]", None),
        (&by("helo"), ("*.example.org", "127.0.0.1"), "1.2.3.4 --helo [IPv6:beef::1]", None),
        (
            &by("sender_domain"),
            (from, "127.0.0.1"),
            &format!("1.2.3.4 {names}"),
            Some("example.com 127.0.0.1"),
        ),
        (&by("sender_domain"), ("example.org.example.com", "127.0.0.1"), &format!("1.2.3.4 {names}"), None),
        (&by("sender_domain"), ("*.example.org", "127.0.0.1"), "1.2.3.4 --from postmaster", None),
        (&by("sender_domain"), ("*.example.org", "127.0.0.1"), "1.2.3.4", None),
    ] {
        let policy = "[policy]\nreject_threshold = 1\nmessage = '$rbl_what $rbl_answer $rbl_reason'";
        let report =
            check(&format!("{policy}\n[[list]]\nzone = 'example.org'\n{keys}"), &[(name, record)], arguments);
        assert_eq!(
            report["reply"].as_str(),
            reply.map(|text| format!("554 5.7.1 {text}")).as_deref(),
            "{keys} {arguments}"
        );
    }
}

#[test]
fn maddy_scores() {
    let rules = "response = [{ codes = ['127.0.0.2', '127.0.0.3'], score = 10, message = 'first' },
                             { codes = ['127.0.0.10', '127.0.0.11'], score = 5, message = 'second' }]";
    for (thresholds, (a_keys, a), (b_score, b), score, verdict, reply) in [
        ((1, 2), ("score = 2", "127.0.0.1"), (1, ""), 2, "reject", "a.example"),
        ((1, 2), ("", "127.0.0.1"), (1, ""), 1, "quarantine", ""),
        ((1, 2), ("", "127.0.0.1"), (-1, "127.0.0.1"), 0, "continue", ""),
        // maddy rejects on any DNS error.
        ((1, 2), ("", "servfail"), (1, ""), 0, "continue", ""),
        ((5, 10), (rules, "127.0.0.2"), (1, ""), 10, "reject", "first"),
        ((5, 10), (rules, "127.0.0.2 127.0.0.3"), (1, ""), 10, "reject", "first"),
        ((5, 10), (rules, "127.0.0.11 127.0.0.2"), (1, ""), 15, "reject", "first"),
        ((5, 10), (rules, "127.0.0.99"), (1, ""), 0, "continue", ""),
        ((1, 5), (rules, "127.0.0.10"), (1, ""), 5, "reject", "second"),
        ((5, 10), (rules, "127.0.0.10"), (1, ""), 5, "quarantine", ""),
        ((5, 10), (rules, "127.0.0.10"), (3, "127.0.0.2"), 8, "quarantine", ""),
        ((5, 10), ("score = 10", "127.0.0.2"), (1, ""), 10, "reject", "a.example"),
    ] {
        let config = format!(
            "[policy]\nquarantine_threshold = {}\nreject_threshold = {}\n[[list]]\nzone = 'a.example'\n{a_keys}\n\
             [[list]]\nzone = 'b.example'\nscore = {b_score}",
            thresholds.0, thresholds.1
        );
        let report = check(&config, &[("*.a.example", a), ("*.b.example", b)], "1.2.3.4");
        assert_eq!(
            (report["score"].as_i64(), report["verdict"].as_str()),
            (Some(score), Some(verdict)),
            "{config}"
        );
        assert_contains(report["reply"].as_str().unwrap_or_default(), reply);
    }
}

#[test]
fn maddy_an_allowed_address_offsets_a_listed_sender() {
    let dns = Dns::start(&[("example.org.dbl.example", "127.0.0.2"), ("1.2.0.192.wl.example", "127.0.0.2")]);
    let config = "[policy]\nreject_threshold = 1\nsites = 'wl.example*-1'\n[[list]]\nzone = 'dbl.example'\ncheck = 'sender_domain'";
    let daemon = Daemon::start(&dns, config);
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["continue", "reject"]);
}
