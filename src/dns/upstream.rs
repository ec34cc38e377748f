//! Asks a set of name servers, in order, within one deadline: retries, failover and TCP fallback.

use std::{
    future::poll_fn,
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    task::Poll,
    time::Duration,
};

use parking_lot::Mutex;
use prometheus::IntCounter;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout_at},
};

use super::{
    Failure, Kind, Question,
    channel::{Attempt, Channel},
    pacer::Pacer,
    wire::{Reply, Request, Response},
};

/// How long a silent server is passed over before it gets another chance.
const AVOID: Duration = Duration::from_secs(30);

/// Keeps the answers of different servers apart in the cache.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct UpstreamId(u32);

#[derive(Default)]
struct ServerState {
    channel: Option<Arc<Channel>>,
    last_heard: Option<Instant>,
    avoid_until: Option<Instant>,
}

struct Server {
    address: SocketAddr,
    state: Mutex<ServerState>,
}

impl Server {
    fn send(&self, request: &Arc<Request>) -> Result<Attempt, Failure> {
        let mut state = self.state.lock();
        // Out of descriptors, the old socket has to serve a little longer.
        if state.channel.as_ref().is_none_or(|channel| channel.is_spent())
            && let Ok(channel) = Channel::open(self.address)
        {
            state.channel = Some(channel);
        }
        state.channel.clone().ok_or(Failure::Unreachable)?.send(request)
    }

    fn heard(&self) {
        let mut state = self.state.lock();
        (state.last_heard, state.avoid_until) = (Some(Instant::now()), None);
    }

    /// A server that answered anything else meanwhile is fine: it is the list that is slow.
    fn missed(&self, asked_at: Instant) {
        let mut state = self.state.lock();
        if state.last_heard.is_none_or(|heard| heard < asked_at) {
            state.avoid_until = Some(Instant::now() + AVOID);
        }
    }

    async fn ask_over_tcp(&self, request: &Request) -> io::Result<Option<Reply>> {
        let id: u16 = rand::random();
        let packet = request.packet(id);
        let mut stream = TcpStream::connect(self.address).await?;
        stream.write_all(&[&(packet.len() as u16).to_be_bytes()[..], &packet].concat()).await?;
        let mut reply = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut reply).await?;
        Ok(request.read_reply(&reply).filter(|_| reply.starts_with(&id.to_be_bytes())))
    }
}

pub struct Upstream {
    id: UpstreamId,
    servers: Vec<Server>,
    pacer: Pacer,
}

impl Upstream {
    /// `servers` may not be empty.
    pub(super) fn new(servers: &[SocketAddr]) -> Self {
        static NEXT_ID: AtomicU32 = AtomicU32::new(0);
        // Opened now, so that look-ups still work when connections have used up all descriptors.
        let server = |&address| {
            let state = ServerState { channel: Channel::open(address).ok(), ..ServerState::default() };
            Server { address, state: Mutex::new(state) }
        };
        Self {
            id: UpstreamId(NEXT_ID.fetch_add(1, Ordering::Relaxed)),
            servers: servers.iter().map(server).collect(),
            pacer: Pacer::new(),
        }
    }

    pub fn question(&self, kind: Kind, name: &str) -> Question {
        Question { upstream: self.id, kind, name: name.into() }
    }

    /// The first server that is not being avoided, or else the one that spoke last.
    fn first_choice(&self, now: Instant) -> usize {
        let states = || self.servers.iter().map(|server| server.state.lock());
        let usable = states().position(|state| state.avoid_until.is_none_or(|until| until <= now));
        let last_heard =
            || states().map(|state| state.last_heard).enumerate().rev().max_by_key(|&(_, heard)| heard);
        usable.or_else(|| last_heard().map(|(index, _)| index)).unwrap_or(0)
    }

    /// Gives every server a turn. Retries cost quota, so one server alone is not asked again too soon.
    fn retry_interval(&self, timeout: Duration) -> Duration {
        let patient = (timeout / 3).max((timeout / 2).min(Duration::from_millis(500)));
        patient.min(timeout / u32::try_from(self.servers.len()).unwrap_or(u32::MAX))
    }

    /// `sent` counts what goes on the wire.
    pub(super) async fn exchange(
        &self,
        question: &Question,
        timeout: Duration,
        sent: &IntCounter,
    ) -> Result<Response, Failure> {
        let request = Arc::new(Request::new(question).ok_or(Failure::Unusable)?);
        let now = Instant::now();
        let (deadline, interval) = (now + timeout, self.retry_interval(timeout));
        // Earlier attempts stay open, since a slow answer is as good as any.
        let mut attempts = Vec::with_capacity(1);
        let mut failed = Vec::new();
        let mut failure = Failure::Timeout;
        // Retries are spread as their first attempts were, and need no pacing of their own.
        let admitted = self.pacer.admit(deadline).await.ok_or(Failure::Overloaded)?;
        for index in (0..self.servers.len()).cycle().skip(self.first_choice(now)) {
            if failed.contains(&index) {
                continue;
            }
            let asked_at = Instant::now();
            let (from, reply) = match self.servers[index].send(&request) {
                Ok(attempt) => {
                    sent.inc();
                    attempts.push((index, attempt));
                    match timeout_at(deadline.min(asked_at + interval), next_reply(&mut attempts)).await {
                        Ok(reply) => reply,
                        Err(_) => {
                            self.servers[index].missed(asked_at);
                            if Instant::now() >= deadline {
                                return Err(Failure::Timeout);
                            }
                            continue;
                        }
                    }
                }
                Err(failure) => (index, Reply::Complete(Err(failure))),
            };
            self.pacer.replied(admitted);
            // A server whose TCP hangs must leave time for the others.
            let limit = if failed.len() + 1 < self.servers.len() {
                deadline.min(Instant::now() + interval)
            } else {
                deadline
            };
            match self.conclude(from, reply, &request, limit, sent).await {
                Ok(response) => return Ok(response),
                Err(latest) => failure = latest,
            }
            attempts.retain(|&(index, _)| index != from);
            failed.push(from);
            if failed.len() == self.servers.len() || Instant::now() >= deadline {
                break;
            }
        }
        Err(failure)
    }

    async fn conclude(
        &self,
        from: usize,
        reply: Reply,
        request: &Request,
        deadline: Instant,
        sent: &IntCounter,
    ) -> Result<Response, Failure> {
        let server = &self.servers[from];
        match reply {
            Reply::Complete(Err(Failure::Unreachable)) => server.missed(Instant::now()),
            _ => server.heard(),
        }
        match reply {
            Reply::Complete(result) => result,
            Reply::Truncated => {
                sent.inc();
                match Box::pin(timeout_at(deadline, server.ask_over_tcp(request))).await {
                    Ok(Ok(Some(Reply::Complete(result)))) => result,
                    Ok(_) => Err(Failure::Unusable),
                    Err(_) => Err(Failure::Timeout),
                }
            }
        }
    }
}

/// The first reply to any of `attempts`, with the position of the server that gave it.
async fn next_reply(attempts: &mut [(usize, Attempt)]) -> (usize, Reply) {
    poll_fn(|cx| {
        let mut replies =
            attempts.iter_mut().map(|(index, attempt)| attempt.poll(cx).map(|reply| (*index, reply)));
        replies.find(Poll::is_ready).unwrap_or(Poll::Pending)
    })
    .await
}
