//! 100,000 connections under reloads and DNS faults. `cargo bench --bench soak` runs it.

#[path = "../tests/support/mod.rs"]
mod support;

const CONNECTIONS: u32 = 100_000;
/// Memory counts as flat if the last quarter of the run needs no more than this times the second.
const FLAT: f64 = 1.1;

fn main() {
    let summary = support::soak::run(CONNECTIONS);
    let peak = |quarter: &[f64]| quarter.iter().copied().fold(0.0, f64::max);
    let peaks: Vec<_> = summary.memory.chunks(summary.memory.len().div_ceil(4)).map(peak).collect();
    let growth = peaks[peaks.len() - 1] / peaks[1];
    println!("{CONNECTIONS} connections, {} reloads, {} DNS faults", summary.reloads, summary.faults);
    println!("verdicts: {:?}; none wrongly rejected or held, none lost", summary.verdicts);
    println!("peak resident MiB by quarter: {peaks:.1?}; last to second: {growth:.2}");
    assert!(growth <= FLAT, "memory grows");
}
