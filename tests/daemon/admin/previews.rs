//! A preview agrees with what the daemon then does, or says that it cannot tell.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::*;

/// How many verdicts would change, among how many, and how many cannot be judged.
fn counts(page: &str) -> [usize; 3] {
    let before = |mark: &str| {
        page.split_once(mark)
            .map_or(0, |(start, _)| start.rsplit(['>', ' ']).next().unwrap().parse().unwrap())
    };
    [before(" of the last "), before(" verdicts would"), before(" of those ")]
}

fn wait_for_answers(daemon: &Daemon, list: &str, count: u32) {
    daemon.wait_for_metric(&format!("lookups_total{{list='{list}',result='listed'}}"), count);
}

#[test]
fn answers_that_were_not_awaited_and_accepted_recipients_count() {
    let dns = Dns::start(&[("*.192.bl.example", "127.0.0.2")]);
    let daemon =
        start(&dns, "[policy]\nreject_threshold = 5\n[[list]]\nzone = 'bl.example'\n[dns]\ntimeout = '60s'");
    dns.hold("bl.example");
    (1..=10).for_each(|host| assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "continue"));
    dns.release();
    wait_for_answers(&daemon, "bl.example", 10);
    assert_eq!(
        counts(&Operator::log_in(&daemon).post("/thresholds", "reject=1&preview=yes").body),
        [10, 10, 0]
    );

    for (threshold, expected) in [("quarantine", [5, 5, 0]), ("reject", [0, 5, 5])] {
        let daemon =
            start(&dns, &format!("[policy]\n{threshold}_threshold = 1\n[[list]]\nzone = 'bl.example'"));
        (1..=5).for_each(|host| assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), threshold));
        let preview = Operator::log_in(&daemon).post("/classes", "recipients=b@&exempt=on&preview=yes");
        assert_eq!(counts(&preview.body), expected);
    }
}

#[test]
fn allow_offers_the_confirmed_name() {
    let daemon = start(&Dns::start(&[("*.192.bl.example", "127.0.0.2")]), ONE_LIST);
    let send = |client, name| daemon.send(Mail { name, ..mail(client) }).verdict();
    assert_eq!(send("192.0.2.1", "mx.example.org"), "reject");
    let operator = Operator::log_in(&daemon);
    assert_contains(&operator.get("/recent").body, "/allow?ip=192.0.2.1&amp;client_name=mx.example.org");
    assert_contains(
        &operator.get("/allow?ip=192.0.2.1&client_name=mx.example.org").body,
        "The host mx.example.org",
    );
    operator.save("/allow", "ip=192.0.2.1&client_name=mx.example.org&scope=name");
    operator.save("/access", "client_names=.pool.example");
    let verdicts =
        [send("192.0.2.2", "mx.example.org"), send("192.0.2.3", "a.pool.example"), send("192.0.2.1", "")];
    assert_eq!(verdicts, ["continue", "continue", "reject"]);
}

#[test]
fn for_random_traffic_and_changes_a_preview_is_never_wrong() {
    const MESSAGES: usize = 16;
    const CHANGES: [(&str, &str); 9] = [
        ("/thresholds", "quarantine=1&reject=2"),
        ("/thresholds", "quarantine=4&reject=9"),
        ("/classes", "recipients=b@&exempt=on"),
        ("/classes", "recipients=c@&ignore=a.example&reject=2"),
        ("/access", "clients=192.0.2.0/29"),
        ("/access", "senders=@bad.example&action=reject"),
        ("/access", "clients=192.0.2.8/29&lists=wl.example"),
        ("/access/order", "delete=0"),
        ("/edit", "entry=list-0&zone=new.example&kind0=block&weight0=3"),
    ];
    let mut judged_shifts = 0;
    for seed in 0..2 * CHANGES.len() {
        let mut random = StdRng::seed_from_u64(seed as u64);
        let dns = Dns::start(&[("bad.example.dbl.example", "127.0.0.2")]);
        for host in 0..MESSAGES {
            for zone in ["a", "b", "wl", "new"] {
                let answer = ["", "", "", "127.0.0.2", "127.0.0.2", "servfail"].choose(&mut random).unwrap();
                dns.set(&format!("{host}.2.0.192.{zone}.example"), answer);
            }
        }
        let mut pick = |choices: &[&'static str]| *choices.choose(&mut random).unwrap();
        let config = format!(
            "[policy]\nquarantine_threshold = 3\nreject_threshold = 5\n{}\n[[list]]\nzone = 'a.example'\nscore = 3\n\
             [[list]]\nzone = 'b.example'\nscore = 2\n[[list]]\nzone = 'wl.example'\nscore = -2\n\
             [[list]]\nzone = 'dbl.example'\ncheck = {}\nscore = 2\n[[access]]\nclients = '192.0.2.12/30'\naction = 'allow'\n{}",
            pick(&["", "", "check_early = true"]),
            pick(&["'sender_domain'", "['sender_domain', 'link_domain']"]),
            pick(&["", "[[class]]\nrecipients = 'd@'\nreject_threshold = 3\nquarantine_threshold = 2"]),
        );
        let traffic: Vec<_> = (0..MESSAGES)
            .map(|host| {
                let from = if random.random() { "a@bad.example" } else { "a@good.example" };
                let to = [*["b@example.net", "c@example.net", "d@example.net"].choose(&mut random).unwrap()];
                let text =
                    if random.random() { "A: b\r\n\r\nhttp://bad.example/\r\n" } else { "A: b\r\n\r\nx\r\n" };
                (format!("192.0.2.{host}"), from, to, text)
            })
            .collect();
        let daemon = start(&dns, &config);
        let send_all = || -> Vec<_> {
            traffic
                .iter()
                .map(|(client, from, to, text)| {
                    daemon.send(Mail { from, to, text, ..mail(client) }).verdict()
                })
                .collect()
        };
        let before = send_all();
        let (path, fields) = CHANGES[seed % CHANGES.len()];
        let operator = Operator::log_in(&daemon);
        let preview = operator.post(path, &format!("{fields}&preview=yes"));
        let [shifts, among, unknown] = counts(&preview.body);
        operator.save("/confirm", &format!("change={}", preview.field("change")));
        let after = send_all();

        let mut unshown_changes = 0;
        for (host, (before, after)) in before.iter().zip(&after).enumerate() {
            match preview.body.split("<tr>").find(|row| row.contains(&format!("\"Client\">192.0.2.{host}<")))
            {
                Some(row) => {
                    let (shown_before, shown_after) = row.split_once('→').unwrap();
                    assert!(
                        shown_before.contains(before) && shown_after.contains(after),
                        "seed {seed}: {row}"
                    );
                }
                None => unshown_changes += usize::from(before != after),
            }
        }
        assert!(
            among == MESSAGES && unshown_changes <= unknown,
            "seed {seed}: {unshown_changes} of {among}, {unknown} unknown"
        );
        judged_shifts += shifts;
    }
    assert!(judged_shifts > 20, "{judged_shifts}");
}
