//! Access rules by sender, login, file and URL.

use crate::*;

fn everyone_listed() -> Dns {
    Dns::start(&[("*.192.bl.example", "127.0.0.2")])
}

#[test]
fn all_of_a_rules_conditions_must_match() {
    let rules = "[[access]]\nclients = '192.0.2.0/25'\nsenders = ['@Partner.example', 'boss@example.org', '<>']\naction = 'allow'
                 [[access]]\nusers = ['Mallory']\naction = 'reject'\nmessage = 'account locked'";
    let daemon = Daemon::unprobed(&everyone_listed(), &format!("{ONE_LIST}{rules}"));
    for (client, from, verdict) in [
        ("192.0.2.1", "a@partner.example", "continue"),
        ("192.0.2.1", "BOSS@example.org", "continue"),
        ("192.0.2.1", "", "continue"),
        ("192.0.2.1", "a@sub.partner.example", "reject"),
        ("192.0.2.200", "a@partner.example", "reject"),
    ] {
        assert_eq!(daemon.send(Mail { from, ..mail(client) }).verdict(), verdict, "{client} {from}");
    }
    assert_eq!(
        ["mallory", "alice"].map(|user| daemon.send(Mail { user, ..mail("192.0.2.1") }).reply),
        ["554 5.7.1 account locked", ""]
    );
}

#[test]
fn allow_with_lists_skips_only_those_and_goes_on() {
    let dns = Dns::start(&[("*.a", "127.0.0.2"), ("2.2.0.192.b", "127.0.0.2")]);
    let config = "[policy]\nreject_threshold = 1\nsites = 'a b'\n[[access]]\nclients = '192.0.2.0/24'\naction = 'allow'\nlists = ['A']
                  [[access]]\nclients = '192.0.2.3'\naction = 'reject'";
    let daemon = Daemon::unprobed(&dns, config);
    assert_eq!(
        ["192.0.2.1", "192.0.2.2", "192.0.2.3"].map(|client| daemon.verdict(client)),
        ["continue", "reject", "reject"]
    );
    assert_eq!(dns.names(dns::A), ["1.2.0.192.b", "2.2.0.192.b"]);
}

#[test]
fn a_cidr_table_has_actions_of_its_own_and_is_reloaded() {
    let site = Site::new(
        Dns::start(&[("*.2.0.192.bl.example", "127.0.0.2")]).address,
        &format!("{ONE_LIST}[[access]]\nclients_from = 'table'"),
    );
    assert_contains(&site.write("table", "192.0.2.1\n").run("validate").stderr, "networks without an action");
    let table =
        "\u{feff}# office\r\n192.0.2.1\tDUNNO\r\n\r\n192.0.2.0/24 Permit\r\n198.51.100.0/24 reject\r\n";
    site.write("table", table.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    let daemon = site.start();
    assert_eq!(
        ["192.0.2.1", "192.0.2.2", "198.51.100.1", "203.0.113.1"].map(|client| daemon.verdict(client)),
        ["reject", "continue", "reject", "continue"]
    );
    daemon.site.write("table", "192.0.2.1 permit\n");
    wait_until("the new table", || daemon.verdict("192.0.2.1") == "continue");
}
