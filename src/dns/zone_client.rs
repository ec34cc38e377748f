//! The way to one zone: its servers, its key, and the meter of its quota.

use std::sync::Arc;

use super::{Answer, Freshness, Kind, Question, Resolver, Upstream};
use crate::{policy::zone::Zone, telemetry::metrics::QueryMetrics};

#[derive(Clone)]
pub struct ZoneClient {
    pub resolver: Arc<Resolver>,
    pub upstream: Arc<Upstream>,
    pub zone: Zone,
    pub metrics: QueryMetrics,
}

impl ZoneClient {
    fn question(&self, kind: Kind, labels: &str) -> Question {
        self.upstream.question(kind, &self.zone.query_name(labels))
    }

    pub fn cached(&self, kind: Kind, labels: &str) -> Option<Answer> {
        self.resolver.cached(&self.question(kind, labels))
    }

    pub async fn ask(&self, kind: Kind, labels: &str, freshness: Freshness) -> Answer {
        self.resolver.resolve(&self.upstream, &self.question(kind, labels), freshness, &self.metrics).await
    }

    pub fn evict(&self, labels: &str) {
        self.resolver.evict(&self.question(Kind::A, labels));
    }

    /// Drops the zone's cached answers.
    pub fn forget(&self) {
        self.resolver.forget(&self.upstream, &self.zone.query_name(""));
    }

    /// Whether both get their answers from the same place.
    pub fn is_same(&self, other: &Self) -> bool {
        self.zone == other.zone && Arc::ptr_eq(&self.upstream, &other.upstream)
    }
}
