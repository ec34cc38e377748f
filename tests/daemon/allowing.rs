//! `overrides`, `unknown_score`, `observe` and `enabled`.

use crate::*;

#[test]
fn an_override_cancels_what_is_overridable() {
    let config = "[policy]\nreject_threshold = 5\nmessage = '$rbl_domain $score'\nsites = 'bl.example*50'
        [[list]]\nzone = 'wl.example'\noverrides = true
        response = [{ codes = '127.0.0.3', score = -1 }, { codes = '127.0.0.2', score = -1, overrides = false }]
        [[list]]\nzone = 'drop.example'\nscore = 6\noverridable = false";
    let dns = Dns::start(&[("*.bl.example", "127.0.0.2")]);
    let daemon = Daemon::unprobed(&dns, config);
    let cases = [
        ("127.0.0.3", "", ""),
        ("127.0.0.2", "", "554 5.7.1 bl.example 49"),
        ("127.0.0.3", "127.0.0.2", "554 5.7.1 drop.example 5"),
        ("servfail", "", "451 4.7.1 Service unavailable; could not check wl.example; try again later"),
    ];
    for (host, (allow, drop, reply)) in (1..).zip(cases) {
        dns.set(&format!("{host}.2.0.192.wl.example"), allow);
        dns.set(&format!("{host}.2.0.192.drop.example"), drop);
        assert_eq!(daemon.send(mail(&format!("192.0.2.{host}"))).reply, reply);
    }
    assert_contains(&daemon.site.run("check 192.0.2.1").stdout, "(+50 overridden)");
    assert_contains(&daemon.logged("192.0.2.1"), "overridden_by=\"wl.example/127.0.0.3\"");
}

#[test]
fn an_unknown_answer_counts_once() {
    let dns = Dns::start(&[
        ("1.2.0.192.bl.example", "127.0.0.8 127.0.0.9"),
        ("2.2.0.192.bl.example", "127.0.0.2 127.0.0.9"),
        ("3.2.0.192.bl.example", "127.0.0.2"),
    ]);
    let daemon = Daemon::start(
        &dns,
        "[[list]]\nname = 'bl'\nzone = 'bl.example'\nunknown_score = 2\nresponse = [{ name = 'a', codes = '127.0.0.2', score = 1 }]",
    );
    let reasons =
        ["192.0.2.1", "192.0.2.2", "192.0.2.3"].map(|client| daemon.send(mail(client)).quarantine.unwrap());
    assert_eq!(
        reasons,
        ["score=2; hits=bl/unknown", "score=3; hits=bl/a,bl/unknown", "score=1; hits=bl/a"]
            .map(|end| format!("dnsbl-milter: {end}"))
    );
}

#[test]
fn an_observed_list_is_logged_and_counted_but_never_awaited() {
    let dns = Dns::start(&[LISTED]);
    dns.hold("example");
    let daemon = Daemon::start(
        &dns,
        &format!("{ONE_LIST}observe = true\non_error = 'tempfail'\n[dns]\ntimeout = '60s'"),
    );
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    dns.release();
    assert_contains(&daemon.logged("verdict=continue"), "score=0.0 hits=\"\" observed=\"bl.example\"");
    assert_eq!(daemon.metric("hits_total{list='bl.example',response='listed'}"), Some(1.0));
}

#[test]
fn a_disabled_list_is_not_asked_and_needs_no_key() {
    let dns = Dns::start(&[LISTED]);
    let others = "[[list]]\npreset = 'abusix-black'\nenabled = false\n[[class]]\nrecipients = 'a@'\nignore = 'abusix-black/trap'";
    assert_eq!(
        Daemon::start(&dns, &format!("{ONE_LIST}enabled = false\n{others}")).verdict("192.0.2.1"),
        "continue"
    );
    assert_eq!(dns.count(""), 0);
}
