//! When look-ups start, who shares them, and how long answers are kept.

use crate::*;

/// Long enough that no test sees a retry or a timeout.
const PATIENT: &str = "[dns]\ntimeout = '60s'\n";

#[test]
fn lookups_start_early_and_side_by_side_without_holding_up_the_mta() {
    let dns = Dns::start(&[("*.b.example", "127.0.0.2")]);
    dns.hold("example");
    let config = "[policy]\nreject_threshold = 1\nsites = 'a.example'\n[[list]]\nzone = 'b.example'\ncheck = ['client_ip', 'helo']";
    let daemon = Daemon::unprobed(&dns, &format!("{PATIENT}{config}"));
    let mut milter = daemon.open();
    assert_eq!(milter.connect(mail("192.0.2.1")), Answer::Continue);
    wait_until("both address queries", || dns.count("1.2.0.192") == 2);
    assert_eq!(milter.helo("mx.example.org"), Answer::Continue);
    wait_until("the HELO query", || dns.count("mx.example.org") == 1);
    dns.release();
    assert_eq!(milter.message(mail("")).verdict(), "reject");
}

#[test]
fn a_silent_list_delays_only_what_it_could_change() {
    let dns = Dns::start(&[LISTED, ("*.slow.example", "timeout")]);
    let config = "[policy]\nreject_threshold = 3\nsites = 'slow.example*2 bl.example*3'";
    let daemon = Daemon::start(&dns, &format!("{PATIENT}{config}"));
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.2")], ["reject", "continue"]);
    assert_contains(&daemon.logged("verdict=reject"), "pending=\"slow.example\"");
}

#[test]
fn a_possible_quarantine_is_not_awaited_before_the_end_of_the_message() {
    let dns = Dns::start(&[LISTED]);
    dns.hold("example");
    let daemon = Daemon::start(&dns, &format!("{PATIENT}[[list]]\nzone = 'bl.example'"));
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    let answer = milter.mail_from(mail(""));
    dns.release();
    assert_eq!(milter.finish(answer, mail("")).verdict(), "quarantine");
}

#[test]
fn one_name_is_asked_once_for_all_lists_and_connections() {
    let dns = Dns::start(&[(LISTED.0, "127.0.0.2 ttl:0")]);
    dns.hold("example");
    let daemon = Daemon::unprobed(&dns, &format!("{PATIENT}{ONE_LIST}[[list]]\nzone = 'BL.example.'"));
    let mut milters: Vec<_> = (0..50).map(|_| daemon.open()).collect();
    milters.iter_mut().for_each(|milter| assert_eq!(milter.greet(mail("192.0.2.1")), Answer::Continue));
    dns.release();
    assert!(milters.iter_mut().all(|milter| milter.message(mail("")).verdict() == "reject"));
    assert_eq!(dns.count(""), 1);
}

#[test]
fn answers_are_cached_only_if_they_have_a_lifetime() {
    let dns = Dns::start(&[]);
    let daemon = Daemon::start(&dns, ONE_LIST);
    let cases = [
        ("127.0.0.2", 1),
        ("", 1),
        ("nodata", 1),
        ("cname 127.0.0.2", 1),
        ("127.0.0.2 ttl:0", 2),
        ("ttl:0", 2),
        ("nosoa", 2),
        ("servfail", 2),
    ];
    for (host, (record, queries)) in (1..).zip(cases) {
        let (name, client) = (format!("{host}.2.0.192.bl.example"), format!("192.0.2.{host}"));
        dns.set(&name, record);
        let verdict = if record.contains("127") { "reject" } else { "continue" };
        assert_eq!([daemon.verdict(&client), daemon.verdict(&client)], [verdict; 2], "{record}");
        assert_eq!(dns.count(&name), queries, "{record}");
    }
    assert_eq!(daemon.metric("cache_hits_total"), Some(4.0));
}

#[test]
fn answers_expire_by_ttl_and_by_max_ttl() {
    for (record, keys) in [("ttl:1", ""), ("", "[dns]\nmax_ttl = '200ms'")] {
        let dns = Dns::start(&[(LISTED.0, record)]);
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{keys}"));
        assert_eq!(daemon.verdict("192.0.2.1"), "continue");
        dns.set(LISTED.0, LISTED.1);
        wait_until("the listing to show", || daemon.verdict("192.0.2.1") == "reject");
    }
}

#[test]
fn the_cache_is_bounded() {
    for (size, entries) in [(0, 0.0..=0.0), (1, 1.0..=1.0), (10, 9.0..=10.0)] {
        let daemon = Daemon::start(&Dns::start(&[]), &format!("{ONE_LIST}[dns]\ncache_size = {size}"));
        (0..40).for_each(|host| assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "continue"));
        let found = daemon.metric("cache_entries").unwrap();
        assert!(entries.contains(&found), "{found} of {size}");
    }
}

#[test]
fn special_use_zones_are_really_asked() {
    for zone in ["mirror.local", "bl.localhost", "bl.invalid", "bl.onion"] {
        let daemon = Daemon::unprobed(
            &Dns::start(&[(&format!("*.{zone}"), "127.0.0.2")]),
            &ONE_LIST.replace("bl.example", zone),
        );
        assert_eq!(daemon.verdict("192.0.2.1"), "reject", "{zone}");
    }
}

#[test]
fn a_failed_lookup_is_tried_again_for_the_next_message() {
    let dns = Dns::start(&[(LISTED.0, "servfail")]);
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}on_error = 'tempfail'"));
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    assert_eq!(milter.message(mail("")).verdict(), "tempfail");
    dns.remove(LISTED.0);
    assert_eq!(milter.message(mail("")).verdict(), "continue");
}

#[test]
fn a_list_that_does_not_count_delays_nothing_beside_a_failed_allow_list() {
    let lists = "[[list]]\nzone = 'wl.example'\nscore = -2\n[[list]]\nzone = 'links.example'\ncheck = 'link_domain'\nscore = 5";
    for slow in ["observe = true", "[[class]]\nrecipients = 'b@'\nignore = 'slow.example'"] {
        let dns = Dns::start(&[LISTED, ("!wl.example", "servfail")]);
        dns.hold("slow.example");
        let config =
            format!("[dns]\ntimeout = '60s'\n{ONE_LIST}{lists}\n[[list]]\nzone = 'slow.example'\n{slow}");
        assert_eq!(Daemon::start(&dns, &config).verdict("192.0.2.1"), "tempfail", "{slow}");
    }
}
