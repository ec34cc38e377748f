//! Accepts the MTA's connections. It never returns an error, because one would end `indymilter::run`.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::time::{Sleep, sleep};
use tracing::warn;

use super::{
    socket::{Listener, Stream},
    stream::{Census, MilterStream},
};
use crate::{checker::Engine, telemetry::throttle::Throttle};

const BACK_OFF: Duration = Duration::from_millis(50);

pub struct Acceptor {
    listeners: Vec<Listener>,
    engine: Arc<Engine>,
    census: Arc<Census>,
    pause: Option<Pin<Box<Sleep>>>,
    errors: Throttle,
    refusals: Throttle,
}

impl Acceptor {
    pub fn new(listeners: Vec<Listener>, engine: Arc<Engine>) -> Self {
        let census = Arc::new(Census::new(engine.metrics.connections.clone()));
        Self {
            listeners,
            engine,
            census,
            pause: None,
            errors: Throttle::default(),
            refusals: Throttle::default(),
        }
    }

    fn poll_any(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        // Taking turns keeps a busy socket from starving the others.
        if !self.listeners.is_empty() {
            self.listeners.rotate_left(1);
        }
        self.listeners
            .iter()
            .map(|listener| listener.poll_accept(cx))
            .find(Poll::is_ready)
            .unwrap_or(Poll::Pending)
    }

    fn has_room(&self) -> bool {
        let (metrics, limit) = (&self.census.metrics, self.engine.config.milter.max_connections);
        metrics.total.inc();
        if metrics.active.get() < limit as i64 {
            return true;
        }
        metrics.refused.inc();
        if let Some(times) = self.refusals.pass() {
            warn!(limit, times, "too many connections; new ones are closed; raise [milter] max_connections");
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
