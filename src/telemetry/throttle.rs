//! Keeps an error that repeats from flooding the log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

const QUIET: Duration = Duration::from_secs(60);

/// Lets one occurrence a minute through.
#[derive(Default)]
pub struct Throttle(Mutex<(Option<Instant>, u64)>);

impl Throttle {
    /// If this occurrence is to be logged: how many there were since the last line, this one included.
    pub fn pass(&self) -> Option<u64> {
        let (last, count) = &mut *self.0.lock();
        *count += 1;
        if last.is_some_and(|last| last.elapsed() < QUIET) {
            return None;
        }
        *last = Some(Instant::now());
        Some(std::mem::take(count))
    }
}
