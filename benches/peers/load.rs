//! Plays the workload against a contender, and measures it.

use std::{
    ops::Range,
    sync::atomic::{AtomicU32, Ordering},
    thread,
    time::{Duration, Instant},
};

use crate::{
    contenders::Contender,
    support::milter::{Mail, Milter},
    workload::{address, is_listed, message},
};

/// Runs `work` for each number, `at_once` at a time, and returns the results in no order.
pub fn in_parallel<T: Send>(numbers: Range<u32>, at_once: usize, work: impl Fn(u32) -> T + Sync) -> Vec<T> {
    let next = AtomicU32::new(numbers.start);
    let worker = || {
        std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&n| n < numbers.end)
            .map(&work)
            .collect::<Vec<_>>()
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..at_once).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    })
}

pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

pub fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub cpu_micros: f64,
    pub per_second: f64,
    pub p99_millis: f64,
}

/// Plays one connection for each number, from the client that `client` gives, and checks every verdict.
pub fn load(
    contender: &Contender,
    numbers: Range<u32>,
    at_once: usize,
    client: impl Fn(u32) -> u32 + Sync,
) -> Sample {
    load_with(contender, numbers, at_once, client, |_| message("").text.into())
}

/// The same, with the message that `text` gives for each client.
pub fn load_with(
    contender: &Contender,
    numbers: Range<u32>,
    at_once: usize,
    client: impl Fn(u32) -> u32 + Sync,
    text: fn(u32) -> String,
) -> Sample {
    let (cpu, began, count) = (contender.process().cpu(), Instant::now(), numbers.len() as f64);
    let waits = in_parallel(numbers, at_once, |number| {
        let (client, began) = (client(number), Instant::now());
        let fate = Milter::open(&contender.endpoint())
            .unwrap()
            .play(Mail { text: &text(client), ..message(&address(client)) });
        let wait = millis(began.elapsed());
        assert_eq!(
            fate.verdict(),
            if is_listed(client) && contender.checks() { "reject" } else { "continue" },
            "{}",
            address(client)
        );
        wait
    });
    let per_second = count / began.elapsed().as_secs_f64();
    contender.assert_no_failed_lookup();
    Sample {
        cpu_micros: millis(contender.process().cpu() - cpu) * 1e3 / count,
        per_second,
        p99_millis: quantile(waits, 0.99),
    }
}
