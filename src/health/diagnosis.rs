//! What `probe` and `doctor` find out beyond a probe. It costs more queries, and changes no list's state.

use futures_util::future::join_all;

use super::{
    Fault, Findings, ListState, Prober, Symptom, fault::Advice, findings::PointAnswer,
    schedule::PROBES_TO_SUSPEND,
};
use crate::policy::{probes::Shape, source::Source};

/// unbound shortens a name at most this many times.
const MAX_MINIMISATION_STEPS: usize = 10;
/// So many random names show, nearly every time, that a list refuses one query in ten.
const SAMPLE_SIZE: usize = 50;

pub struct Diagnosis {
    pub findings: Findings,
    pub state: ListState,
    /// `None` if the list answered the whole sample, or was not asked for one.
    losses: Option<Losses>,
}

/// The queries of a sample that were refused or unanswered.
#[derive(Clone, Copy)]
struct Losses {
    count: usize,
    first: Fault,
}

impl Diagnosis {
    /// The fault to tell the operator of.
    pub fn fault(&self) -> Option<Fault> {
        self.losses.map(|losses| losses.first).or(self.state.fault())
    }

    pub fn advice(&self, source: &Source) -> Option<Advice> {
        let mut advice = self.fault()?.advice(source);
        if let Some(Losses { count, .. }) = self.losses {
            advice.cause = format!(
                "it stays in use, but {count} of {SAMPLE_SIZE} test queries failed. For those, {}",
                advice.cause
            );
        }
        Some(advice)
    }
}

impl Prober {
    pub async fn diagnose(&self, mut findings: Findings) -> Diagnosis {
        // As for the daemon, one refused probe may be chance. A silent list is not waited for again.
        for _ in 1..PROBES_TO_SUSPEND {
            if matches!(findings.state(), ListState::Suspended(fault) if fault.is_refusal()) {
                findings = self.probe().await;
            }
        }
        let state = findings.state();
        if state.is_suspended() {
            return Diagnosis { findings, state, losses: None };
        }
        let (has_strict_minimisation, losses) =
            tokio::join!(self.has_strict_minimisation(findings.listed), self.count_losses());
        let state = if has_strict_minimisation {
            ListState::Unverified(Symptom::StrictMinimisation.into())
        } else {
            state
        };
        Diagnosis { findings, state, losses }
    }

    async fn count_losses(&self) -> Option<Losses> {
        let probes = &self.list().probes;
        let has_small_quota = !probes.least_interval.is_zero();
        if has_small_quota {
            return None;
        }
        let shape = probes.clean.first()?.shape;
        let names: Vec<_> = (0..SAMPLE_SIZE).map(|_| shape.random_clean_point(rand::random())).collect();
        let answers = join_all(names.iter().map(|labels| self.ask(labels))).await;
        let faults: Vec<_> = answers.into_iter().filter_map(PointAnswer::failure).collect();
        Some(Losses { count: faults.len(), first: *faults.first()? })
    }

    /// `answer` is the probe's, for the listed point.
    async fn has_strict_minimisation(&self, answer: Option<PointAnswer>) -> bool {
        let (Some(labels), Some(answer)) = (&self.list().probes.listed, answer) else { return false };
        if answer.is_missing() {
            return self.appears_when_repeated(labels).await;
        }
        if !answer.is_listed() || *labels != Shape::Ipv4.listed_point() {
            return false;
        }
        // Earlier probes may have got past it. rbldnsd ignores leading zeros, so its test point has names that the
        // resolver has not met.
        for zeros in ["00.0", "000.0", "0.00", "00.00", "000.00", "0.000", "00.000", "000.000"] {
            let labels = format!("2.{zeros}.127");
            let answer = self.ask(&labels).await;
            if !answer.is_listed() {
                return answer.is_missing() && self.appears_when_repeated(&labels).await;
            }
        }
        false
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
}
