//! The MTA's connection as indymilter sees it: fixed, counted, and reported if it breaks.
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

/// An MTA negotiates at once, so a peer that stays silent this long is not an MTA.
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(10);

/// Add a header, change one, and quarantine.
const CHANGES: [u8; 3] = *b"hmq";
const MAX_BUFFERED: usize = 4096;
/// A frame starts with its length, and then has its command.
const LENGTH_BYTES: usize = 4;

/// What all connections report to.
pub struct ConnectionStats {
    pub metrics: ConnectionMetrics,
    broken: Throttle,
}

impl ConnectionStats {
    pub fn new(metrics: ConnectionMetrics) -> Self {
        Self { metrics, broken: Throttle::default() }
    }
}

/// How the MTA's side of the connection ended.
enum End {
    Closed,
    Broken(&'static str),
}

pub struct MilterStream<S> {
    socket: S,
    frames: Frames,
    /// Fixed input that indymilter has not read yet.
    unread: Vec<u8>,
    /// Frames for the MTA. The first `buffered_changes` bytes are changes that wait for their reply.
    unsent: Vec<u8>,
    buffered_changes: usize,
    is_sending: bool,
    end: Option<End>,
    negotiation_deadline: Option<Pin<Box<Sleep>>>,
    stats: Arc<ConnectionStats>,
}

impl<S> MilterStream<S> {
    pub fn new(socket: S, stats: Arc<ConnectionStats>) -> Self {
        stats.metrics.active.inc();
        Self {
            socket,
            frames: Frames::default(),
            unread: Vec::new(),
            unsent: Vec::new(),
            buffered_changes: 0,
            is_sending: false,
            end: None,
            negotiation_deadline: Some(Box::pin(sleep(NEGOTIATION_TIMEOUT))),
            stats,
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
        while this.unread.is_empty() && this.end.is_none() {
            let mut scratch = [MaybeUninit::uninit(); 8192];
            let mut input = ReadBuf::uninit(&mut scratch);
            let Poll::Ready(result) = Pin::new(&mut this.socket).poll_read(cx, &mut input) else {
                ready!(
                    this.negotiation_deadline
                        .as_mut()
                        .map_or(Poll::Pending, |deadline| deadline.as_mut().poll(cx))
                );
                this.end = Some(End::Broken("the peer did not negotiate"));
                break;
            };
            if result.is_ok() && !input.filled().is_empty() {
                if let Err(cause) = this.frames.feed(input.filled(), &mut this.unread) {
                    this.end = Some(End::Broken(cause));
                }
            } else if this.frames.at_boundary() {
                this.end = Some(End::Closed);
            } else {
                this.end = Some(End::Broken("the peer hung up inside a frame"));
            }
        }
        let has_negotiated = this.frames.count > 1 || (this.frames.count == 1 && this.frames.at_boundary());
        if has_negotiated {
            this.negotiation_deadline = None;
        }
        let count = this.unread.len().min(output.remaining());
        output.put_slice(this.unread.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for MilterStream<S> {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.unsent.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    /// indymilter flushes each frame. Here, changes to a message wait for the reply that follows them, so that one
    /// write carries both. With `add_header`, that saves just over 5% of the processor time for a connection.
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let is_change = this
            .unsent
            .get(this.buffered_changes + LENGTH_BYTES)
            .is_some_and(|command| CHANGES.contains(command));
        if is_change && this.unsent.len() < MAX_BUFFERED && !this.is_sending {
            this.buffered_changes = this.unsent.len();
            return Poll::Ready(Ok(()));
        }
        this.buffered_changes = 0;
        this.is_sending = true;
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
        self.stats.metrics.active.dec();
        let cause = match self.end {
            Some(End::Broken(cause)) => cause,
            None if !self.frames.quit => {
                "a malformed event, an idle peer, a failed write, or the daemon's stop"
            }
            _ => return,
        };
        self.stats.metrics.broken.inc();
        if let Some(times) = self.stats.broken.pass() {
            warn!(cause, times, "broken milter connection");
        }
    }
}
