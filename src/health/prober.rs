//! Asks a list for its test points. It remembers nothing, so the same answers always give the same result.

use std::sync::Arc;

use futures_util::future::{OptionFuture, join_all};

use super::{Fault, Findings, findings::PointAnswer};
use crate::{
    dns::{Freshness, Kind, Records, ZoneClient},
    policy::{
        ListId, Policy,
        list::List,
        probes::{CleanPoint, Shape, random_label},
    },
};

/// How many new names are tried, all at once, for a random name that is refused or unanswered. A client waits for a
/// hit's test. A probe can suspend the list, so it must fail only if nearly all queries do.
const RETRIES_FOR_HIT: usize = 1;
const RETRIES_FOR_PROBE: usize = 3;

/// Which clean points a test asks for.
#[derive(Clone, Copy)]
pub(super) enum Points {
    Random,
    All,
}

pub struct Prober {
    pub policy: Arc<Policy>,
    pub list: ListId,
    pub dns: ZoneClient,
}

impl Prober {
    pub fn list(&self) -> &List {
        &self.policy.lists[self.list]
    }

    pub(super) async fn ask(&self, labels: &str) -> PointAnswer {
        PointAnswer::of(self.list(), self.dns.ask(Kind::A, labels, Freshness::Live).await)
    }

    /// Asks for the name that `labels` makes of a random number. Of the answers for the retries, a listing counts first.
    async fn ask_random(&self, labels: impl Fn(u32) -> String, retries: usize) -> PointAnswer {
        let ask = async |number| self.ask(&labels(number)).await;
        let first = ask(rand::random()).await;
        if first.failure().is_none() {
            return first;
        }
        let others = join_all((0..retries).map(|_| ask(rand::random()))).await;
        let answered = others.into_iter().filter(|answer| answer.failure().is_none());
        answered.max_by_key(|answer| answer.is_listed()).unwrap_or(first)
    }

    /// Asks for all of the list's test points.
    pub async fn probe(&self) -> Findings {
        let clean = self.list().probes.clean.first().map(|point| self.test_all_clean_points(point));
        self.probe_with(clean).await
    }

    /// A probe whose clean points are tested by `clean`.
    pub(super) async fn probe_with(
        &self,
        clean: Option<impl Future<Output = Result<(), Fault>>>,
    ) -> Findings {
        let point = self.list().probes.listed.as_deref();
        let listed = OptionFuture::from(point.map(|labels| self.ask(labels)));
        let (listed, clean) = tokio::join!(listed, OptionFuture::from(clean));
        let is_silent =
            listed.is_some_and(PointAnswer::is_missing) && clean.is_none_or(|clean| clean.is_ok());
        let has_soa =
            is_silent && self.dns.ask(Kind::Soa, "", Freshness::Live).await.records == Ok(Records::Soa);
        Findings { listed, clean, has_soa }
    }

    /// The wildcard test that verifies a hit.
    pub(super) async fn test_hit(&self, point: &CleanPoint) -> Result<(), Fault> {
        self.test_random_points(point, RETRIES_FOR_HIT).await
    }

    /// The wildcard test and the fixed point. A resolver may have cached that point, so it counts only if it is listed.
    pub(super) async fn test_all_clean_points(&self, point: &CleanPoint) -> Result<(), Fault> {
        let fixed = OptionFuture::from(point.fixed.as_deref().map(|labels| self.ask(labels)));
        let (fixed, random) = tokio::join!(fixed, self.test_random_points(point, RETRIES_FOR_PROBE));
        match fixed {
            Some(fixed) if fixed.is_listed() && !random.is_err_and(Fault::is_wildcard) => fixed.as_clean(),
            _ => random,
        }
    }

    /// The wildcard test. Its names are random, so no resolver can answer them from its cache.
    async fn test_random_points(&self, point: &CleanPoint, retries: usize) -> Result<(), Fault> {
        // Under RFC 4592 the zone's own test entry keeps a `*` record from covering the rest of 127.0.0.0/8.
        let label = self.ask_random(random_label, RETRIES_FOR_HIT);
        let (label_answer, range_result) = tokio::join!(label, self.test_clean_range(point, retries));
        // Lists do not expect a random label. So a refusal or a timeout for the label says nothing about the list.
        if label_answer.would_score() { label_answer.as_clean() } else { range_result }
    }

    /// A list may list the whole range of the clean points on purpose. Then it must spare one other point.
    async fn test_clean_range(&self, point: &CleanPoint, retries: usize) -> Result<(), Fault> {
        let answer = self.ask_random(|number| point.shape.random_clean_point(number), retries).await;
        if answer.is_listed()
            && let Some(other_answer) = self.ask_outside_range(point, retries).await
            && !other_answer.is_listed()
        {
            return other_answer.as_clean();
        }
        answer.as_clean()
    }

    /// `None` if there is no such point.
    async fn ask_outside_range(&self, point: &CleanPoint, retries: usize) -> Option<PointAnswer> {
        if point.is_configured {
            return Some(self.ask(point.fixed.as_deref()?).await);
        }
        if point.shape == Shape::Name {
            return None;
        }
        Some(self.ask_random(|number| point.shape.random_reserved_point(number), retries).await)
    }
}
