//! List health behind a real caching resolver, and DNS beyond loopback.

use std::{collections::HashSet, process::Command};

use crate::{
    lab::nameservers::{Nsd, Unbound, is_listed},
    support::{dns::Dns, wait_until},
    *,
};

#[test]
fn a_list_that_gains_a_wildcard_behind_unbounds_cache_stops_counting() {
    for (format, keys, [sound, wildcard], fixed_point, fresh) in [
        ("ip4set", "", ["127.0.0.2\n192.0.2.1", "0.0.0.0/1\n128.0.0.0/1"], "1.0.0.127", "9.9.0.192"),
        (
            "dnset",
            "check = 'helo'",
            ["test\nbad.example", "*.invalid\ninvalid\n*.example"],
            "invalid",
            "x.example",
        ),
    ] {
        let lists = Rbldnsd::start(&[("bl.example", format, sound)]);
        let unbound = Unbound::start("bl.example", lists.address, "");
        let config = format!("[policy]\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\n{keys}");
        let daemon = Site::new(unbound.address, &config).start();
        daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
        assert_eq!(daemon.send(Mail { helo: "bad.example", ..mail("192.0.2.1") }).verdict(), "reject");

        lists.replace("bl.example", format, wildcard);
        wait_until("rbldnsd to reload", || is_listed(lists.address, &format!("{fresh}.bl.example")));
        assert!(
            !is_listed(unbound.address, &format!("{fixed_point}.bl.example")),
            "unbound still has the old answer"
        );
        assert_eq!(daemon.send(Mail { helo: "good.example", ..mail("192.0.2.2") }).verdict(), "continue");
        assert_contains(&daemon.logged("list is suspended"), "wildcard");

        lists.replace("bl.example", format, sound);
        daemon.logged("may still have those answers");
        let victim = Mail { helo: "good.example", ..mail("192.0.2.2") };
        assert_eq!(daemon.send(victim).verdict(), "continue", "unbound still has the wildcard answer");
    }
}

const WATCHED: &str =
    "[policy]\nreject_threshold = 1\n[feeds]\ndirectory = 'state'\n[[list]]\nzone = 'bl.example'\n[health]\n";

/// Twenty clean clients send through Postfix, and `check` and `probe` agree.
fn assert_is_suspended(daemon: &Daemon) {
    let postfix = postfix(daemon, "");
    for host in 0..20 {
        smtp::send(postfix.port, mail(&format!("198.18.0.{host}"))).unwrap();
    }
    assert_eq!(daemon.metric("list_up{list='bl.example'}"), Some(0.0));
    assert_eq!([daemon.site.run("check 198.18.1.1").code, daemon.site.run("probe").code], [0, 1]);
}

#[test]
fn a_zone_that_gains_a_plain_wildcard_rejects_nobody() {
    let nsd = Nsd::start("bl.example", "2.0.0.127 A 127.0.0.2");
    let unbound = Unbound::start("bl.example", nsd.address, "");
    let daemon = Site::new(unbound.address, WATCHED).start();
    daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
    nsd.replace("2.0.0.127 A 127.0.0.2\n* A 127.0.0.2");
    wait_until("NSD to reload", || is_listed(nsd.address, "9.9.0.192.bl.example"));
    assert_is_suspended(&daemon);
}

#[test]
fn a_restart_during_a_wildcard_rejects_nobody_even_without_a_state_file() {
    let lists = Rbldnsd::start(&[("bl.example", "ip4set", "127.0.0.2")]);
    let unbound = Unbound::start("bl.example", lists.address, "");
    let daemon = Site::new(unbound.address, &WATCHED.replace("'state'", "''")).start();
    daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
    lists.replace("bl.example", "ip4set", "0.0.0.0/1\n128.0.0.0/1");
    wait_until("rbldnsd to reload", || is_listed(lists.address, "9.9.0.192.bl.example"));
    assert_is_suspended(&daemon.restart());
}

#[test]
fn a_client_that_another_program_asked_about_passes_after_the_wildcard() {
    const SANE: &str = "$TTL 4\n127.0.0.2\n192.0.2.1";
    let lists = Rbldnsd::start(&[("bl.example", "ip4set", SANE)]);
    let unbound = Unbound::start("bl.example", lists.address, "");
    let daemon = Site::new(unbound.address, &format!("{WATCHED}interval = '1s'")).start();
    lists.replace("bl.example", "ip4set", "$TTL 4\n0.0.0.0/1\n128.0.0.0/1");
    daemon.wait_for_metric("list_up{list='bl.example'}", 0);
    wait_until("the state file", || {
        std::fs::read_to_string(daemon.site.path("state/state.json"))
            .is_ok_and(|state| state.contains("\"suspended_since\": {"))
    });
    assert!(is_listed(unbound.address, "2.2.0.192.bl.example"));
    lists.replace("bl.example", "ip4set", SANE);
    let daemon = daemon.restart();
    wait_until("the list's return", || {
        let has_returned = daemon.verdict("192.0.2.1") == "reject";
        assert_eq!(daemon.verdict("192.0.2.2"), "continue");
        has_returned
    });
}

#[test]
fn probe_finds_strict_qname_minimisation_that_the_daemons_probes_have_got_past() {
    let lists = Rbldnsd::start(&[("bl.example", "ip4set", "127.0.0.2")]);
    let unbound = Unbound::start("bl.example", lists.address, "qname-minimisation-strict: yes");
    let daemon = Site::new(unbound.address, &format!("{WATCHED}interval = '20ms'")).start();
    assert_contains(&daemon.logged("list is unverified"), "strict QNAME minimisation");
    daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
    (0..6).for_each(|_| assert_contains(&daemon.site.run("probe").stdout, "uses strict QNAME minimisation"));
}

#[test]
fn a_list_returns_at_once_although_unbound_has_cached_its_refusals() {
    let lists =
        Rbldnsd::start(&[("bl.example", "ip4set", "$TTL 2100\n:127.255.255.254\n0.0.0.0/1\n128.0.0.0/1")]);
    let unbound = Unbound::start("bl.example", lists.address, "");
    let daemon = Site::new(unbound.address, WATCHED).start();
    daemon.wait_for_metric("list_up{list='bl.example'}", 0);
    assert_eq!(daemon.site.run("probe").code, 1);
    lists.replace("bl.example", "ip4set", "127.0.0.2\n192.0.2.1");
    daemon.wait_for_metric("list_up{list='bl.example'}", 1);
    assert!(is_listed(unbound.address, "1.0.0.127.bl.example"), "unbound still has the refusal");
    let postfix = postfix(&daemon, "");
    assert_contains(&smtp::send(postfix.port, mail("192.0.2.1")).unwrap_err(), "554");
    smtp::send(postfix.port, mail("192.0.2.2")).unwrap();
}

#[test]
fn probe_recognises_unbounds_rebind_protection() {
    let lists = Rbldnsd::start(&[("bl.example", "ip4set", "127.0.0.2")]);
    for (settings, finding) in [("", "rebind protection"), ("private-domain: bl.example", "healthy")] {
        let unbound = Unbound::start(
            "bl.example",
            lists.address,
            &format!("private-address: 127.0.0.0/8\n {settings}"),
        );
        assert_contains(
            &Site::new(unbound.address, "[[list]]\nzone = 'bl.example'").run("probe").stdout,
            finding,
        );
    }
}

#[test]
fn source_ports_vary_for_a_resolver_off_loopback() {
    let dns = Dns::start_on(&format!("192.0.2.53:{}", lab::port()), &[("*.bl.example", "127.0.0.2")]);
    let daemon = Daemon::unprobed(&dns, "[[list]]\nzone = 'bl.example'");
    (0..80).for_each(|host| assert_eq!(daemon.verdict(&format!("198.51.100.{host}")), "quarantine"));
    assert!(dns.asked().iter().map(|asked| asked.port).collect::<HashSet<_>>().len() >= 9);
}

#[test]
fn postfix_takes_the_mail_to_the_operator() {
    let postfix = Postfix::start("");
    let health =
        format!("[health]\nnotify_email = 'ops@example.net'\nnotify_server = 'localhost:{}'", postfix.port);
    let daemon = Daemon::start(
        &Dns::start(&[("!example", "127.0.0.2")]),
        &format!("[[list]]\nzone = 'bl.example'\n{health}"),
    );
    daemon.logged("told the operator");
    wait_until("the mail", || postfix.log().contains("from=<dnsbl-milter@mx.example.net>"));
}

/// Runs the program after `setup`, a shell command, in mount and host name namespaces of its own.
fn isolated(site: &Site, setup: &str) -> Command {
    let mut command = Command::new("unshare");
    command.args(["--mount", "--uts", "sh", "-ec", &format!("{setup}; exec \"$0\" -c config.toml")]);
    command.arg(support::daemon::PROGRAM).current_dir(site.folder.path());
    command
}

#[test]
fn a_notice_from_a_host_with_a_short_name_passes_postfixs_checks() {
    let postfix =
        Postfix::start("smtpd_sender_restrictions = reject_non_fqdn_sender, reject_non_fqdn_helo_hostname");
    let health =
        format!("[health]\nnotify_email = 'ops@example.net'\nnotify_server = 'localhost:{}'", postfix.port);
    let dns = Dns::start(&[("!example", "127.0.0.2")]);
    let site = Site::new(dns.address, &format!("[[list]]\nzone = 'bl.example'\n{health}"));
    let mut command = isolated(&site, "hostname short");
    site.start_with(&mut command).logged("told the operator");
}

#[test]
fn the_daemon_follows_resolv_conf() {
    let records = [("2.0.0.127.bl.example", "127.0.0.2"), ("1.2.0.192.bl.example", "127.0.0.2")];
    let _refusing = Dns::start_on("127.0.53.1:53", &[("!example", "127.255.255.254")]);
    let _working = Dns::start_on("[fe80::53%1]:53", &records);
    let site = Site::offline("");
    let config = "[milter]\nlisten = 'inet:127.0.0.1:0'\n[http]\nlisten = '127.0.0.1:0'\n[[list]]\nzone = 'bl.example'";
    site.write("config.toml", config).write("resolv.conf", "");
    let mut command = isolated(&site, "mount --bind resolv.conf /etc/resolv.conf");
    let daemon = site.start_with(&mut command);
    assert_contains(&daemon.logged("names no name server"), "127.0.0.1 is asked");

    let rewrite = |text| std::fs::write(daemon.site.path("resolv.conf"), text).unwrap();
    rewrite("nameserver 127.0.53.1");
    daemon.logged("from server 127.0.53.1:53");
    assert_eq!(daemon.verdict("192.0.2.1"), "continue");
    rewrite("search ~.\nnameserver fe80::53%lo");
    daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
    assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");
}

#[test]
fn probe_notices_that_strict_qname_minimisation_loses_the_dbl() {
    let lists = Rbldnsd::start(&[("dbl.spamhaus.org", "dnset", "test :127.0.1.2\ndbltest.com :127.0.1.2")]);
    for (strict, finding) in [("yes", "QNAME minimisation"), ("no", "healthy")] {
        let unbound = Unbound::start(
            "dbl.spamhaus.org",
            lists.address,
            &format!("qname-minimisation-strict: {strict}"),
        );
        assert_contains(
            &Site::new(unbound.address, "[[list]]\npreset = 'spamhaus-dbl'").run("probe").stdout,
            finding,
        );
    }
}
