//! What a connection costs in processor time, queries and memory.

use std::ops::Range;

use crate::{
    contenders::{Contender, SHIPPED},
    distance::Relay,
    lab::nameservers::OFF_LOOPBACK,
    load::{Sample, load, load_with, quantile},
    scorecard::Scorecard,
    support::milter::Milter,
    workload::{AT_ONCE, LISTS, Lists, address, is_listed, message, newsletter},
};

const ROUNDS: u32 = 7;
const CONNECTIONS: u32 = 10_000;
/// The distinct clients of a cached run.
const REGULARS: u32 = 1000;

fn round(number: u32, size: u32) -> Range<u32> {
    number * size..(number + 1) * size
}

/// Runs all of `loads` in turns, after a round to warm up, so that each meets the same machine.
fn in_turns<const N: usize>(loads: [&dyn Fn(u32) -> Sample; N]) -> Vec<[Sample; N]> {
    (0..=ROUNDS).map(|number| loads.map(|load| load(number))).collect::<Vec<_>>().split_off(1)
}

fn median<const N: usize>(rounds: &[[Sample; N]], figure: impl Fn(&[Sample; N]) -> f64) -> f64 {
    quantile(rounds.iter().map(figure).collect(), 0.5)
}

pub fn cpu(lists: &Lists, scorecard: &mut Scorecard) {
    let [fresh, warm, marking, classless] = [SHIPPED, SHIPPED, &format!("add_header = true\n{SHIPPED}"), ""]
        .map(|more| Contender::ours(lists.address(), LISTS, 1, more));
    let remote = Contender::ours((OFF_LOOPBACK, lists.address().port()).into(), LISTS, 1, SHIPPED);
    let (rspamd, idle) = (Contender::rspamd(lists.address()), Contender::idle());
    let distinct = |contender, number| load(contender, round(number, CONNECTIONS), AT_ONCE, |client| client);
    let rounds = in_turns([
        &|number| distinct(&rspamd, number),
        &|number| distinct(&fresh, number),
        &|number| load(&warm, round(number, CONNECTIONS), AT_ONCE, |client| client % REGULARS),
        &|number| distinct(&idle, number),
        &|number| distinct(&remote, number),
        &|number| distinct(&marking, number),
        &|number| distinct(&classless, number),
    ]);
    let ratio = |index: usize| median(&rounds, |round| round[index].cpu_micros / round[0].cpu_micros);
    println!("  {:16}{:>8}{:>11}{:>15}{:>10}", "", "CPU us", "to rspamd", "connections/s", "p99 ms");
    for (index, name) in
        ["rspamd", "nothing cached", "cached", "idle milter", "remote resolver", "add_header", "no class"]
            .iter()
            .enumerate()
    {
        let figure = |figure: fn(Sample) -> f64| median(&rounds, |round| figure(round[index]));
        let (cpu, rate, p99) = (figure(|s| s.cpu_micros), figure(|s| s.per_second), figure(|s| s.p99_millis));
        println!("  {name:16}{cpu:8.0}{:11.2}{rate:15.0}{p99:10.1}", ratio(index));
    }
    scorecard.at_most("CPU per connection to rspamd's, nothing cached", ratio(1), 0.6);
    scorecard.at_most("CPU per connection to rspamd's, cached", ratio(2), 0.4);
    scorecard.at_most("CPU per connection to rspamd's, with add_header", ratio(5), 0.75);
}

pub fn links(lists: &Lists, scorecard: &mut Scorecard) {
    let (rspamd, ours) =
        (Contender::rspamd_for_links(lists.address()), Contender::ours_for_links(lists.address()));
    let play = |contender, number| {
        load_with(contender, round(number, CONNECTIONS / 5), AT_ONCE, |client| client, newsletter)
    };
    let rounds = in_turns([&|number| play(&rspamd, number), &|number| play(&ours, number)]);
    let [theirs, own] = [0, 1].map(|index| median(&rounds, |round| round[index].cpu_micros));
    println!(
        "  CPU us for a message of {} bytes: rspamd {theirs:.0}, dnsbl-milter {own:.0}",
        newsletter(1).len()
    );
    scorecard.at_most(
        "CPU per message to rspamd's",
        median(&rounds, |round| round[1].cpu_micros / round[0].cpu_micros),
        0.3,
    );
}

/// Opens a connection for each client, and only then plays their messages.
fn all_open(contender: &Contender, clients: &[u32]) {
    let mut milters: Vec<_> = clients.iter().map(|_| Milter::open(&contender.endpoint()).unwrap()).collect();
    for (milter, &client) in milters.iter_mut().zip(clients) {
        milter.greet(message(&address(client)));
    }
    for (milter, &client) in milters.iter_mut().zip(clients) {
        assert_eq!(milter.message(message("")).verdict() == "reject", is_listed(client));
    }
    contender.assert_no_failed_lookup();
}

pub fn sharing(lists: &Lists, scorecard: &mut Scorecard) {
    let relay = Relay::start(crate::lab::port(), lists.address());
    all_open(&Contender::ours(relay.address, LISTS, 1, ""), &[10; 1000]);
    scorecard.at_most(
        "queries a list for 1,000 connections from one address",
        relay.count(&address(10)) as f64 / LISTS as f64,
        1.0,
    );
}

pub fn memory(lists: &Lists, scorecard: &mut Scorecard) {
    let ours = Contender::ours(lists.address(), LISTS, 1, "");
    load(&ours, 0..40_000, AT_ONCE, |client| client);
    all_open(&ours, &(40_000..45_000).collect::<Vec<_>>());
    let Contender::Ours(daemon) = &ours else { unreachable!() };
    assert!(daemon.metric("cache_entries") > Some(99_000.0));
    scorecard.at_most(
        "peak MiB with a full cache and 5,000 open connections",
        ours.process().memory("VmHWM"),
        125.0,
    );
}

pub fn growth(lists: &Lists, scorecard: &mut Scorecard) {
    const SIZE: u32 = 4000;
    let ours = |count, rules| {
        let access = |rule| format!("[[access]]\nclients = '203.0.113.{rule}'\naction = 'allow'\n");
        Contender::ours(lists.address(), count, rules, &(0..rules).map(access).collect::<String>())
    };
    let [base, many_lists, many_rules, crowded, few, many] =
        [(LISTS, 4), (10 * LISTS, 4), (LISTS, 40), (LISTS, 4), (LISTS, 4), (LISTS, 4)]
            .map(|(count, rules)| ours(count, rules));
    load(&many, 0..10 * REGULARS, AT_ONCE, |client| client);
    let distinct =
        |contender, number, at_once| load(contender, round(number, SIZE), at_once, |client| client);
    let rounds = in_turns([
        &|number| distinct(&base, number, AT_ONCE),
        &|number| distinct(&many_lists, number, AT_ONCE),
        &|number| distinct(&many_rules, number, AT_ONCE),
        &|number| distinct(&crowded, number, 10 * AT_ONCE),
        &|number| load(&few, round(number, SIZE), AT_ONCE, |client| client % REGULARS),
        &|number| load(&many, round(number, SIZE), AT_ONCE, |client| client % (10 * REGULARS)),
    ]);
    // For the last two, linear growth means a steady cost for each connection; the limit leaves room for noise.
    for (name, large, small, limit) in [
        ("lists", 1, 0, 10.0),
        ("rules", 2, 0, 10.0),
        ("connections at once", 3, 0, 1.5),
        ("distinct clients", 5, 4, 1.5),
    ] {
        let ratio = median(&rounds, |round| round[large].cpu_micros / round[small].cpu_micros);
        scorecard.at_most(&format!("CPU per connection at ten times the {name}"), ratio, limit);
    }
}
