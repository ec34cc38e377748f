//! A working list stays in use, whatever else it does.

use crate::{
    support::faults::{self, ANSWERED_FAULTS, Servers, TIMEOUTS},
    *,
};

const TEST_POINT: (&str, &str) = ("2.0.0.127.bl.example", "127.0.0.2");
const MANY_LISTED: (&str, &str) = ("*.198.bl.example", "127.0.0.2");
const REFUSAL: &str = "127.255.255.254 ttl:2100";
const UP: &str = "list_up{list='bl.example'}";
const VERIFIED: &str = "list_verified{list='bl.example'}";

#[test]
fn under_random_faults_good_mail_is_never_rejected_and_listed_mail_is_stopped() {
    let servers = Servers::start();
    servers.first.start_caching();
    faults::run(&servers, servers.first.address, &[&ANSWERED_FAULTS[..], &TIMEOUTS].concat(), 1);
}

#[test]
fn a_list_that_refuses_some_queries_stops_most_listed_clients_and_the_operator_is_told() {
    for (share, least_stopped) in [(0.1, 240), (0.3, 150)] {
        let dns = Dns::start(&[TEST_POINT, MANY_LISTED]);
        dns.set_share("bl.example", share, REFUSAL);
        let daemon = Daemon::start(&dns, &format!("{ONE_LIST}[health]\ninterval = '50ms'"));
        let verdicts =
            (0..300).map(|client| daemon.verdict(&format!("198.18.{}.{}", client / 256, client % 256)));
        let stopped = verdicts.filter(|&verdict| verdict == "reject").count();
        assert!(stopped >= least_stopped, "{stopped} of 300 with a share of {share}");

        assert_contains(&daemon.logged("look-up failed"), "use a resolver of your own");
        assert!(daemon.log().matches("WARN").count() <= 2, "{}", daemon.log());
        assert_lacks(&daemon.log(), "suspended");
        assert!(daemon.metric("lookups_total{list='bl.example',result='refused'}").unwrap() > 0.0);
    }
}

#[test]
fn probe_and_doctor_report_a_list_that_refuses_some_queries_and_count_it_as_working() {
    let dns = Dns::start(&[TEST_POINT]);
    dns.set_share("bl.example", 0.2, REFUSAL);
    let site = Site::new(dns.address, ONE_LIST);
    let probe = site.run("probe");
    assert_eq!(probe.code, 0);
    let doctor = site.write("sendmail.cf", "").run("doctor --sendmail sendmail.cf").stdout;
    for report in [&probe.stdout, &doctor] {
        assert_contains(report, "it stays in use, but");
        assert_contains(report, "it refuses queries from a public resolver");
    }
    assert_contains(&doctor, "(list-fault)");
    assert_lacks(&doctor, "cannot-reject");
}

#[test]
fn refusals_that_the_resolver_has_cached_for_the_fixed_points_keep_no_list_out_of_use() {
    let dns = Dns::start(&[MANY_LISTED, ("!bl.example", REFUSAL)]);
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}[health]\ninterval = '50ms'"));
    assert_eq!(daemon.verdict("198.18.0.1"), "continue");
    daemon.wait_for_metric(UP, 0);
    ["1", "2"].iter().for_each(|host| dns.set(&format!("{host}.0.0.127.bl.example"), REFUSAL));
    dns.remove("!bl.example");
    daemon.wait_for_metric(VERIFIED, 1);
    assert_eq!((daemon.verdict("198.18.0.1"), daemon.site.run("probe").code), ("reject", 0));
}

#[test]
fn a_client_whose_query_was_refused_is_asked_about_again() {
    let dns = Dns::start(&[TEST_POINT, (LISTED.0, REFUSAL)]);
    let daemon = Daemon::start(&dns, ONE_LIST);
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    dns.set(LISTED.0, LISTED.1);
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn a_hit_whose_test_was_refused_is_not_verified_by_a_later_test() {
    let dns = Dns::start(&[TEST_POINT, LISTED, ("*.127.bl.example", REFUSAL)]);
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}[health]\nverify_age = '1h'"));
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    ["*.127.bl.example", LISTED.0].iter().for_each(|name| dns.remove(name));
    dns.set(MANY_LISTED.0, MANY_LISTED.1);
    daemon.wait_for_metric(VERIFIED, 1);
    assert_eq!(["198.18.0.1", "192.0.2.1"].map(|client| daemon.verdict(client)), ["reject", "continue"]);
}

#[test]
fn a_hit_that_scores_nothing_needs_no_test() {
    let dns = Dns::start(&[TEST_POINT, ("1.2.0.192.bl.example", "127.0.0.3")]);
    let responses = "response = [{ codes = '127.0.0.2', score = 9 }, { codes = '127.0.0.3', score = 0 }]";
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{responses}"));
    daemon.wait_for_metric(VERIFIED, 1);
    let before = dns.total();
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    daemon.wait_for_metric("lookups_total{list='bl.example',result='listed'}", 1);
    assert_eq!(dns.total(), before + 1);
}

#[test]
fn an_allow_list_that_breaks_for_ipv6_alone_has_its_grace_there() {
    let dns = Dns::start(&[TEST_POINT, ("2.0.0.127.wl.example", "127.0.0.2")]);
    ["*.1.0.0.2.bl.example", "*.0.0.0.0.wl.example", "*.1.0.0.2.wl.example"]
        .iter()
        .for_each(|name| dns.set(name, "127.0.0.2"));
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}[[list]]\nzone = 'wl.example'\nscore = -5"));
    daemon.wait_for_metric("list_verified{list='wl.example'}", 1);
    assert_eq!(daemon.verdict("2001:db8::1"), "tempfail");
}
