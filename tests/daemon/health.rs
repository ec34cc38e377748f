//! A broken list never bounces mail.

use crate::*;

const TEST_POINT: (&str, &str) = ("2.0.0.127.bl.example", "127.0.0.2");
const UP: &str = "list_up{list='bl.example'}";
const VERIFIED: &str = "list_verified{list='bl.example'}";

fn healthy(keys: &str) -> (Dns, Daemon) {
    let dns = Dns::start(&[TEST_POINT, LISTED]);
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{keys}"));
    daemon.wait_for_metric(VERIFIED, 1);
    (dns, daemon)
}

fn probes(dns: &Dns) -> usize {
    dns.names(dns::A).iter().filter(|name| name.ends_with(".127.bl.example")).count()
}

#[test]
fn a_list_that_lists_the_world_from_the_start_counts_for_no_one() {
    for (keys, verdict) in [
        ("", "continue"),
        ("ipv4 = false", "continue"),
        ("check = 'helo'", "continue"),
        ("score = -9\n[[list]]\nzone = 'b.example'\nmonitor = false", "reject"),
    ] {
        let dns = Dns::start(&[("*.bl.example", "127.0.0.2"), ("*.b.example", "127.0.0.2")]);
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{keys}"));
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("2001:db8::1")], [verdict; 2], "{keys}");
        assert_contains(&daemon.logged("list is suspended"), "wildcard");
    }
}

#[test]
fn a_new_wildcard_is_found_although_the_fixed_point_stays_clean() {
    for keys in ["", "check = 'helo'\nprobe_listed = '127.0.0.2'"] {
        let (dns, daemon) = healthy(keys);
        dns.set("*.bl.example", "127.0.0.2");
        ["1.0.0.127.bl.example", "invalid.bl.example"].iter().for_each(|name| dns.set(name, ""));
        assert_eq!(daemon.verdict("192.0.2.9"), "continue", "{keys}");
        assert_eq!(daemon.metric(UP), Some(0.0));
    }
}

#[test]
fn a_list_that_is_broken_for_ipv6_or_names_alone_serves_ipv4() {
    for fault in ["127.0.0.2", "servfail"] {
        let (dns, daemon) = healthy("check = ['client_ip', 'sender_domain']\n[health]\nverify_age = '1h'");
        ["*.0.0.0.0.bl.example", "!invalid.bl.example"].iter().for_each(|name| dns.set(name, fault));
        ["*.1.0.0.2.bl.example", "example.org.bl.example"].iter().for_each(|name| dns.set(name, "127.0.0.2"));
        assert_eq!(
            [daemon.verdict("2001:db8::1"), daemon.verdict("2001:db8::1"), daemon.verdict("192.0.2.1")],
            ["continue", "continue", "reject"]
        );
        // Within `verify_age` a wildcard is remembered, but a test that got no answer is tried again.
        let tests = dns.names(dns::A).iter().filter(|name| name.contains("invalid")).count();
        assert_eq!(tests == 1, fault == "127.0.0.2");
    }
}

#[test]
fn a_wildcard_that_spares_the_test_range_is_caught() {
    let (dns, daemon) = healthy("");
    dns.set("*.bl.example", "127.0.0.2");
    dns.set("*.127.bl.example", "");
    assert_eq!(daemon.verdict("192.0.2.9"), "continue");
    assert_eq!(daemon.site.run("check 192.0.2.9").code, 0);
    assert_contains(&daemon.site.run("probe").stdout, "suspended");
}

#[test]
fn only_a_scoring_answer_for_the_random_name_counts_against_a_list() {
    for answer in ["127.255.255.254", "servfail", "timeout", "127.0.0.9"] {
        let dns = Dns::start(&[TEST_POINT, LISTED, ("*.127.bl.example", ""), ("*.bl.example", answer)]);
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}codes = '127.0.0.2'\n[dns]\ntimeout = '3s'"));
        daemon.wait_for_metric(VERIFIED, 1);
        assert_eq!(daemon.verdict("192.0.2.1"), "reject", "{answer}");
    }
}

#[test]
fn after_a_wildcard_the_list_stays_suspended_for_its_ttl() {
    for (ttl, returns) in [("ttl:1", true), ("ttl:3600", false)] {
        let (dns, daemon) = healthy("[health]\ninterval = '50ms'");
        dns.set("!bl.example", &format!("127.0.0.2 {ttl}"));
        daemon.wait_for_metric(UP, 0);
        dns.remove("!bl.example");
        daemon.logged("may still have those answers");
        let seen = probes(&dns);
        wait_until("three more probes", || probes(&dns) >= seen + 9);
        if returns {
            daemon.wait_for_metric(VERIFIED, 1);
        }
        assert_eq!(daemon.verdict("192.0.2.1"), if returns { "reject" } else { "continue" });
    }
}

#[test]
fn a_new_hit_costs_two_queries_or_three_on_a_list_of_reserved_ranges() {
    let bogons = [("*.127.bl.example", "127.0.0.2"), ("*.bl.example", "")];
    for (records, keys, cost) in
        [(&[][..], "", 2), (&bogons, "", 3), (&bogons, "probe_clean = '198.51.100.1'", 3)]
    {
        let dns = Dns::start(&[&[TEST_POINT, LISTED, ("1.0.0.127.bl.example", "")], records].concat());
        if !keys.is_empty() {
            (240..=255).for_each(|octet| dns.set(&format!("*.{octet}.bl.example"), "127.0.0.2"));
        }
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{keys}"));
        daemon.wait_for_metric(VERIFIED, 1);
        let before = dns.total();
        assert_eq!((daemon.verdict("192.0.2.1"), dns.total() - before), ("reject", 1 + cost), "{keys}");
    }
}

#[test]
fn a_provider_with_a_small_quota_is_probed_less_often() {
    let dns = Dns::start(&[TEST_POINT, ("2.0.0.127.bl.score.senderscore.com", "127.0.0.2")]);
    let _daemon = Daemon::start(
        &dns,
        &format!("{ONE_LIST}[[list]]\npreset = 'validity-bl'\n[health]\ninterval = '10ms'"),
    );
    wait_until("ten probes of the other list", || probes(&dns) >= 30);
    assert_eq!(dns.count("2.0.0.127.bl.score"), 1);
}

#[test]
fn an_old_connection_does_not_speak_for_a_list_whose_zone_has_changed() {
    let config = |zone| format!("[policy]\nreject_threshold = 1\n[[list]]\nname = 'x'\nzone = '{zone}'");
    let dns = Dns::start(&[TEST_POINT, ("2.0.0.127.new.example", "127.0.0.2")]);
    let daemon = Daemon::start(&dns, &config("bl.example"));
    let mut old = daemon.open();
    daemon.site.configure(&config("new.example"));
    assert!(daemon.reload());
    daemon.wait_for_metric("list_verified{list='x'}", 1);
    dns.set("!bl.example", "127.0.0.2");
    old.greet(mail("192.0.2.1"));
    assert_eq!(old.message(mail("")).verdict(), "continue");
    daemon.logged("verdict=");
    assert_eq!(daemon.metric("list_up{list='x'}"), Some(1.0));
    assert_lacks(&daemon.log(), "list is suspended");
}

#[test]
fn a_verified_hit_counts_until_its_list_shows_a_wildcard() {
    let (dns, daemon) = healthy("");
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    assert_eq!(milter.message(mail("")).verdict(), "reject");
    let asked = dns.total();
    dns.set("!bl.example", "127.0.0.2");
    assert_eq!([milter.message(mail("")).verdict(), daemon.verdict("192.0.2.1")], ["reject"; 2]);
    assert_eq!(dns.total(), asked, "a cached hit causes no probe");
    assert_eq!([daemon.verdict("192.0.2.2"), milter.message(mail("")).verdict()], ["continue"; 2]);
}

#[test]
fn a_list_that_merely_lists_the_range_of_the_random_addresses_stays_in_use() {
    let dns = Dns::start(&[("*.127.bl.example", "127.0.0.2"), ("1.0.0.127.bl.example", ""), LISTED]);
    let daemon = Daemon::start(&dns, ONE_LIST);
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.1")], ["reject"; 2]);
    dns.set("!bl.example", "127.0.0.2");
    assert_eq!(daemon.verdict("192.0.2.2"), "continue");
}

#[test]
fn a_hit_whose_probe_gets_no_answer_has_failed() {
    let (dns, daemon) = healthy("on_error = 'tempfail'");
    dns.set("*.127.bl.example", "servfail");
    assert_eq!([daemon.verdict("192.0.2.2"), daemon.verdict("192.0.2.1")], ["continue", "tempfail"]);
}

#[test]
fn probes_are_few_and_shared() {
    let dns = Dns::start(&[TEST_POINT, ("*.2.0.192.bl.example", "127.0.0.2")]);
    dns.hold("127.bl.example");
    let daemon =
        Daemon::start(&dns, &format!("{ONE_LIST}[health]\nverify_age = '1h'\n[dns]\ntimeout = '60s'"));
    let mut milters: Vec<_> = (0..20).map(|_| daemon.open()).collect();
    for (host, milter) in milters.iter_mut().enumerate() {
        milter.greet(mail(&format!("192.0.2.{host}")));
    }
    dns.release();
    assert!(milters.iter_mut().all(|milter| milter.message(mail("")).verdict() == "reject"));
    assert_eq!(probes(&dns), 3);

    let (dns, daemon) = healthy("");
    assert_eq!(daemon.verdict("192.0.2.2"), "continue");
    assert_eq!(probes(&dns), 3, "a client that is not listed needs no probe");
}

#[test]
fn each_fault_suspends_the_list_until_it_recovers() {
    for (fault, cause) in [
        ("127.0.0.2 ttl:0", "wildcard"),
        ("127.255.255.254", "public resolver"),
        ("203.0.113.7", "parked domain"),
        ("servfail", "unreachable"),
        ("timeout", "unreachable"),
    ] {
        let keys = |timeout: &str| format!("[health]\ninterval = '50ms'\n[dns]\ntimeout = '{timeout}'");
        let (dns, daemon) = healthy(&keys("60s"));
        // The timeout is short only while no answer is expected.
        let set_timeout = |timeout| {
            daemon.site.configure(&format!("{ONE_LIST}{}", keys(timeout)));
            assert!(daemon.reload());
        };
        assert_eq!(daemon.verdict("192.0.2.1"), "reject");
        dns.set("!bl.example", fault);
        if fault == "timeout" {
            set_timeout("50ms");
        }
        daemon.wait_for_metric(UP, 0);
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["continue"; 2]);
        assert_eq!(dns.count("2.2.0.192"), 0, "a suspended list is not asked");
        let seen = probes(&dns);
        wait_until("two more probes", || probes(&dns) >= seen + 6);
        dns.remove("!bl.example");
        set_timeout("60s");
        daemon.wait_for_metric(VERIFIED, 1);
        assert_eq!(daemon.verdict("192.0.2.1"), "reject");
        assert!(dns.count("1.2.0.192") >= 2, "its cached answers were dropped");
        assert_contains(&daemon.logged("list is suspended"), cause);
        daemon.logged("list is back in use");
        assert_eq!(daemon.log().matches("list is suspended").count(), 1);
    }
}

#[test]
fn live_errors_bring_the_probe_forward() {
    let (dns, daemon) = healthy("[health]\ninterval = '1h'");
    dns.set("!bl.example", "127.255.255.255");
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    assert_contains(&daemon.logged("list is suspended"), "quota");
}

#[test]
fn one_refused_name_does_not_suspend_a_list() {
    let (dns, daemon) = healthy("[health]\ninterval = '1h'");
    dns.set("2.2.0.192.bl.example", "127.255.255.254");
    assert_eq!(daemon.verdict("192.0.2.2"), "continue");
    wait_until("the next probe", || probes(&dns) >= 6);
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn a_suspended_list_is_absent_unless_it_is_required() {
    for (on_error, verdicts) in [("defer_if_reject", ["reject", "continue"]), ("tempfail", ["tempfail"; 2])] {
        let dns = Dns::start(&[TEST_POINT, LISTED, ("!wl.example", "127.255.255.254")]);
        let daemon = Daemon::start(
            &dns,
            &format!("{ONE_LIST}[[list]]\nzone = 'wl.example'\nscore = -1\non_error = '{on_error}'"),
        );
        daemon.wait_for_metric("list_up{list='wl.example'}", 0);
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], verdicts);
        assert_contains(&daemon.logged("verdict="), "absent=\"wl.example\"");
    }
}

#[test]
fn an_unverified_list_stays_in_use_with_a_warning() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), ONE_LIST);
    assert_contains(&daemon.logged("list is unverified"), "WARN");
    assert_eq!(
        (daemon.verdict("192.0.2.1"), daemon.metric(UP), daemon.metric(VERIFIED)),
        ("reject", Some(1.0), Some(0.0))
    );
}

#[test]
fn probes_can_be_moved_or_turned_off() {
    for keys in ["[health]\nenabled = false", "monitor = false", "probe_listed = ''\nprobe_clean = ''"] {
        let dns = Dns::start(&[("*.bl.example", "127.0.0.2"), ("2.2.0.192.bl.example", "127.255.255.254")]);
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{keys}"));
        assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["reject", "continue"]);
        assert_eq!(dns.total(), 2, "{keys}");
    }
    let dns = Dns::start(&[("9.0.0.127.bl.example", "127.0.0.2"), ("1.0.0.127.bl.example", "127.0.0.2")]);
    let daemon =
        Daemon::start(&dns, &format!("{ONE_LIST}probe_listed = '127.0.0.9'\nprobe_clean = '127.0.0.8'"));
    daemon.wait_for_metric(VERIFIED, 1);
}

#[test]
fn the_operator_is_told_by_mail() {
    let server = MailServer::start();
    let config = format!(
        "[[list]]\nzone = 's3cret.zen.dq.spamhaus.net'\n[health]\nnotify_email = 'ops@example.org'\nnotify_server = '{}'",
        server.address
    );
    let daemon = Daemon::start(&Dns::start(&[("!spamhaus.net", "127.255.255.250")]), &config);
    let transcript = server.next_mail().replace("\n ", " ");
    for part in [
        "RCPT TO:<ops@example.org>",
        "zen.dq.spamhaus.net is suspended",
        "Likely cause: it refuses the key",
        "Auto-Submitted",
    ] {
        assert_contains(&transcript, part);
    }
    daemon.logged("told the operator");
    assert_lacks(&(transcript + &daemon.log()), "s3cret");
}
