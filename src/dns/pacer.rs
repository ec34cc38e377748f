//! Keeps a burst of queries from overflowing the name server's socket, where each loss costs a retry.
//!
//! It costs processor time under load, but it prevents a fault. Without it, a burst of 5,000 connections loses
//! so many queries that look-ups fail, and listed clients pass.
//!
//! It limits the queries that the server may not have read yet, never those that it is working on: a query
//! counts as read once it, or a later one, has been answered, and in any case after a short time.

use std::{collections::VecDeque, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};

/// Fewer datagrams than the default receive buffer of a Linux socket holds.
const BURST: usize = 100;
/// A server that answers at once and falls silent has stalled, and gets this long to read on.
const FAST_SERVER_WAIT: Duration = Duration::from_millis(20);
/// A server that takes longer than that is asking others, and its silence says nothing.
const SLOW_SERVER_WAIT: Duration = Duration::from_millis(3);

struct Window {
    /// When each unread query was sent.
    unread: VecDeque<Instant>,
    read_within: Duration,
}

enum Admission {
    Granted(Instant),
    RetryAt(Instant),
}

pub struct Pacer {
    window: Mutex<Window>,
    /// Only the first in line runs a timer.
    line: tokio::sync::Mutex<()>,
    advanced: Notify,
}

impl Pacer {
    pub fn new() -> Self {
        let window = Window { unread: VecDeque::with_capacity(BURST), read_within: FAST_SERVER_WAIT };
        Self { window: Mutex::new(window), line: <_>::default(), advanced: Notify::new() }
    }

    fn enter(&self) -> Admission {
        let mut window = self.window.lock();
        let now = Instant::now();
        if window.unread.len() == BURST {
            let free_at = window.unread[0] + window.read_within;
            if now < free_at {
                return Admission::RetryAt(free_at);
            }
            window.unread.pop_front();
        }
        window.unread.push_back(now);
        Admission::Granted(now)
    }

    /// The time of admission, unless the turn does not come by `deadline`.
    pub async fn admit(&self, deadline: Instant) -> Option<Instant> {
        let nobody_waits = self.line.try_lock().is_ok();
        if nobody_waits && let Admission::Granted(now) = self.enter() {
            return Some(now);
        }
        // Boxed, so that the many queries that need not wait stay small.
        Box::pin(timeout_at(deadline, self.wait())).await.ok()
    }

    async fn wait(&self) -> Instant {
        let _first = self.line.lock().await;
        loop {
            let advanced = self.advanced.notified();
            match self.enter() {
                Admission::Granted(now) => return now,
                Admission::RetryAt(free_at) => drop(timeout_at(free_at, advanced).await),
            }
        }
    }

    pub fn replied(&self, admitted: Instant) {
        let mut window = self.window.lock();
        let read = window.unread.partition_point(|&sent| sent <= admitted);
        window.unread.drain(..read);
        window.read_within =
            if admitted.elapsed() > FAST_SERVER_WAIT { SLOW_SERVER_WAIT } else { FAST_SERVER_WAIT };
        self.advanced.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tokio::{task::JoinSet, time::sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_stalled_server_gets_one_burst_at_a_time() {
        let pacer = Pacer::new();
        let start = Instant::now();
        for query in 0..3 * BURST {
            assert_eq!(
                pacer.admit(start + FAST_SERVER_WAIT * 9).await,
                Some(start + FAST_SERVER_WAIT * (query / BURST) as u32)
            );
        }
    }

    #[tokio::test(start_paused = true)]
    async fn slow_and_uneven_answers_do_not_hold_back_a_flood() {
        let pacer = Arc::new(Pacer::new());
        let deadline = Instant::now() + Duration::from_secs(3);
        let query = |number: u64| {
            let pacer = pacer.clone();
            async move {
                let admitted = pacer.admit(deadline).await?;
                sleep(Duration::from_millis(21 + number * 7919 % 180)).await;
                pacer.replied(admitted);
                Some(())
            }
        };
        assert!((0..40_000).map(query).collect::<JoinSet<_>>().join_all().await.iter().all(Option::is_some));
    }
}
