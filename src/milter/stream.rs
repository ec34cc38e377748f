//! The MTA's connection as indymilter sees it: mended, counted, and reported if it breaks.
//!
//! indymilter tells nobody why a session ended, so the cause is worked out here.

use std::{
    io,
    mem::MaybeUninit,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Sleep, sleep},
};
use tracing::warn;

use super::frames::Frames;
use crate::telemetry::{metrics::ConnectionMetrics, throttle::Throttle};

/// An MTA negotiates at once, so a peer that stays silent this long is none.
const GREETING: Duration = Duration::from_secs(10);

/// Add a header, change one, and quarantine.
const CHANGES: [u8; 3] = *b"hmq";
const MAX_HELD: usize = 4096;

/// What all connections report to.
pub struct Census {
    pub metrics: ConnectionMetrics,
    broken: Throttle,
}

impl Census {
    pub fn new(metrics: ConnectionMetrics) -> Self {
        Self { metrics, broken: Throttle::default() }
    }
}

pub struct MilterStream<S> {
    socket: S,
    frames: Frames,
    /// Mended input that indymilter has not read yet.
    ready: Vec<u8>,
    /// Frames for the MTA. The first `held` bytes are changes that wait for their reply.
    unsent: Vec<u8>,
    held: usize,
    is_sending: bool,
    /// How the MTA's side ended, if it did.
    end: Option<Result<(), &'static str>>,
    greeting: Option<Pin<Box<Sleep>>>,
    census: Arc<Census>,
}

impl<S> MilterStream<S> {
    pub fn new(socket: S, census: Arc<Census>) -> Self {
        census.metrics.active.inc();
        Self {
            socket,
            frames: Frames::default(),
            ready: Vec::new(),
            unsent: Vec::new(),
            held: 0,
            is_sending: false,
            end: None,
            greeting: Some(Box::pin(sleep(GREETING))),
            census,
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for MilterStream<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        output: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        while this.ready.is_empty() && this.end.is_none() {
            let mut scratch = [MaybeUninit::uninit(); 8192];
            let mut input = ReadBuf::uninit(&mut scratch);
            let Poll::Ready(result) = Pin::new(&mut this.socket).poll_read(cx, &mut input) else {
                ready!(this.greeting.as_mut().map_or(Poll::Pending, |deadline| deadline.as_mut().poll(cx)));
                this.end = Some(Err("the peer did not negotiate"));
                break;
            };
            this.end = match input.filled() {
                [_, ..] if result.is_ok() => this.frames.feed(input.filled(), &mut this.ready).err().map(Err),
                _ if this.frames.at_boundary() => Some(Ok(())),
                _ => Some(Err("the peer hung up inside a frame")),
            };
        }
        if this.frames.count > 1 || (this.frames.count == 1 && this.frames.at_boundary()) {
            this.greeting = None;
        }
        let count = this.ready.len().min(output.remaining());
        output.put_slice(this.ready.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for MilterStream<S> {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.unsent.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    /// indymilter flushes each frame. Changes to a message wait for the reply that follows them, so that the MTA is woken once.
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.unsent.get(this.held + 4).is_some_and(|command| CHANGES.contains(command))
            && this.unsent.len() < MAX_HELD
            && !this.is_sending
        {
            this.held = this.unsent.len();
            return Poll::Ready(Ok(()));
        }
        (this.held, this.is_sending) = (0, true);
        while !this.unsent.is_empty() {
            match ready!(Pin::new(&mut this.socket).poll_write(cx, &this.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => drop(this.unsent.drain(..count)),
            }
        }
        this.is_sending = false;
        Pin::new(&mut this.socket).poll_flush(cx)
    }

    /// The socket is closed right after this, which says the same with one system call less.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl<S> Drop for MilterStream<S> {
    fn drop(&mut self) {
        self.census.metrics.active.dec();
        let cause = match self.end {
            Some(Err(cause)) => cause,
            None if !self.frames.quit => {
                "a malformed event, an idle peer, a failed write, or the daemon's stop"
            }
            _ => return,
        };
        self.census.metrics.broken.inc();
        if let Some(times) = self.census.broken.pass() {
            warn!(cause, times, "broken milter connection");
        }
    }
}
