//! Accepts the MTA's connections. It never returns an error, because one would end `indymilter::run`.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Sleep, sleep};
use tracing::warn;

use super::{
    Current,
    socket::{Listener, Stream},
    stream::{ConnectionStats, MilterStream},
};
use crate::telemetry::throttle::Throttle;

const BACK_OFF: Duration = Duration::from_millis(50);

pub struct Acceptor {
    listeners: Arc<Mutex<Vec<Listener>>>,
    current: Current,
    descriptors: usize,
    stats: Arc<ConnectionStats>,
    pause: Option<Pin<Box<Sleep>>>,
    errors: Throttle,
    warnings: Throttle,
}

impl Acceptor {
    pub fn new(listeners: Arc<Mutex<Vec<Listener>>>, current: Current, descriptors: usize) -> Self {
        let stats = Arc::new(ConnectionStats::new(current.borrow().metrics.connections.clone()));
        Self {
            listeners,
            current,
            descriptors,
            stats,
            pause: None,
            errors: Throttle::default(),
            warnings: Throttle::default(),
        }
    }

    fn poll_any(&self, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        let mut listeners = self.listeners.lock();
        // Taking turns keeps a busy socket from starving the others.
        if !listeners.is_empty() {
            listeners.rotate_left(1);
        }
        listeners
            .iter()
            .map(|listener| listener.poll_accept(cx))
            .find(Poll::is_ready)
            .unwrap_or(Poll::Pending)
    }

    fn is_below_limit(&self) -> bool {
        let metrics = &self.stats.metrics;
        let limit = self.current.borrow().config.milter.max_connections.min(self.descriptors);
        metrics.total.inc();
        if metrics.active.get() < limit as i64 {
            return true;
        }
        metrics.refused.inc();
        if let Some(times) = self.warnings.pass() {
            warn!(
                limit,
                times,
                "too many connections; new ones are closed; raise max_connections or the limit on open files"
            );
        }
        false
    }
}

impl indymilter::Listener for Acceptor {
    type Io = MilterStream<Stream>;

    fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Self::Io>> {
        loop {
            if let Some(pause) = &mut self.pause {
                ready!(pause.as_mut().poll(cx));
                self.pause = None;
            }
            match ready!(self.poll_any(cx)) {
                Ok(stream) if self.is_below_limit() => {
                    return Poll::Ready(Ok(MilterStream::new(stream, self.stats.clone())));
                }
                Ok(_) => {}
                Err(error) => {
                    self.stats.metrics.accept_errors.inc();
                    if let Some(times) = self.errors.pass() {
                        warn!(%error, times, "cannot accept a connection; if the limit on open files is reached, raise it");
                    }
                    self.pause = Some(Box::pin(sleep(BACK_OFF)));
                }
            }
        }
    }
}
