//! What each envelope subject turns into.

use crate::*;

/// The labels that a list with `keys` is asked for.
fn asked(keys: &str, mail: Mail<'_>) -> String {
    let dns = Dns::start(&[]);
    assert_eq!(Daemon::unprobed(&dns, &format!("{ONE_LIST}{keys}")).send(mail).verdict(), "continue");
    dns.names(dns::A).join(" ").replace(".bl.example", "")
}

#[test]
fn the_confirmed_name_and_the_reverse_name_stay_apart() {
    let [confirmed, forged] = [
        Mail { name: "MX.a.example", ..mail("192.0.2.1") },
        Mail { name: "mx.a.example", ptr: "mx.b.example", ..mail("192.0.2.1") },
    ];
    assert_eq!(
        [confirmed, forged, mail("192.0.2.1")].map(|mail| asked("check = 'client_name'", mail)),
        ["mx.a.example", "", ""]
    );
    assert_eq!(
        [confirmed, forged, mail("192.0.2.1")].map(|mail| asked("check = 'client_ptr'", mail)),
        ["mx.a.example", "mx.b.example", ""]
    );
}

#[test]
fn names_and_addresses_are_shaped() {
    let (domain, address) = ("check = 'sender_domain'\n", "check = 'sender_address'\n");
    for (subject, keys, from, labels) in [
        (domain, "registered_domain = true", "a@mx.shop.example.co.uk", "example.co.uk"),
        (domain, "registered_domain = true", "a@co.uk", ""),
        (
            domain,
            "registered_domain = true\nhash = 'blake2'\nhash_format = 'zbase32'\nhash_length = 32",
            "a@www.example.com",
            "rciuosbadgpq6b5wt436nhgnwzmfh9w9",
        ),
        (address, "", "First.Last+x@Example.org", "first.last+x.example.org"),
        (address, "", "\"a b\"@example.org", ""),
        (address, "normalize = true", "F.Last+x@googlemail.com", "flast.gmail.com"),
        (address, "normalize = true", "f.last+x@example.org", "f.last.example.org"),
        (address, "normalize = true", "+x@example.org", "+x.example.org"),
        (address, "hash = 'sha1'", "User@hbltest.com", "ebcb8a93f4d4c80a83f7fc886fd2de97f0de4814"),
        (
            address,
            "hash = 'SHA256'\nhash_format = 'base32'\nnormalize = true",
            "user+x@hbltest.com",
            "f3pdgtmwu6lfigdjc67yniwry5zrm7erletnfo36qaeqpmbpw2da",
        ),
        (
            address,
            "hash = 'blake2'\nhash_format = 'zbase32'\nhash_length = 32\nhash_separator = '.'",
            "example@x.com",
            &hashed("example.x.com"),
        ),
    ] {
        assert_eq!(
            asked(&format!("{subject}{keys}"), Mail { from, ..mail("192.0.2.1") }),
            labels,
            "{keys} {from}"
        );
    }
}

fn hashed(domain: &str) -> String {
    asked(
        "check = 'helo'\nhash = 'blake2'\nhash_format = 'zbase32'\nhash_length = 32",
        Mail { helo: domain, ..mail("192.0.2.1") },
    )
}

#[test]
fn a_hashed_lists_test_point_is_hashed() {
    let point = "f3pdgtmwu6lfigdjc67yniwry5zrm7erletnfo36qaeqpmbpw2da._email.k.hbl.dq.spamhaus.net";
    let site = Site::new(
        Dns::start(&[(point, "127.0.3.2")]).address,
        "[[list]]\npreset = 'spamhaus-hbl-email'\nkey = 'k'",
    );
    assert_contains(&site.run("probe").stdout, "healthy");
}

#[test]
fn a_list_can_have_servers_of_its_own() {
    let (public, mirror) = (Dns::start(&[]), Dns::start(&[LISTED]));
    let daemon = Daemon::unprobed(
        &public,
        &format!("{ONE_LIST}servers = ['{}']\n[[list]]\nzone = 'bl.example'\nscore = -1", mirror.address),
    );
    assert_eq!([daemon.verdict("192.0.2.1"), daemon.verdict("192.0.2.1")], ["reject"; 2]);
    assert_eq!([public.count(""), mirror.count("")], [1, 1]);
}
