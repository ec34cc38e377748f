//! The edge towards the MTA: sockets, the milter protocol, and its events turned into a checker's session.

mod callbacks;
mod connection;
mod forged_headers;
mod frames;
mod journal;
mod listener;
mod macros;
pub mod socket;
mod stream;

use std::{io, sync::Arc, time::Duration};

use indymilter::Callbacks;
use parking_lot::Mutex;
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep},
};

use crate::engine::Current;
use listener::Acceptor;
use socket::Listener;

/// How long a connection that is between messages may still start one when the daemon stops.
const LAST_CHANCE: Duration = Duration::from_secs(2);
const DRAIN_POLL: Duration = Duration::from_millis(10);

pub struct Server {
    /// Emptied to stop listening.
    listeners: Arc<Mutex<Vec<Listener>>>,
    current: Current,
}

impl Server {
    pub fn new(listeners: Vec<Listener>, current: Current) -> Self {
        Self { listeners: Arc::new(Mutex::new(listeners)), current }
    }

    /// Serves the MTA until `shutdown` completes. It keeps no more than `descriptors` connections open.
    pub async fn serve(&self, descriptors: usize, shutdown: impl Future) -> io::Result<()> {
        self.serve_with(callbacks::new(self.current.clone()), descriptors, shutdown).await
    }

    async fn serve_with(
        &self,
        callbacks: Callbacks<callbacks::Negotiated>,
        descriptors: usize,
        shutdown: impl Future,
    ) -> io::Result<()> {
        let acceptor = Acceptor::new(self.listeners.clone(), self.current.clone(), descriptors);
        let config = indymilter::Config {
            // At its own limit indymilter would leave the MTA hanging, so the acceptor enforces ours.
            max_connections: Semaphore::MAX_PERMITS,
            connection_timeout: self.current.borrow().config.milter.idle_timeout,
            ..<_>::default()
        };
        indymilter::run(acceptor, callbacks, config, shutdown).await
    }

    /// Stops listening, and returns once the messages in flight have their verdicts.
    pub async fn drain(&self) {
        self.listeners.lock().clear();
        let metrics = self.current.borrow().metrics.connections.clone();
        let began = Instant::now();
        while metrics.messages.get() > 0 || (metrics.active.get() > 0 && began.elapsed() < LAST_CHANCE) {
            sleep(DRAIN_POLL).await;
        }
    }
}

#[cfg(test)]
mod tests;
