//! Local lists against real rbldnsd, on the same generated files.

use std::net::{Ipv4Addr, Ipv6Addr};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::*;

const VALUES: [&str; 12] = [
    "",
    "",
    "",
    " # note",
    " ;note",
    " :3",
    " :127.0.1.4:",
    " :127.5:own $ $$ $1 $7",
    " text $ # not a note",
    " =exact $=",
    "\t:6: padded",
    " :127.1.9:x",
];
const SPECIAL_LINES: [&str; 8] =
    [":7:default $", ":8", "$1 one", "$1 again", "#$= base [$=] $", "$TTL 60", "; note", ""];

/// Lines that mostly hold entries from `entry`.
fn data(random: &mut StdRng, entry: fn(&mut StdRng) -> String) -> String {
    let line = |_| match random.random_range(0..10) {
        0 => SPECIAL_LINES.choose(random).unwrap().to_string(),
        1 | 2 => format!("!{}", entry(random)),
        _ => entry(random) + VALUES.choose(random).unwrap(),
    };
    (0..40).map(line).collect::<Vec<_>>().join("\n")
}

/// From a small space, so that entries overlap and clients hit them.
fn ipv4(random: &mut StdRng) -> u32 {
    u32::from_be_bytes([
        198,
        random.random_range(17..20),
        random.random_range(0..3),
        *[0, 1, 7, 128, 255].choose(random).unwrap(),
    ])
}

fn ipv4_network(random: &mut StdRng) -> String {
    let (address, length) = (ipv4(random), *[15, 16, 23, 24, 25, 29, 32, 32].choose(random).unwrap());
    let network = Ipv4Addr::from(address >> (32 - length) << (32 - length)).to_string();
    match (length, random.random()) {
        (24, true) => network.trim_end_matches(|c| c != '.').trim_end_matches('.').into(),
        (32, true) => network,
        _ => format!("{network}/{length}"),
    }
}

fn ipv4_range(random: &mut StdRng) -> String {
    let (a, b) = (ipv4(random), ipv4(random));
    let [first, last] = [a.min(b), a.max(b)].map(Ipv4Addr::from);
    match (random.random_range(0..6), first.octets()) {
        (0, _) => format!("{first}-{last}"),
        (1, _) => format!("{first}-255"),
        (2, [a, b, c, _]) => format!("{a}.{b}.{c}-{}", c + 1),
        _ => ipv4_network(random),
    }
}

fn ipv6(random: &mut StdRng) -> u128 {
    Ipv6Addr::new(
        0x2001,
        0xdb8,
        random.random_range(0..6),
        random.random_range(0..3),
        0,
        0,
        0,
        random.random_range(0..3),
    )
    .to_bits()
}

fn ipv6_network(random: &mut StdRng) -> String {
    let (address, length) = (ipv6(random), *[47, 48, 63, 64, 127, 128].choose(random).unwrap());
    let network = Ipv6Addr::from(address >> (128 - length) << (128 - length));
    match (length, random.random(), network.segments()) {
        (64, true, [a, b, c, d, ..]) => format!("{a:x}:{b:X}:{c:x}:{d:x}"),
        (128, true, _) => network.to_string(),
        _ => format!("{network}/{length}"),
    }
}

fn name(random: &mut StdRng) -> String {
    (0..random.random_range(1..5)).map(|_| *["a.", "b.", "C."].choose(random).unwrap()).collect::<String>()
        + "example"
}

fn name_entry(random: &mut StdRng) -> String {
    format!("{}{}", ["", "", ".", "*."].choose(random).unwrap(), name(random))
}

fn trivial_ipv6(random: &mut StdRng) -> String {
    let [a, b, c, d, ..] = Ipv6Addr::from(ipv6(random)).segments();
    format!("{a:x}:{b:x}:{c:x}:{d:x}")
}

type Maker = fn(&mut StdRng) -> String;

/// A file of `format`, less the lines that rbldnsd would skip in it.
fn file(random: &mut StdRng, format: &str, entry: Maker) -> String {
    match format {
        "ip4tset" | "ip6tset" => {
            let lines: Vec<_> = data(random, entry)
                .lines()
                .filter(|line| !line.starts_with('!'))
                .take(16)
                .map(String::from)
                .collect();
            let exclusion = (format == "ip6tset").then(|| format!("\n!{}", Ipv6Addr::from(ipv6(random) | 1)));
            lines.join("\n") + &exclusion.unwrap_or_default()
        }
        "combined" => {
            let parts: [(&str, Maker); 4] = [
                ("ip4set:a @", ipv4_range),
                ("ip4trie sub", ipv4_network),
                ("ip4trie x @", ipv4_network),
                ("ip6trie @", ipv6_network),
            ];
            parts.iter().fold("$1 common".into(), |text, (head, entry)| {
                format!("{text}\n$DATASET {head}\n{}", data(random, *entry))
            })
        }
        _ => data(random, entry),
    }
}

#[test]
fn a_file_gives_the_answers_and_texts_that_rbldnsd_does() {
    let v6: Maker = |random| Ipv6Addr::from(ipv6(random)).to_string();
    let v4: Maker = |random| Ipv4Addr::from(ipv4(random)).to_string();
    let formats: [(&str, Maker, Maker); 7] = [
        ("ip4tset", v4, v4),
        ("ip6tset", trivial_ipv6, v6),
        ("combined", v4, |random| {
            if random.random() {
                Ipv4Addr::from(ipv4(random)).to_string()
            } else {
                Ipv6Addr::from(ipv6(random)).to_string()
            }
        }),
        ("ip4set", ipv4_range, v4),
        ("ip4trie", ipv4_network, v4),
        ("ip6trie", ipv6_network, v6),
        ("dnset", name_entry, name),
    ];
    let mut random = StdRng::seed_from_u64(5782);
    for (format, entry, subject) in formats {
        let mut listed = 0;
        for _ in 0..10 {
            let data = file(&mut random, format, entry);
            let server = Rbldnsd::start(&[("bl.example", format, &data)]);
            // One response for each answer, so that the score tells which came.
            let codes =
                ["0.0.2", "0.0.3", "0.1.4", "0.0.5", "0.0.6", "0.0.7", "0.0.8", "1.0.9"].iter().enumerate();
            let responses: Vec<_> = codes
                .map(|(bit, code)| format!("{{ codes = '127.{code}', score = {} }}", 1 << bit))
                .collect();
            let check = if format == "dnset" { "helo" } else { "client_ip" };
            let [remote, local] =
                ["zone = 'bl.example'".into(), format!("file = 'data.{format}'")].map(|source| {
                    let list = format!(
                        "[[list]]\n{source}\ncheck = '{check}'\nunknown_score = 1000\nresponse = [{}]",
                        responses.join(",")
                    );
                    let site = Site::new(
                        server.address,
                        &format!("[policy]\nreject_threshold = 1\nmessage = '$score $rbl_reason'\n{list}"),
                    );
                    site.write(&format!("data.{format}"), &data);
                    site.start()
                });
            for subject in (0..60).map(|_| subject(&mut random)) {
                let mail = if format == "dnset" {
                    Mail { helo: &subject, ..mail("192.0.2.1") }
                } else {
                    mail(&subject)
                };
                let expected = remote.send(mail).reply;
                assert_eq!(local.send(mail).reply, expected, "{subject} in {format}:\n{data}");
                listed += usize::from(!expected.is_empty());
            }
        }
        assert!((100..590).contains(&listed), "{listed} of 600 listed in {format}");
    }
}
