//! When a list's answers count: the verification of hits, and the grace of allow lists.

use std::thread;

use crate::*;

const POINTS: [(&str, &str); 2] =
    [("2.0.0.127.bl.example", "127.0.0.2"), ("2.0.0.127.wl.example", "127.0.0.2")];
const ALLOWED: (&str, &str) = ("1.2.0.192.wl.example", "127.0.0.2 ttl:0");
const ALLOW_LIST_UP: &str = "list_up{list='wl.example'}";

/// With a block list and an allow list that both have 192.0.2.1.
fn healthy(health: &str) -> (Dns, Daemon) {
    let dns = Dns::start(&[POINTS[0], POINTS[1], LISTED, ALLOWED]);
    let daemon = Daemon::start(&dns, &config(health));
    for zone in ["bl", "wl"] {
        daemon.wait_for_metric(&format!("list_verified{{list='{zone}.example'}}"), 1);
    }
    (dns, daemon)
}

fn config(health: &str) -> String {
    format!("{ONE_LIST}[[list]]\nzone = 'wl.example'\nscore = -5\n[health]\n{health}")
}

#[test]
fn a_wildcard_just_after_a_probe_rejects_none_of_many_clients() {
    let (dns, daemon) = healthy("");
    dns.set("!bl.example", "127.0.0.2");
    let daemon = &daemon;
    thread::scope(|scope| {
        for network in 0..15 {
            scope.spawn(move || {
                (0..35).for_each(|host| {
                    assert_eq!(daemon.verdict(&format!("198.18.{network}.{host}")), "continue")
                });
            });
        }
    });
}

#[test]
fn a_probe_that_was_sent_before_the_answer_does_not_verify_it() {
    let (dns, daemon) = healthy("[dns]\ntimeout = '60s'");
    dns.set("3.2.0.192.bl.example", "127.0.0.2");
    dns.hold("127.bl.example");
    let asked = dns.total();
    let mut first = daemon.open();
    first.greet(mail("192.0.2.3"));
    wait_until("two look-ups and a test", || dns.total() == asked + 4);
    dns.set("!bl.example", "127.0.0.2");
    let mut second = daemon.open();
    second.greet(mail("192.0.2.4"));
    wait_until("a second probe", || dns.total() == asked + 8);
    dns.release();
    assert_eq!(second.message(mail("")).verdict(), "continue");
}

#[test]
fn a_client_whose_hits_cannot_stop_it_waits_for_no_probe() {
    let dns = Dns::start(&[POINTS[0], ("1.2.0.192.bl.example", "127.0.0.3")]);
    let responses = "response = [{ codes = '127.0.0.2', score = 9 }, { codes = '127.0.0.3', score = 0.5 }]";
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{responses}\n[dns]\ntimeout = '60s'"));
    daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
    dns.hold("127.bl.example");
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    assert_contains(&daemon.logged("verdict="), "pending=\"bl.example\"");
}

#[test]
fn wildcard_answers_for_one_kind_of_subject_do_not_count_after_the_wildcard_ends() {
    let (dns, daemon) = healthy("");
    dns.set("*.0.0.0.0.bl.example", "127.0.0.2 ttl:0");
    dns.set("*.1.0.0.2.bl.example", "127.0.0.2");
    assert_eq!(daemon.verdict("2001:db8::1"), "continue");
    dns.remove("*.0.0.0.0.bl.example");
    assert_eq!([daemon.verdict("2001:db8::2"), daemon.verdict("2001:db8::1")], ["reject", "continue"]);
}

#[test]
fn a_suspended_allow_list_defers_what_it_might_have_rescued() {
    for fault in ["servfail", "127.255.255.255", "127.0.0.2"] {
        let (dns, daemon) = healthy("interval = '50ms'");
        dns.set("!wl.example", fault);
        daemon.wait_for_metric(ALLOW_LIST_UP, 0);
        assert_contains(
            &daemon.send(mail("192.0.2.1")).reply,
            "451 4.7.1 Service unavailable; could not check wl.example",
        );
        assert_eq!(daemon.verdict("192.0.2.2"), "continue");

        daemon
            .site
            .configure(&config("interval = '50ms'").replace("score = -5", "score = -5\nprobe_listed = ''"));
        assert!(daemon.reload());
        daemon.wait_for_metric(ALLOW_LIST_UP, 0);
        assert_eq!(daemon.verdict("192.0.2.1"), "tempfail", "a change to the list does not end its grace");

        daemon.site.configure(&config("interval = '50ms'\ngrace = '0s'"));
        assert!(daemon.reload());
        daemon.wait_for_metric(ALLOW_LIST_UP, 0);
        assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    }
}

#[test]
fn a_list_returns_from_a_short_fault_without_waiting_for_its_interval() {
    let (dns, daemon) = healthy("interval = '1h'");
    dns.set("!wl.example", "servfail");
    assert_eq!(daemon.verdict("192.0.2.1"), "tempfail");
    daemon.wait_for_metric(ALLOW_LIST_UP, 0);
    dns.remove("!wl.example");
    daemon.wait_for_metric(ALLOW_LIST_UP, 1);
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
}

#[test]
fn a_list_that_has_the_random_addresses_must_still_answer_a_clean_point() {
    for (zone, answer, cause) in [
        ("bl.example", "127.255.255.254", "public resolver"),
        ("bl.example", "203.0.113.7", "parked"),
        ("hostkarma.junkemailfilter.com", "127.0.0.2", "wildcard"),
    ] {
        let dns = Dns::start(&[(&format!("*.{zone}"), answer)]);
        dns.set(&format!("2.0.0.127.{zone}"), "127.0.0.2");
        dns.set(&format!("1.0.0.127.{zone}"), "");
        let output = Site::new(dns.address, &format!("[[list]]\nzone = '{zone}'")).run("probe");
        ["suspended", cause, &format!("server {}", dns.address)]
            .iter()
            .for_each(|part| assert_contains(&output.stdout, part));
    }
}

#[test]
fn check_and_explain_show_what_a_suspended_list_answers() {
    let dns = Dns::start(&[("!bl.example", "127.0.0.9")]);
    let daemon = support::admin::start(&dns, ONE_LIST);
    daemon.wait_for_metric("list_up{list='bl.example'}", 0);
    let operator = support::admin::Operator::log_in(&daemon);
    for shown in [daemon.site.run("check 192.0.2.1").stdout, operator.get("/explain?ip=192.0.2.1").body] {
        assert_contains(&shown, "127.0.0.9 (not counted: the list is suspended)");
    }
}

#[test]
fn the_api_does_not_ask_a_suspended_list() {
    let dns = Dns::start(&[("!bl.example", "127.255.255.254")]);
    let daemon = support::admin::start(&dns, ONE_LIST);
    daemon.wait_for_metric("list_up{list='bl.example'}", 0);
    assert_contains(&support::admin::api(&daemon, "/api/check?ip=192.0.2.1").body, "the list is suspended");
    assert_eq!(dns.count("1.2.0.192"), 0);
}

#[test]
fn a_key_in_testing_mode_earns_no_credit() {
    for (flags, verdict) in [("", "continue"), ("; t=y", "reject")] {
        let dns = Dns::start(&[LISTED, ("signer.example.wl.example", "127.0.0.2")]);
        let key = include_str!("../data/rsa.txt").trim().trim_end_matches(';');
        dns.set("rsa._domainkey.signer.example", &format!("txt:{key}{flags}"));
        let daemon = Daemon::start(
            &dns,
            &format!("{ONE_LIST}[[list]]\nzone = 'wl.example'\ncheck = 'dkim_domain'\nscore = -1"),
        );
        assert_eq!(
            daemon.send(Mail { text: &support::signed::rsa(), ..mail("192.0.2.1") }).verdict(),
            verdict
        );
    }
}
