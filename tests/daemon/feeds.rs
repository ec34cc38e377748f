//! Feeds and tables as their publishers write them. The real-MTA suite compares them with postmap and rbldnsd.

use crate::{support::gzip, *};

const LIST: &str = "[[list]]\nfile = 'data'";
const NAMES: &str = "[[list]]\nfile = 'data'\ncheck = 'helo'";
const REJECT: &str = "[[access]]\nclients_from = 'data'\naction = 'reject'";
const TABLE: &str = "[[access]]\nclients_from = 'data'";

fn site(table: &str, data: impl AsRef<[u8]>) -> Site {
    let site = Site::offline(&format!("[policy]\nreject_threshold = 1\n{table}"));
    site.write("data", data);
    site
}

fn warnings(site: &Site) -> Vec<String> {
    let output = site.run("validate");
    assert_eq!(output.code, 0, "{}", output.stderr);
    output.stderr.lines().map(String::from).collect()
}

/// `R` for each client that is rejected, `A` for one that a rule allows, and else `-`.
fn fates(site: &Site, clients: &str) -> String {
    let fate = |client| match site.run(&format!("check --json {client}")) {
        output if output.code == 4 => 'R',
        output if !output.stdout.contains("\"access_line\":null") => 'A',
        _ => '-',
    };
    clients.split(',').map(fate).collect()
}

#[test]
fn drops_json_lines_and_both_families_are_read_gzipped_or_not() {
    let json = "{\"cidr\":\"192.0.2.0/24\",\"sblid\":\"SBL1\",\"rir\":\"ripencc\"}\n{\"cidr\": \"2001:db8::/48\"}\n{\"type\":\"metadata\",\"records\":2}";
    for data in [json, "; DROP\n192.0.2.0/24 ; SBL1\n2001:db8::/48\n", "2001:db8::1\n::ffff:192.0.2.0/120"] {
        for site in [site(LIST, data), site(REJECT, data), site(LIST, gzip(data)), site(REJECT, gzip(data))] {
            assert_eq!(warnings(&site), [""; 0]);
            assert_eq!(fates(&site, "192.0.2.9,2001:db8::1,192.0.3.1,2001:db8:1::1"), "RR--", "{data}");
        }
    }
}

#[test]
fn a_hosts_file_lists_its_names() {
    let hosts = "127.0.0.1 localhost localhost.localdomain\n::1 localhost\n255.255.255.255 broadcasthost\nfe80::1%lo0 localhost\n\
                 0.0.0.0 0.0.0.0\n0.0.0.0 spam.example # why\n127.0.0.1\tjunk.example b.example\n";
    let names = site(NAMES, hosts);
    assert_eq!(warnings(&names), [""; 0]);
    let clients = ["spam.example", "junk.example", "b.example", "localhost.localdomain"]
        .map(|name| format!("192.0.2.1 --helo {name}"));
    assert_eq!(fates(&names, &clients.join(",")), "RRR-");
    assert_contains(&warnings(&site(LIST, "0.0.0.0 spam.example"))[0], "seems to be a hosts file");
}

#[test]
fn a_combined_file_answers_from_its_datasets_for_the_zone_itself() {
    let data = "$DATASET ip4set @\n:127.0.0.2:listed\n192.0.2.1\n$DATASET ip6trie @\n2001:db8:bad::/48\n$DATASET ip4set:x sub\n192.0.2.2";
    let site = site(LIST, data);
    assert_contains(&warnings(&site)[0], "data:6: \"$DATASET ip4set:x sub\": skipped");
    assert_eq!(fates(&site, "192.0.2.1,2001:db8:bad::1,192.0.2.2"), "RR-");
}

#[test]
fn a_line_that_cannot_be_used_is_skipped_and_widens_nothing() {
    for (data, skipped, expected) in [
        ("192.0.2.7/24 permit\nmx.example.com. permit\n198.51.100.0/24 permit", &[1, 2][..], "--A"),
        ("192.0.2.7/24 permit", &[1], "---"),
        ("192.0.2.1 HOLD\n192.0.2.0/24 reject", &[1], "-R-"),
        ("if 192.0.2.1/8\n0.0.0.0/0 permit\nendif\nendif\n192.0.2.1 reject", &[1, 4], "R--"),
        ("192.0.2.1/32 OK\n192 OK\n198.51.100.0/24 OK", &[2], "A-A"),
        ("192.0.2.1 REJECT go\n away\n 192.0.2.7 OK\n198.51.100.1\n\tOK", &[3], "R-A"),
    ] {
        let site = site(TABLE, data);
        let warnings = warnings(&site);
        assert_eq!(warnings.len(), skipped.len(), "{warnings:?}");
        warnings
            .iter()
            .zip(skipped)
            .for_each(|(warning, line)| assert_contains(warning, &format!("data:{line}: ")));
        assert_eq!(fates(&site, "192.0.2.1,192.0.2.7,198.51.100.1"), expected, "{data}");
    }
    let many = warnings(&site(TABLE, "a.example OK\n".repeat(900) + "192.0.2.1 OK"));
    assert!(many.len() == 1 && many[0].ends_with("899 more lines are skipped"), "{many:?}");
}

#[test]
fn an_access_table_is_for_clients_from() {
    for data in ["192.0.2.1 OK\n192.0.2 REJECT\n", "192.0.2 REJECT\n192.0.2.1 OK\n"] {
        assert_eq!(fates(&site(TABLE, data), "192.0.2.1,192.0.2.2,192.0.20.1"), "AR-");
        assert_contains(&warnings(&site(LIST, data))[0], "give an access table to clients_from");
    }
}

#[test]
fn what_would_quietly_do_the_wrong_thing_draws_a_warning() {
    for table in [LIST, REJECT, "[[class]]\nrecipients_from = 'data'"] {
        assert_contains(&warnings(&site(table, "# nothing\n")).concat(), "data: it is empty");
    }
    for data in ["192.0.2.0 - 192.0.2.255", "192.0.2.0\t192.0.2.255\t24", "192.0.2.0 255.255.255.0"] {
        assert_contains(&warnings(&site(LIST, data))[0], "the second address is taken as text");
    }
    assert_contains(&warnings(&site(REJECT, "10.0.0.0/8\n192.0.2.0/24"))[0], "rejects private clients");
}

#[test]
fn a_file_of_another_kind_is_told_what_it_seems_to_be() {
    let packed = gzip("192.0.2.1\n".repeat(999));
    for (data, kind) in [
        (&b"<!DOCTYPE html>\n<p>Not found"[..], "an HTML page"),
        (b"{\"asn\":64500,\"cc\":\"NL\"}", "ASN-DROP"),
        (b"{\n \"prefixes\": []\n}", "a JSON document"),
        (b"[Adblock Plus]\n||a.example^", "an Adblock filter"),
        (b"||a.example^", "an Adblock filter"),
        (b"https://a.example/x", "a list of URLs"),
        (b"first_seen,host,port\n2026-01-01,a.example,25", "CSV"),
        (b"PK\x03\x04\0\0", "a zip archive"),
        (&packed[..packed.len() - 9], "cut short or damaged"),
        (&gzip(("#".repeat(999) + "\n").repeat(9000)), "200 times its size"),
    ] {
        for table in [LIST, NAMES, REJECT] {
            assert_contains(&site(table, data).run("validate").stderr, kind);
        }
    }
}

#[test]
fn a_configuration_in_a_legacy_encoding_is_told_so() {
    let site = Site::offline("");
    for (text, code) in
        [(&b"[dns]\nservers = '127.0.0.1:1' # J\xfcrgen"[..], 0), (b"[dns]\nservers = \x93x\x94", 1)]
    {
        let output = site.write("config.toml", text).run("validate");
        assert_contains(&output.stderr, "config.toml:2: this line is not UTF-8");
        assert_eq!(output.code, code);
    }
}
