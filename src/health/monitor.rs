//! Probes one list, keeps its state, and vouches for its hits.

use std::sync::Arc;

use futures_util::future::{OptionFuture, join_all};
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
    policy::{ListId, Policy, list::List, probes::Shape},
    telemetry::metrics::ListMetrics,
};

#[derive(Default)]
struct Facts {
    state: State,
    schedule: Schedule,
    varied: [Varied; Shape::COUNT],
    /// For each shape: when its last clean probe ended, and how.
    last_clean: [Option<(Instant, Result<(), Fault>)>; Shape::COUNT],
}

/// What is known of a list. It outlives reloads.
#[derive(Default)]
pub struct Record {
    facts: Mutex<Facts>,
    /// Held while a clean probe runs, so that all who need one share it.
    turn: tokio::sync::Mutex<()>,
    reschedule: Notify,
    outbox: Outbox,
}

/// Whether a hit may count.
pub enum Verification {
    Passed,
    Failed(Failure),
    Suspended(Fault),
}

pub struct Monitor {
    pub policy: Arc<Policy>,
    pub list: ListId,
    pub dns: Zoned,
    pub metrics: ListMetrics,
    pub settings: HealthSettings,
    pub record: Arc<Record>,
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
        matches!(self.known(shape, Instant::now()), Some(Verification::Passed))
    }

    /// The verification, unless it takes a new probe. One that ended after `since` stands, however it ended.
    fn known(&self, shape: Shape, since: Instant) -> Option<Verification> {
        let facts = self.record.facts.lock();
        match (facts.state, facts.last_clean[shape as usize]) {
            (State::Suspended(fault), _) => Some(Verification::Suspended(fault)),
            _ if !self.list().probes.shapes.contains(&shape) => Some(Verification::Passed),
            (_, Some((at, Ok(())))) if at >= since || at.elapsed() < self.settings.verify_age => {
                Some(Verification::Passed)
            }
            (_, Some((at, Err(Fault::Failed(failure))))) if at >= since => {
                Some(Verification::Failed(failure))
            }
            _ => None,
        }
    }

    pub async fn verify(&self, shape: Shape) -> Verification {
        let since = Instant::now();
        if let Some(verification) = self.known(shape, since) {
            return verification;
        }
        let _turn = self.record.turn.lock().await;
        if let Some(verification) = self.known(shape, since) {
            return verification;
        }
        match self.probe_clean(shape, false).await {
            Ok(()) => Verification::Passed,
            Err(Fault::Failed(failure)) => Verification::Failed(failure),
            Err(fault) => Verification::Suspended(fault),
        }
    }

    async fn ask(&self, labels: Option<&str>) -> Option<Seen> {
        let answer = self.dns.ask(Kind::A, labels?, Freshness::Live).await;
        Some(Seen::of(self.list(), answer))
    }

    /// Asks for the one clean point that is known to tell, or for both if `thorough`. The caller has the turn.
    async fn probe_clean(&self, shape: Shape, thorough: bool) -> Result<(), Fault> {
        let known = self.record.facts.lock().varied[shape as usize];
        let fixed = self.list().probes.clean.as_deref().filter(|_| thorough || known != Varied::Telling);
        let varied = (thorough || known != Varied::Listed).then(|| shape.varied_point(rand::random()));
        let (fixed, varied) = tokio::join!(self.ask(fixed), self.ask(varied.as_deref()));
        let result = {
            let mut facts = self.record.facts.lock();
            let result = judge_clean(&mut facts.varied[shape as usize], fixed, varied);
            facts.last_clean[shape as usize] = Some((Instant::now(), result));
            result
        };
        if let (Err(fault), true) = (result, is_broken(&result)) {
            self.enter(State::Suspended(fault));
        }
        result
    }

    /// The main shape every time, and the others until they have passed.
    async fn probe_shapes(&self) -> Option<Result<(), Fault>> {
        let (main, others) = self.list().probes.shapes.split_first()?;
        let _turn = self.record.turn.lock().await;
        let last = self.record.facts.lock().last_clean;
        let others = others.iter().filter(|&&shape| !matches!(last[shape as usize], Some((_, Ok(())))));
        let results =
            join_all([main].into_iter().chain(others).map(|&shape| self.probe_clean(shape, shape == *main)))
                .await;
        // A list that chokes on a side shape, such as IPv6, still serves its main one.
        results.iter().find(|result| is_broken(result)).or(results.first()).copied()
    }

    pub async fn probe(&self) -> Findings {
        let (listed, clean) =
            tokio::join!(self.ask(self.list().probes.listed.as_deref()), self.probe_shapes());
        let findings = Findings { listed, clean, has_soa: None };
        let soa =
            OptionFuture::from(findings.needs_soa().then(|| self.dns.ask(Kind::Soa, "", Freshness::Live)))
                .await;
        Findings { has_soa: soa.map(|answer| answer == Ok(Records::Soa)), ..findings }
    }

    /// Keeps the state up to date and the operator informed, until it is dropped.
    pub async fn run(self: Arc<Self>) {
        tokio::join!(
            self.probe_forever(),
            notify::forever(&self.record.outbox, self.list(), &self.settings.notify)
        );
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
            let found = self.probe().await.state();
            let mut facts = record.facts.lock();
            // A hit's own probe may have caught the list out while this one waited for its last answer.
            let overtaken = !found.is_suspended()
                && facts.last_clean.iter().flatten().any(|(_, result)| is_broken(result));
            let stands = facts.schedule.confirms(matches!(found, State::Suspended(Fault::Failed(_))));
            drop(facts);
            if stands && !overtaken {
                self.enter(found);
            }
        }
    }

    fn enter(&self, state: State) {
        let previous = std::mem::replace(&mut self.record.facts.lock().state, state);
        state.publish(&self.metrics);
        if previous.is_suspended() != state.is_suspended() {
            // On a return too: answers that were under way at the suspension have been cached since.
            self.dns.forget();
            self.record.facts.lock().schedule.restart();
            self.record.reschedule.notify_waiters();
            self.record.outbox.post(state);
        }
        if previous.name() == state.name() {
            return;
        }
        let (list, back) =
            (self.list().name.as_str(), if previous.is_suspended() { "back in use and " } else { "" });
        match state.fault().map(|fault| fault.advice(&self.list().zone)) {
            Some(advice) => {
                warn!(list, cause = advice.cause, remedy = advice.remedy, "list is {back}{}", state.name())
            }
            None => info!(list, "list is {back}{}", state.name()),
        }
    }
}

/// Whether a clean probe got an answer that condemns the list, as opposed to none.
fn is_broken(result: &Result<(), Fault>) -> bool {
    matches!(result, Err(Fault::Wildcard | Fault::Refused(_)))
}
