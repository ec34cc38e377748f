//! One name is asked once: answers come from the cache, or from a query that all askers share.

use std::{
    collections::hash_map::Entry,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    Answer, Failure, Kind, Question,
    cache::Cache,
    upstream::{QueryResult, Upstream},
};
use crate::{
    config::section::dns::{DnsSettings, Servers},
    telemetry::metrics::{DnsMetrics, QueryMetrics},
};

/// Past this many distinct queries, a look-up fails at once.
pub const MAX_OUTSTANDING: usize = 50_000;

struct Shared {
    cache: Cache,
    /// The queries on the wire, each with those who wait for it.
    pending: HashMap<Question, Vec<oneshot::Sender<Answer>>>,
    /// `None` stands for those of resolv.conf, whichever they are at the time.
    upstreams: HashMap<Option<Vec<SocketAddr>>, Arc<Upstream>>,
    timeout: Duration,
}

pub struct Resolver {
    shared: Mutex<Shared>,
    metrics: DnsMetrics,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    Cached,
    /// Neither read from the cache nor put into it.
    Live,
}

enum QueryRole<'a> {
    Done(Answer),
    Follower(oneshot::Receiver<Answer>),
    Leader(PendingQuery<'a>),
}

impl Resolver {
    pub fn new(settings: &DnsSettings, metrics: DnsMetrics) -> Self {
        let cache = Cache::new(settings.cache_size, settings.max_ttl);
        let shared = Shared {
            cache,
            pending: HashMap::default(),
            upstreams: HashMap::default(),
            timeout: settings.timeout,
        };
        Self { shared: Mutex::new(shared), metrics }
    }

    /// The same servers always give the same upstream, and with it the same cached answers.
    pub fn upstream(&self, servers: &Servers) -> Arc<Upstream> {
        let key = (!servers.from_system).then(|| servers.addresses.clone());
        let create = || Arc::new(Upstream::new(&servers.addresses));
        self.shared.lock().upstreams.entry(key).or_insert_with(create).clone()
    }

    /// Takes on new settings, and keeps the cached answers that they allow.
    pub fn reconfigure(&self, settings: &DnsSettings) {
        let mut shared = self.shared.lock();
        shared.timeout = settings.timeout;
        shared.cache.resize(settings.cache_size, settings.max_ttl);
        shared.upstreams.retain(|_, upstream| Arc::strong_count(upstream) > 1);
        self.metrics.cache_entries.set(shared.cache.len() as i64);
    }

    pub fn forget(&self, upstream: &Upstream, zone: &str) {
        let mut shared = self.shared.lock();
        shared.cache.forget(&upstream.question(Kind::A, zone));
        self.metrics.cache_entries.set(shared.cache.len() as i64);
    }

    pub fn evict(&self, question: &Question) {
        self.shared.lock().cache.remove(question);
    }

    pub fn timeout(&self) -> Duration {
        self.shared.lock().timeout
    }

    pub fn cached(&self, question: &Question) -> Option<Answer> {
        self.shared.lock().cache.get(question).inspect(|_| self.metrics.cache_hits.inc())
    }

    pub async fn resolve(
        &self,
        upstream: &Upstream,
        question: &Question,
        freshness: Freshness,
        metrics: &QueryMetrics,
    ) -> Answer {
        loop {
            match self.role(question, freshness) {
                QueryRole::Done(answer) => return answer,
                QueryRole::Leader(query) => return query.finish(self.ask(upstream, question, metrics).await),
                // If the leader was cancelled, someone else has to take over.
                QueryRole::Follower(answer) => {
                    if let Ok(answer) = answer.await {
                        return answer;
                    }
                }
            }
        }
    }

    async fn ask(&self, upstream: &Upstream, question: &Question, metrics: &QueryMetrics) -> QueryResult {
        let began = Instant::now();
        let result = upstream.exchange(question, self.timeout(), &metrics.sent).await;
        metrics.duration.observe(began.elapsed().as_secs_f64());
        result
    }

    fn role<'a>(&'a self, question: &'a Question, freshness: Freshness) -> QueryRole<'a> {
        if freshness == Freshness::Cached
            && let Some(answer) = self.cached(question)
        {
            return QueryRole::Done(answer);
        }
        let mut shared = self.shared.lock();
        let full = shared.pending.len() >= MAX_OUTSTANDING;
        match shared.pending.entry(question.clone()) {
            Entry::Occupied(mut query) => {
                let (sender, receiver) = oneshot::channel();
                query.get_mut().push(sender);
                QueryRole::Follower(receiver)
            }
            Entry::Vacant(_) if full => {
                self.metrics.overloads.inc();
                QueryRole::Done(Answer::local(Err(Failure::Overloaded)))
            }
            Entry::Vacant(query) => {
                query.insert(Vec::new());
                QueryRole::Leader(PendingQuery { resolver: self, question, freshness, result: None })
            }
        }
    }
}

/// The leader's duty to the followers, which it keeps even if it is cancelled.
struct PendingQuery<'a> {
    resolver: &'a Resolver,
    question: &'a Question,
    freshness: Freshness,
    result: Option<Answer>,
}

impl PendingQuery<'_> {
    fn finish(mut self, QueryResult { result, via }: QueryResult) -> Answer {
        let (records, ttl) = match result {
            Ok(response) => (Ok(response.records), response.ttl),
            Err(failure) => (Err(failure), Duration::ZERO),
        };
        let answer = Answer { records, via, answered_at: Instant::now(), ttl };
        self.result = Some(answer.clone());
        answer
    }
}

impl Drop for PendingQuery<'_> {
    fn drop(&mut self) {
        let mut shared = self.resolver.shared.lock();
        let followers = shared.pending.remove(self.question).unwrap_or_default();
        let Some(answer) = self.result.take() else { return };
        if self.freshness == Freshness::Cached {
            shared.cache.insert(self.question.clone(), &answer);
            self.resolver.metrics.cache_entries.set(shared.cache.len() as i64);
        }
        for follower in followers {
            let _ = follower.send(answer.clone());
        }
    }
}
