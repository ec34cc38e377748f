//! Keeps a burst of queries from overflowing the name server's socket, where each loss costs a retry.

use std::time::Duration;

use tokio::{
    sync::{Mutex, Semaphore},
    time::{Instant, timeout, timeout_at},
};

/// Fewer datagrams than the default receive buffer of a Linux socket holds.
const BURST: usize = 100;
/// After this long the server has surely read the last burst, and is merely slow to answer it.
const PATIENCE: Duration = Duration::from_millis(20);

/// Lets a burst through, then one query for each reply, or a new burst if none comes.
pub struct Pacer {
    credit: Semaphore,
    /// Only the first in line runs a timer.
    line: Mutex<()>,
}

impl Pacer {
    pub fn new() -> Self {
        Self { credit: Semaphore::new(BURST), line: Mutex::new(()) }
    }

    /// Returns false if the turn does not come by `deadline`.
    pub async fn admit(&self, deadline: Instant) -> bool {
        if self.line.try_lock().is_ok_and(|_| self.credit.try_acquire().map(|permit| permit.forget()).is_ok())
        {
            return true;
        }
        // Boxed, so that the many queries that need not wait stay small.
        Box::pin(timeout_at(deadline, self.wait())).await.is_ok()
    }

    async fn wait(&self) {
        let _first = self.line.lock().await;
        match timeout(PATIENCE, self.credit.acquire()).await {
            Ok(Ok(permit)) => permit.forget(),
            _ => self.credit.add_permits(BURST - 1),
        }
    }

    pub fn replied(&self) {
        if self.credit.available_permits() < BURST {
            self.credit.add_permits(1);
        }
    }
}
