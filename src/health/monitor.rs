//! Probes one list, keeps its state, and vouches for its hits.

use std::sync::Arc;

use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};
use tracing::{info, warn};

use super::{
    Fault, Findings, Seen, State,
    notify::{self, Outbox},
    probe::{Varied, judge_clean},
    schedule::Schedule,
};
use crate::{
    config::health::HealthSettings,
    dns::{Failure, Freshness, Kind, Records, Zoned},
    policy::{
        ListId, Policy,
        list::List,
        probes::{CleanPoint, Shape},
    },
    telemetry::metrics::ListMetrics,
};

/// What the clean probes of one shape have shown.
#[derive(Clone, Copy, Default)]
struct Cleanliness {
    varied: Varied,
    /// When the last one ended, and how.
    last: Option<(Instant, Result<(), Fault>)>,
    last_pass: Option<Instant>,
}

#[derive(Default)]
struct Facts {
    state: State,
    schedule: Schedule,
    shapes: [Cleanliness; Shape::COUNT],
    /// While the list is suspended for a wildcard: the earliest that it can have begun.
    wild_since: Option<Instant>,
}

/// What is known of a list. It outlives reloads.
pub struct Record {
    facts: Mutex<Facts>,
    created: Instant,
    /// Held while a clean probe of that shape runs, so that all who need one share it.
    turns: [tokio::sync::Mutex<()>; Shape::COUNT],
    reschedule: Notify,
}

impl Default for Record {
    fn default() -> Self {
        Self {
            facts: Mutex::default(),
            created: Instant::now(),
            turns: <_>::default(),
            reschedule: Notify::new(),
        }
    }
}

/// Whether a hit may count.
#[derive(Clone, Copy)]
pub enum Verification {
    Passed,
    Failed(Failure),
    Suspended(Fault),
}

impl From<Result<(), Fault>> for Verification {
    fn from(result: Result<(), Fault>) -> Self {
        match result {
            Ok(()) => Self::Passed,
            Err(Fault::Failed(failure)) => Self::Failed(failure),
            Err(fault) => Self::Suspended(fault),
        }
    }
}

pub struct Monitor {
    pub policy: Arc<Policy>,
    pub list: ListId,
    pub dns: Zoned,
    pub metrics: ListMetrics,
    pub settings: HealthSettings,
    pub record: Arc<Record>,
    pub outbox: Arc<Outbox>,
}

impl Monitor {
    pub fn list(&self) -> &List {
        &self.policy.lists[self.list]
    }

    pub fn state(&self) -> State {
        self.record.facts.lock().state
    }

    /// A look-up has failed: probe sooner.
    pub fn alarm(&self) {
        if !std::mem::replace(&mut self.record.facts.lock().schedule.alarmed, true) {
            self.record.reschedule.notify_waiters();
        }
    }

    /// Whether a hit of this shape counts without a new probe.
    pub fn vouches_for(&self, shape: Shape) -> bool {
        matches!(self.standing(shape, Instant::now()), Ok(Verification::Passed))
    }

    fn is_main(&self, point: &CleanPoint) -> bool {
        self.list().probes.clean.first() == Some(point)
    }

    /// The verification, or else the point to probe. A probe that ended after `since` stands, however it ended.
    fn standing(&self, shape: Shape, since: Instant) -> Result<Verification, &CleanPoint> {
        let facts = self.record.facts.lock();
        if let State::Suspended(fault) = facts.state {
            return Ok(Verification::Suspended(fault));
        }
        let Some(point) = self.list().probes.clean.iter().find(|point| point.shape == shape) else {
            return Ok(Verification::Passed);
        };
        // Failures of the main shape end in a suspension. Those of another are kept, or each hit would probe.
        let lasts = |result: Result<(), Fault>| result.is_ok() || !self.is_main(point);
        match facts.shapes[shape as usize].last {
            Some((at, result))
                if at >= since || (lasts(result) && at.elapsed() < self.settings.verify_age) =>
            {
                Ok(result.into())
            }
            _ => Err(point),
        }
    }

    pub async fn verify(&self, shape: Shape) -> Verification {
        let since = Instant::now();
        if let Ok(verification) = self.standing(shape, since) {
            return verification;
        }
        let _turn = self.record.turns[shape as usize].lock().await;
        match self.standing(shape, since) {
            Ok(verification) => verification,
            Err(point) => self.probe_clean(point, false).await.into(),
        }
    }

    async fn ask(&self, labels: Option<&str>) -> Option<Seen> {
        let answer = self.dns.ask(Kind::A, labels?, Freshness::Live).await;
        Some(Seen::of(self.list(), answer))
    }

    /// Asks for the one clean point that is known to tell, or for both if `thorough`. The caller has the turn.
    async fn probe_clean(&self, point: &CleanPoint, thorough: bool) -> Result<(), Fault> {
        let before = self.record.facts.lock().shapes[point.shape as usize];
        let fixed = point.fixed.as_deref().filter(|_| thorough || before.varied != Varied::Telling);
        let varied =
            (thorough || before.varied != Varied::Listed).then(|| point.shape.varied_point(rand::random()));
        let (fixed, varied) = tokio::join!(self.ask(fixed), self.ask(varied.as_deref()));

        let (mut after, now) = (before, Instant::now());
        let result = judge_clean(&mut after.varied, fixed, varied);
        (after.last, after.last_pass) =
            (Some((now, result)), result.map_or(before.last_pass, |()| Some(now)));
        self.record.facts.lock().shapes[point.shape as usize] = after;
        let (list, subjects) = (self.list().name.as_str(), point.shape.name());
        match condemning(result) {
            Some(fault) if self.is_main(point) => self.enter(State::Suspended(fault)),
            Some(fault) if before.last.is_none_or(|(_, result)| condemning(result).is_none()) => {
                warn!(
                    list,
                    cause = fault.advice(&self.list().source).cause,
                    "hits on {subjects} do not count"
                );
                self.alarm();
            }
            None if (before.varied, after.varied) == (Varied::Untried, Varied::Listed) => {
                warn!(
                    list,
                    "the list answers for random test {subjects}; only its fixed clean point guards it"
                );
            }
            _ => {}
        }
        result
    }

    pub async fn probe(&self) -> Findings {
        let probes = &self.list().probes;
        let clean = probes.clean.first().map(async |point| {
            let _turn = self.record.turns[point.shape as usize].lock().await;
            self.probe_clean(point, true).await
        });
        let (listed, clean) = tokio::join!(self.ask(probes.listed.as_deref()), OptionFuture::from(clean));
        let findings = Findings { listed, clean, has_soa: None };
        let soa =
            OptionFuture::from(findings.needs_soa().then(|| self.dns.ask(Kind::Soa, "", Freshness::Live)))
                .await;
        Findings { has_soa: soa.map(|answer| answer == Ok(Records::Soa)), ..findings }
    }

    /// Keeps the state up to date and the operator informed, until it is dropped.
    pub async fn run(self: Arc<Self>) {
        tokio::join!(self.probe_forever(), notify::forever(&self.outbox, self.list(), &self.settings.notify));
    }

    async fn probe_forever(&self) {
        let (record, interval) = (&self.record, self.settings.interval);
        record.facts.lock().schedule.resume();
        loop {
            let (rescheduled, state) = (record.reschedule.notified(), self.state());
            let due = record.facts.lock().schedule.next(state, interval);
            if due > Instant::now() && timeout_at(due, rescheduled).await.is_ok() {
                continue;
            }
            record.facts.lock().schedule.begin(state, interval);
            self.examine().await;
        }
    }

    /// Probes, and changes the list's state to suit.
    pub async fn examine(&self) -> Findings {
        let findings = self.probe().await;
        let (found, mut facts) = (findings.state(), self.record.facts.lock());
        // A hit's own probe may have caught the list out while this one waited for its last answer.
        let latest =
            self.list().probes.clean.first().and_then(|point| facts.shapes[point.shape as usize].last);
        let overtaken =
            !found.is_suspended() && latest.is_some_and(|(_, result)| condemning(result).is_some());
        let stands = facts.schedule.confirms(matches!(found, State::Suspended(Fault::Failed(_))));
        drop(facts);
        if stands && !overtaken {
            self.enter(found);
        }
        findings
    }

    fn enter(&self, state: State) {
        // A list that is not watched can still be tested by hand.
        if !(self.settings.enabled && self.list().monitor) {
            return;
        }
        let mut facts = self.record.facts.lock();
        let previous = std::mem::replace(&mut facts.state, state);
        if state == State::Suspended(Fault::Wildcard) {
            let last_pass = facts.shapes.iter().filter_map(|shape| shape.last_pass).max();
            facts.wild_since.get_or_insert(last_pass.unwrap_or(self.record.created));
        }
        if previous.is_suspended() != state.is_suspended() {
            // On a return too: answers that were under way at the suspension have been cached since.
            self.dns.forget(facts.wild_since.map(Instant::into_std));
            facts.wild_since.take_if(|_| !state.is_suspended());
            facts.schedule.restart();
            self.record.reschedule.notify_waiters();
        }
        drop(facts);
        state.publish(&self.metrics);
        self.outbox.post(state);
        self.log_change(previous, state);
    }

    fn log_change(&self, previous: State, state: State) {
        let change = match (previous.fault().zip(state.fault()), previous.name() == state.name()) {
            (Some((old, new)), true) if !old.is_like(new) => "has another fault".into(),
            (_, true) => return,
            _ if previous.is_suspended() => format!("is back in use and {}", state.name()),
            _ => format!("is {}", state.name()),
        };
        let list = self.list().name.as_str();
        match state.fault().map(|fault| fault.advice(&self.list().source)) {
            Some(advice) => warn!(list, cause = advice.cause, remedy = advice.remedy, "list {change}"),
            None => info!(list, "list {change}"),
        }
    }
}

/// The fault, if a clean probe got an answer that condemns the list, as opposed to none.
fn condemning(result: Result<(), Fault>) -> Option<Fault> {
    result.err().filter(|fault| !matches!(fault, Fault::Failed(_)))
}
