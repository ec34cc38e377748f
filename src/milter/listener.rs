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
    stream::{Census, MilterStream},
};
use crate::telemetry::throttle::Throttle;

const BACK_OFF: Duration = Duration::from_millis(50);

pub struct Acceptor {
    listeners: Arc<Mutex<Vec<Listener>>>,
    current: Current,
    descriptors: usize,
    census: Arc<Census>,
    pause: Option<Pin<Box<Sleep>>>,
    errors: Throttle,
    refusals: Throttle,
}

impl Acceptor {
    pub fn new(listeners: Arc<Mutex<Vec<Listener>>>, current: Current, descriptors: usize) -> Self {
        let census = Arc::new(Census::new(current.borrow().metrics.connections.clone()));
        let (errors, refusals) = Default::default();
        Self { listeners, current, descriptors, census, pause: None, errors, refusals }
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

    fn has_room(&self) -> bool {
        let (metrics, limit) =
            (&self.census.metrics, self.current.borrow().config.milter.max_connections.min(self.descriptors));
        metrics.total.inc();
        if metrics.active.get() < limit as i64 {
            return true;
        }
        metrics.refused.inc();
        if let Some(times) = self.refusals.pass() {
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
                Ok(stream) if self.has_room() => {
                    return Poll::Ready(Ok(MilterStream::new(stream, self.census.clone())));
                }
                Ok(_) => {}
                Err(error) => {
                    self.census.metrics.accept_errors.inc();
                    if let Some(times) = self.errors.pass() {
                        warn!(%error, times, "cannot accept a connection; if files ran out, raise their limit");
                    }
                    self.pause = Some(Box::pin(sleep(BACK_OFF)));
                }
            }
        }
    }
}
