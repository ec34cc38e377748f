//! An imported sendmail.mc against Sendmail built from the same file.

use std::process::Command;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    support::daemon::{PROGRAM, run},
    *,
};

/// Each with a message or code of its own, and in another quoting.
const FEATURES: &str = r#"FEATURE(`dnsbl', `a.example', `"550 Mail from " $&{client_addr} " is refused"')dnl
dnl FEATURE(`dnsbl', `off.example')dnl
FEATURE(dnsbl,b.example,quarantine)dnl
FEATURE(`enhdnsbl', `c.example', , `t', `127.0.0.2.', `127.0.0.3', `127.0.$-.4.')dnl
# FEATURE(`dnsbl', `d.example', `"550 5.7.1 See https://d.example/?"$&{client_addr}')
FEATURE(`rhsbl', `names.example')dnl
"#;

#[test]
fn it_gives_the_verdicts_and_replies_of_real_sendmail() {
    let mut random = StdRng::seed_from_u64(8);
    let zones = ["a.example", "b.example", "c.example", "d.example", "off.example"];
    let data = zones.map(|_| {
        let entry =
            |n| random.random_bool(0.25).then(|| format!("198.18.0.{n} :{}\n", random.random_range(2..5)));
        (1..=60).filter_map(entry).collect::<String>()
    });
    let mut datasets: Vec<_> =
        zones.iter().zip(&data).map(|(zone, data)| (*zone, "ip4set", &data[..])).collect();
    datasets.push(("names.example", "dnset", "bad.example"));
    let lists = Rbldnsd::start_as_resolver(&datasets);
    for delay in ["FEATURE(`access_db', `text -T<TMPF> -o /dev/null/none')FEATURE(`delay_checks')", ""] {
        let sendmail = Sendmail::start(&format!("{delay}\n{FEATURES}"));
        let imported =
            run(Command::new(PROGRAM).args(["import", "sendmail"]).arg(sendmail.folder.path()), "");
        let daemon = Site::new(lists.address, &imported.stdout.replace(":8898", ":0")).start();
        let mut seen = std::collections::BTreeSet::new();
        for n in 1..=60 {
            let client = format!("198.18.0.{n}");
            let mail =
                Mail { from: if n % 4 == 0 { "a@bad.example" } else { "a@example.org" }, ..mail(&client) };
            let fate = daemon.send(mail);
            match smtp::send(sendmail.port(), mail) {
                Ok(id) if sendmail.folder.path().join(format!("queue/hf{id}")).exists() => {
                    assert_eq!(fate.verdict(), "quarantine")
                }
                // Sendmail forgets a quarantine that it decides on before the first command; the import says so.
                Ok(_) if delay.is_empty() && fate.verdict() == "quarantine" => {
                    assert_contains(&data[1], &format!("{client} "))
                }
                Ok(_) => assert_eq!(fate.verdict(), "continue", "{client}\n{}", imported.stdout),
                Err(reply) => {
                    // With delay_checks, Sendmail puts the recipient in front.
                    assert_eq!(
                        reply.replace("<b@example.net>... ", ""),
                        fate.reply,
                        "{client}\n{}",
                        imported.stdout
                    )
                }
            }
            seen.insert(fate.verdict());
        }
        assert_eq!(seen.len(), 3);
    }
}
