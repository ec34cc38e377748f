//! The wait that each way of checking adds inside Postfix, with the lists 50 ms and the client 30 ms away.

use std::{
    ops::Range,
    thread,
    time::{Duration, Instant},
};

use crate::{
    contenders::Contender,
    distance::Relay,
    lab::{postfix::Postfix, smtp::Smtp},
    load::{in_parallel, millis, quantile},
    scorecard::Scorecard,
    workload::{AT_ONCE, LISTS, Lists, address, is_listed, message, zone},
};

const ROUND_TRIP: Duration = Duration::from_millis(30);
const ROUNDS: u32 = 3;
const CLIENTS: u32 = 320;
const DISCARD: &str = "defer_transports =\nrelay_transport = discard\nmilter_default_action = tempfail";

/// The time that the client spent waiting for Postfix, or `None` if it was rejected.
fn converse(port: u16, client: u32) -> Option<Duration> {
    let (address, began) = (address(client), Instant::now());
    let mut smtp = Smtp::open(port, &address);
    let (mut reply, mut waited) = (smtp.reply(), began.elapsed());
    for line in [
        "EHLO mx.example.org",
        "MAIL FROM:<a@example.org>",
        "RCPT TO:<b@example.net>",
        "DATA",
        &format!("{}.", message("").text),
    ] {
        thread::sleep(ROUND_TRIP);
        let began = Instant::now();
        reply = smtp.say(line);
        waited += began.elapsed();
        if reply.starts_with('5') {
            return None;
        }
    }
    assert!(reply.starts_with("250"), "{reply}");
    Some(waited)
}

/// The waits of the clients that are not listed, in milliseconds. Every verdict is checked.
fn waits(postfix: &Postfix, checks: bool, clients: Range<u32>, at_once: usize) -> Vec<f64> {
    let waits = in_parallel(clients.clone(), at_once, |client| {
        // Out of step, as real clients are.
        if ((client - clients.start) as usize) < at_once {
            thread::sleep(ROUND_TRIP * 5 * (client - clients.start) / at_once as u32);
        }
        let waited = converse(postfix.port, client);
        assert_eq!(waited.is_none(), checks && is_listed(client), "{}", address(client));
        waited.filter(|_| !is_listed(client)).map(millis)
    });
    waits.into_iter().flatten().collect()
}

pub fn inside_postfix(lists: &Lists, scorecard: &mut Scorecard) {
    // On port 53, where Postfix's own look-ups go.
    let relay = Relay::start(53, lists.address());
    let milters =
        [Contender::ours(relay.address, LISTS, 1, ""), Contender::rspamd(relay.address), Contender::idle()];
    let zones = |prefix: &str| {
        (0..LISTS).map(|list| format!("{prefix}{}", zone(list))).collect::<Vec<_>>().join(", ")
    };
    let with_milter = |index: usize| format!("smtpd_milters = {}", milters[index].endpoint());
    let setups = [
        ("no checks", false, String::new()),
        ("reject_rbl_client", true, format!("smtpd_client_restrictions = {}", zones("reject_rbl_client "))),
        ("dnsbl-milter", true, with_milter(0)),
        ("rspamd", true, with_milter(1)),
        ("idle milter", false, with_milter(2)),
    ];
    let servers = setups.each_ref().map(|(.., settings)| Postfix::start(&format!("{DISCARD}\n{settings}")));
    let mut results = setups.each_ref().map(|_| Vec::new());
    for round in 0..=ROUNDS {
        for ((postfix, (_, checks, _)), results) in servers.iter().zip(&setups).zip(&mut results) {
            let waits = waits(postfix, *checks, round * CLIENTS + 1..(round + 1) * CLIENTS + 1, AT_ONCE);
            // The first round starts Postfix's processes.
            results.extend(waits.into_iter().filter(|_| round > 0));
        }
    }
    milters.iter().for_each(Contender::assert_no_failed_lookup);
    // postscreen drops look-ups when over 100 wait at once.
    let screened = Postfix::start_screened(&format!(
        "{DISCARD}\npostscreen_dnsbl_action = enforce\npostscreen_dnsbl_sites = {}",
        zones("")
    ));
    let screened = waits(&screened, true, 1..11, 10);

    let added =
        |waits: &Vec<f64>, share| quantile(waits.clone(), share) - quantile(results[0].clone(), share);
    println!(
        "  {:20}{:>10}{:>10}  (ms added to {:.1} without checks)",
        "",
        "median",
        "p99",
        quantile(results[0].clone(), 0.5)
    );
    for (name, waits) in
        setups.iter().map(|setup| setup.0).zip(&results).skip(1).chain([("postscreen", &screened)])
    {
        println!("  {name:20}{:10.2}{:10.2}", added(waits, 0.5), added(waits, 0.99));
    }
    scorecard.at_most(
        "median wait added, in percent of reject_rbl_client's",
        100.0 * added(&results[2], 0.5) / added(&results[1], 0.5),
        2.0,
    );
}
