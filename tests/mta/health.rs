//! List health behind a real caching resolver, and DNS beyond loopback.

use std::collections::HashSet;

use crate::{
    lab::nameservers::{Unbound, is_listed},
    support::{dns::Dns, wait_until},
    *,
};

#[test]
fn a_list_that_turns_wild_behind_unbounds_cache_stops_counting() {
    for (format, keys, [sane, wild], fixed_point, fresh) in [
        ("ip4set", "", ["127.0.0.2\n192.0.2.1", "0.0.0.0/1\n128.0.0.0/1"], "1.0.0.127", "9.9.0.192"),
        (
            "dnset",
            "check = 'helo'",
            ["test\nbad.example", "*.invalid\ninvalid\n*.example"],
            "invalid",
            "x.example",
        ),
    ] {
        let lists = Rbldnsd::start(&[("bl.example", format, sane)]);
        let unbound = Unbound::start("bl.example", lists.address, "");
        let config = format!(
            "[policy]\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\n{keys}\n[health]\nverify_age = '1s'"
        );
        let daemon = Site::new(unbound.address, &config).start();
        daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
        assert_eq!(daemon.send(Mail { helo: "bad.example", ..mail("192.0.2.1") }).verdict(), "reject");

        lists.replace("bl.example", format, wild);
        wait_until("rbldnsd to turn", || is_listed(lists.address, &format!("{fresh}.bl.example")));
        // The bound under test: by now verify_age has passed since the last good probe.
        std::thread::sleep(std::time::Duration::from_secs(1));
        assert!(
            !is_listed(unbound.address, &format!("{fixed_point}.bl.example")),
            "unbound still has the old answer"
        );
        assert_eq!(daemon.send(Mail { helo: "good.example", ..mail("192.0.2.2") }).verdict(), "continue");
        assert_contains(&daemon.logged("list is suspended"), "wildcard");

        lists.replace("bl.example", format, sane);
        daemon.wait_for_metric("list_verified{list='bl.example'}", 1);
        let victim = Mail { helo: "good.example", ..mail("192.0.2.2") };
        assert_eq!(daemon.send(victim).verdict(), "continue", "unbound still has the wild answer");
    }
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
    let daemon = Daemon::start(&dns, "[[list]]\nzone = 'bl.example'");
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
