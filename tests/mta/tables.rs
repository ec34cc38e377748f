//! `clients_from` against Postfix's own reading of the same generated tables.

use std::process::Command;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{support::daemon::run, *};

const CLIENTS: [&str; 7] =
    ["192.0.2.1", "192.0.2.7", "192.0.2.200", "192.0.3.1", "198.51.100.1", "2001:db8::1", "2001:db8:1::1"];
const RESULTS: [&str; 7] =
    [" OK", "\tREJECT", " DUNNO", " reject go\n away", "\n\tpermit", "\n# note\n\n 554 no", " HOLD"];

fn cidr_line(random: &mut StdRng) -> String {
    let good = [
        "192.0.2.1",
        "192.0.2.0/25",
        "192.0.0.0/16",
        "0.0.0.0/0",
        "[2001:db8::]/48",
        "2001:DB8::/32",
        "[192.0.2.7]",
    ];
    let bad = ["192.0.2.7/24", "mx.example.com.", "192.0.2.0/33", "192.0.02.1"];
    let negation = *["", "", "", "!", "! ", "!!"].choose(random).unwrap();
    let (pattern, result) = (good.choose(random).unwrap(), RESULTS.choose(random).unwrap());
    match random.random_range(0..8) {
        0 => format!("if {negation}{pattern}"),
        1 => "ENDIF".into(),
        2 => format!("{}{result}", bad.choose(random).unwrap()),
        _ => format!("{negation}{pattern}{result}"),
    }
}

fn access_line(random: &mut StdRng) -> String {
    let keys = [
        "192.0.2.1",
        "192.0.2",
        "192.0",
        "192",
        "198.51.100.1",
        "2001:db8",
        "2001:db8:1",
        "2001:db8::1",
        "example.com",
    ];
    format!("{}{}", keys.choose(random).unwrap(), RESULTS.choose(random).unwrap())
}

#[test]
fn a_table_reads_as_postmap_reads_it() {
    let mut random = StdRng::seed_from_u64(5);
    for kind in ["cidr", "texthash"].repeat(25) {
        let line = if kind == "cidr" { cidr_line } else { access_line };
        let table = (0..6).map(|_| line(&mut random) + "\n").collect::<String>() + "203.0.113.1 OK\n";
        // Whom the table neither allows nor rejects is held.
        let site =
            Site::offline("[[list]]\nfile = 'all'\nformat = 'ip4trie'\n[[access]]\nclients_from = 'table'");
        site.write("all", "0.0.0.0/0\n::/0").write("table", &table).write("main.cf", "");
        // Postfix waits for a main.cf that has only just been written.
        std::fs::File::open(site.path("main.cf")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        let map = format!("{kind}:{}", site.path("table").display());
        let daemon = site.start();
        let postmap = |key: &str| {
            let output = run(
                Command::new("postmap").arg("-c").arg(daemon.site.folder.path()).args(["-q", key, &map]),
                "",
            );
            output.stdout.split_whitespace().next().map(str::to_lowercase)
        };
        for client in CLIENTS {
            // smtpd tries an access table with ever shorter parts of the address.
            let parts =
                client.rmatch_indices(['.', ':']).map(|(end, _)| &client[..end]).filter(|_| kind != "cidr");
            let expected = match [client].into_iter().chain(parts).find_map(postmap).as_deref() {
                Some("ok" | "permit") => "continue",
                Some("reject" | "554") => "reject",
                _ => "quarantine",
            };
            assert_eq!(daemon.verdict(client), expected, "{client} in {kind}:\n{table}");
        }
    }
}
