//! Asks a set of name servers, in order, within one deadline: retries, failover and TCP fallback.

use std::{
    future::poll_fn,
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
use tokio::time::{Instant, timeout_at};

use super::{
    Failure, Kind, Question, UpstreamId, Via,
    pacer::Pacer,
    server::Server,
    socket::Attempt,
    wire::{RecordSet, Request, ServerReply},
};

/// How a query ended.
pub struct QueryResult {
    pub result: Result<RecordSet, Failure>,
    pub via: Option<Via>,
}

pub struct Upstream {
    id: UpstreamId,
    servers: Mutex<Arc<[Arc<Server>]>>,
    pacer: Pacer,
}

impl Upstream {
    /// `servers` may not be empty.
    pub(super) fn new(servers: &[SocketAddr]) -> Self {
        static NEXT_ID: AtomicU32 = AtomicU32::new(0);
        Self {
            id: UpstreamId(NEXT_ID.fetch_add(1, Ordering::Relaxed)),
            servers: Mutex::new(servers.iter().copied().map(Server::new).collect()),
            pacer: Pacer::new(),
        }
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.servers.lock().iter().map(|server| server.address).collect()
    }

    /// Queries that are under way keep the old servers.
    pub fn replace(&self, servers: &[SocketAddr]) {
        *self.servers.lock() = servers.iter().copied().map(Server::new).collect();
    }

    pub fn question(&self, kind: Kind, name: &str) -> Question {
        Question { upstream: self.id, kind, name: name.into() }
    }

    /// `sent` counts what goes on the wire.
    pub(super) async fn exchange(
        &self,
        question: &Question,
        timeout: Duration,
        sent: &IntCounter,
    ) -> QueryResult {
        let unsent = |failure| QueryResult { result: Err(failure), via: None };
        let Some(request) = Request::new(question) else { return unsent(Failure::Unusable) };
        let deadline = Instant::now() + timeout;
        // Retries are spread as their first attempts were, and need no pacing of their own.
        let Some(admitted) = self.pacer.admit(deadline).await else { return unsent(Failure::Overloaded) };
        let servers = self.servers.lock().clone();
        let mut query = Query {
            question,
            request: Arc::new(request),
            interval: retry_interval(timeout, servers.len()),
            servers,
            deadline,
            sent,
            attempts: Vec::with_capacity(1),
            failures: Vec::new(),
        };
        while let Some(index) = query.next_server() {
            let Some((from, reply)) = query.ask(index).await else { continue };
            self.pacer.replied(admitted);
            match query.conclude(from, reply).await {
                Ok(response) => return QueryResult { result: Ok(response), via: Some(query.via(from)) },
                Err(failure) => query.give_up_on(from, failure),
            }
        }
        query.failure()
    }
}

/// Gives every server a turn. Retries cost quota, so one server alone is not asked again too soon.
fn retry_interval(timeout: Duration, servers: usize) -> Duration {
    let patient = (timeout / 3).max((timeout / 2).min(Duration::from_millis(500)));
    patient.min(timeout / u32::try_from(servers).unwrap_or(u32::MAX))
}

/// One question on its way. Servers are known by their positions.
struct Query<'a> {
    question: &'a Question,
    request: Arc<Request>,
    servers: Arc<[Arc<Server>]>,
    interval: Duration,
    deadline: Instant,
    sent: &'a IntCounter,
    /// Earlier attempts stay open, since a slow answer is as good as any.
    attempts: Vec<(usize, Attempt)>,
    /// The servers that are not asked again.
    failures: Vec<(usize, Failure)>,
}

impl Query<'_> {
    fn via(&self, index: usize) -> Via {
        Via { server: self.servers[index].address, fallback: index > 0 }
    }

    fn candidates(&self) -> impl Iterator<Item = usize> {
        (0..self.servers.len()).filter(|index| !self.failures.iter().any(|(failed, _)| failed == index))
    }

    /// The first server that is not silent. If all are silent, the one that was asked least often, and of those the one that replied last.
    fn next_server(&self) -> Option<usize> {
        if Instant::now() >= self.deadline {
            return None;
        }
        let order = |&index: &usize| {
            let asked = self.attempts.iter().filter(|(asked, _)| *asked == index).count();
            (asked, std::cmp::Reverse(self.servers[index].last_reply()))
        };
        let responsive = self.candidates().find(|&index| !self.servers[index].is_silent());
        responsive.or_else(|| self.candidates().min_by_key(order))
    }

    /// Sends the question, and waits one interval for a reply to this attempt or an earlier one.
    async fn ask(&mut self, index: usize) -> Option<(usize, ServerReply)> {
        let asked_at = Instant::now();
        match self.servers[index].send(&self.request) {
            Ok(attempt) => self.attempts.push((index, attempt)),
            Err(failure) => return Some((index, ServerReply::Complete(Err(failure)))),
        }
        self.sent.inc();
        let end = asked_at + self.interval;
        if self.servers.len() == 1 {
            return self.reply_by(end).await;
        }
        if let Some(reply) = self.reply_by(asked_at + self.interval / 3).await {
            return Some(reply);
        }
        let server = self.servers[index].clone();
        if !server.has_replied_since(asked_at) {
            server.check_alive(self.question);
        }
        let reply = self.reply_by(end).await;
        let had_its_full_time = end <= self.deadline;
        if reply.is_none() && had_its_full_time && !server.has_replied_since(asked_at) {
            server.pass_over(self.question);
        }
        reply
    }

    /// The first reply to any attempt, with the server that gave it.
    async fn reply_by(&mut self, time: Instant) -> Option<(usize, ServerReply)> {
        let next = poll_fn(|cx| {
            let attempts = self.attempts.iter_mut();
            let mut replies = attempts.map(|(index, attempt)| attempt.poll(cx).map(|reply| (*index, reply)));
            replies.find(Poll::is_ready).unwrap_or(Poll::Pending)
        });
        timeout_at(time.min(self.deadline), next).await.ok()
    }

    async fn conclude(&self, from: usize, reply: ServerReply) -> Result<RecordSet, Failure> {
        let server = &self.servers[from];
        match reply {
            ServerReply::Complete(Err(Failure::Unreachable)) if self.servers.len() > 1 => {
                server.pass_over(self.question)
            }
            ServerReply::Complete(Err(Failure::Unreachable | Failure::Overloaded)) => {}
            _ => server.note_reply(),
        }
        if let ServerReply::Complete(result) = reply {
            return result;
        }
        // A server whose TCP hangs must leave time for the others.
        let is_last = self.candidates().count() == 1;
        let limit = if is_last { self.deadline } else { self.deadline.min(Instant::now() + self.interval) };
        self.sent.inc();
        match Box::pin(timeout_at(limit, server.ask_over_tcp(&self.request))).await {
            Ok(Ok(Some(ServerReply::Complete(result)))) => result,
            Ok(_) => Err(Failure::Unusable),
            Err(_) => Err(Failure::Timeout),
        }
    }

    fn give_up_on(&mut self, server: usize, failure: Failure) {
        self.attempts.retain(|&(index, _)| index != server);
        self.failures.push((server, failure));
    }

    /// The failure of the first server that could be reached, or else of the first server. The later ones are only fallbacks.
    fn failure(&self) -> QueryResult {
        let unanswered = self.attempts.iter().map(|&(index, _)| (index, Failure::Timeout));
        let all = self.failures.iter().copied().chain(unanswered);
        let reached = all.clone().filter(|&(_, failure)| failure != Failure::Unreachable);
        let first = reached.min_by_key(|&(index, _)| index).or(all.min_by_key(|&(index, _)| index));
        QueryResult {
            result: Err(first.map_or(Failure::Timeout, |(_, failure)| failure)),
            via: first.map(|(index, _)| self.via(index)),
        }
    }
}
