//! Asks a list for its test points. It remembers nothing, so the same answers always give the same result.

use std::sync::Arc;

use futures_util::future::OptionFuture;

use super::{Fault, Findings, ListState, findings::PointAnswer};
use crate::{
    dns::{Freshness, Kind, Records, ZoneClient},
    policy::{
        ListId, Policy,
        list::List,
        probes::{CleanPoint, Shape, random_label},
    },
};

/// unbound shortens a name at most this many times.
const MAX_MINIMISATION_STEPS: usize = 10;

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

    async fn ask(&self, labels: &str) -> PointAnswer {
        PointAnswer::of(self.list(), self.dns.ask(Kind::A, labels, Freshness::Live).await)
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
        let mut findings = Findings { listed, clean, has_soa: false, has_strict_minimisation: false };
        if let Some(labels) = point
            && listed.is_some_and(PointAnswer::is_missing)
            && clean.is_none_or(|clean| clean.is_ok())
        {
            findings.has_strict_minimisation = self.appears_when_repeated(labels).await;
            findings.has_soa = self.dns.ask(Kind::Soa, "", Freshness::Live).await.records == Ok(Records::Soa);
        }
        findings
    }

    /// The wildcard test. Its names are random, so no resolver can answer them from its cache.
    pub(super) async fn test_random_points(&self, point: &CleanPoint) -> Result<(), Fault> {
        // Under RFC 4592 the zone's own test entry keeps a `*` record from covering the rest of 127.0.0.0/8.
        let label = random_label(rand::random());
        let (label_answer, range_result) = tokio::join!(self.ask(&label), self.test_clean_range(point));
        // Lists do not expect a random label. So a refusal or a timeout for the label says nothing about the list.
        if label_answer.would_score() { label_answer.as_clean() } else { range_result }
    }

    /// A list may list the whole range of the clean points on purpose. Then it must spare one other point.
    async fn test_clean_range(&self, point: &CleanPoint) -> Result<(), Fault> {
        let answer = self.ask(&point.shape.random_clean_point(rand::random())).await;
        let other_point = if point.is_configured {
            point.fixed.clone()
        } else {
            point.shape.random_reserved_point(rand::random())
        };
        if answer.is_listed()
            && let Some(labels) = other_point
        {
            let other_answer = self.ask(&labels).await;
            if !other_answer.is_listed() {
                return other_answer.as_clean();
            }
        }
        answer.as_clean()
    }

    /// The wildcard test and the fixed point. A resolver may have cached that point, so it can only count against the list.
    pub(super) async fn test_all_clean_points(&self, point: &CleanPoint) -> Result<(), Fault> {
        let fixed = OptionFuture::from(point.fixed.as_deref().map(|labels| self.ask(labels)));
        let (fixed, random) = tokio::join!(fixed, self.test_random_points(point));
        let random_shows_fault = random.is_err_and(Fault::is_conclusive);
        if let Some(Err(fault)) = fixed.map(PointAnswer::as_clean)
            && fault.is_conclusive()
            && !random_shows_fault
        {
            return Err(fault);
        }
        random
    }

    /// With strict QNAME minimisation, a resolver gets one label further each time that it is asked for a name.
    /// Any other resolver repeats its NXDOMAIN from its cache, so this costs no quota.
    async fn appears_when_repeated(&self, labels: &str) -> bool {
        for _ in labels.matches('.').take(MAX_MINIMISATION_STEPS) {
            let answer = self.ask(labels).await;
            if !answer.is_missing() {
                return answer.is_listed();
            }
        }
        false
    }

    /// For a diagnosis: looks for strict QNAME minimisation that earlier probes have got past, at the cost of up to
    /// ten more queries. rbldnsd ignores leading zeros, so its test point has names that the resolver has not met.
    pub async fn check_strict_minimisation(&self, mut findings: Findings) -> Findings {
        let has_usual_point = self.list().probes.listed == Some(Shape::Ipv4.listed_point());
        if findings.state() != ListState::Healthy || !has_usual_point {
            return findings;
        }
        for zeros in ["00.0", "000.0", "0.00", "00.00", "000.00", "0.000", "00.000", "000.000"] {
            let labels = format!("2.{zeros}.127");
            if !self.ask(&labels).await.is_listed() {
                findings.has_strict_minimisation = self.appears_when_repeated(&labels).await;
                break;
            }
        }
        findings
    }
}
