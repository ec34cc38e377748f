//! The `probe` command.

use crate::*;

const GOOD: (&str, &str) = ("2.0.0.127.good.example", "127.0.0.2");

#[test]
fn each_fault_is_named_with_its_remedy() {
    for (records, state, cause, remedy) in [
        (("!bl.example", "127.255.255.254"), "suspended", "public resolver", "resolver of your own"),
        (("!bl.example", "127.255.255.255"), "suspended", "quota", "get a key"),
        (("!bl.example", "127.255.255.250"), "suspended", "key as bad", "check the key"),
        (("!bl.example", "servfail"), "suspended", "bad key", "check the key"),
        (("!bl.example", "127.0.0.2"), "suspended", "wildcard", "remove the list"),
        (("!bl.example", "203.0.113.7"), "suspended", "parked domain", "remove the list"),
        (("!bl.example", "timeout"), "suspended", "unreachable", "firewall"),
        (
            ("2.0.0.127.s3cret.bl.example", "nodata nosoa"),
            "unverified",
            "rebind protection",
            "private-domain",
        ),
        (("s3cret.bl.example", "soa"), "unverified", "silently blocks", "resolver of your own"),
        (("other.example", ""), "unverified", "nor the zone exists", "check the key"),
    ] {
        let config = "[dns]\ntimeout = '500ms'\n[[list]]\nzone = 'good.example'\n[[list]]\nzone = '$key.bl.example'\nkey = 's3cret'";
        let output = Site::new(Dns::start(&[GOOD, records]).address, config).run("probe");
        for part in
            ["good.example  good.example     healthy", &format!("$key.bl.example  {state}"), cause, remedy]
        {
            assert_contains(&output.stdout, part);
        }
        ["s3cret", "fail alike"].iter().for_each(|part| assert_lacks(&output.stdout, part));
        assert_eq!(output.code, i32::from(state == "suspended"));
    }
}

#[test]
fn when_all_lists_fail_alike_the_resolver_is_blamed() {
    let config = "[policy]\nsites = 'a.example b.example'";
    for site in
        [Site::offline(config), Site::new(Dns::start(&[("!example", "nodata nosoa")]).address, config)]
    {
        assert_contains(&site.run("probe").stdout, "the problem is most likely the resolver (127.0.0.1:");
    }
    let keyed = "[defaults]\nkey = 'wrong'\n[policy]\nsites = '$key.a.example $key.b.example'";
    let dns = Dns::start(&[("!example", "servfail")]);
    let output = Site::new(dns.address, keyed).run("probe");
    assert_contains(&output.stdout, "check the key");
    assert_lacks(&output.stdout, "most likely the resolver");
}

#[test]
fn lists_can_be_chosen_and_shown_as_json() {
    let dns = Dns::start(&[GOOD, ("!bl.example", "127.0.0.2")]);
    let site = Site::new(
        dns.address,
        "[policy]\nsites = 'good.example'\n[[list]]\nname = 'bl'\nzone = 'bl.example'\nmonitor = false",
    );
    let states = |arguments| {
        let report: serde_json::Value = serde_json::from_str(&site.run(arguments).stdout).unwrap();
        report["lists"]
            .as_array()
            .unwrap()
            .iter()
            .map(|list| list["state"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(states("probe --json"), ["healthy", "unmonitored"]);
    assert_eq!(states("probe BL --json"), ["suspended"]);
    assert_contains(&site.run("probe god.example").stderr, "did you mean \"good.example\"?");
}
