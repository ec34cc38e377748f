//! Probes one list, and keeps its state.

use std::sync::Arc;

use futures_util::future::OptionFuture;
use tokio::time::{Instant, timeout_at};
use tracing::{info, warn};

use super::{
    Findings, State, Symptom,
    notify::{self, Outbox},
    probe::{Seen, Varied},
    record::Record,
};
use crate::{
    config::section::health::HealthSettings,
    dns::{Freshness, Kind, Records, Zoned},
    policy::{
        ListId, Policy,
        list::{List, Rule},
        probes::Shape,
    },
    telemetry::metrics::ListMetrics,
};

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

    /// Carries on from the monitors before a reload. Each of `unclaimed` has one heir at most.
    pub fn take_over(&mut self, previous: &[&Self], unclaimed: &mut Vec<&Self>) {
        // By name, so that the operator hears of the return of a list whose key was mended.
        if let Some(namesake) = previous.iter().find(|old| old.list().name == self.list().name) {
            self.outbox = namesake.outbox.clone();
            self.record = Arc::new(namesake.record.successor());
        }
        let is_same = |old: &&Self| old.dns.is_same(&self.dns) && old.list().probes == self.list().probes;
        if let Some(index) = unclaimed.iter().position(is_same) {
            self.record = unclaimed.remove(index).record.clone();
        }
    }

    /// A look-up has failed: probe sooner.
    pub fn alarm(&self) {
        if !std::mem::replace(&mut self.record.facts.lock().schedule.alarmed, true) {
            self.record.reschedule.notify_waiters();
        }
    }

    /// The name servers have changed, so what was known through the old ones says little.
    pub fn probe_afresh(&self) {
        self.record.facts.lock().schedule.reset();
        self.record.reschedule.notify_waiters();
    }

    /// Whether the list, if it is broken now, counts as failed rather than absent.
    pub fn is_in_grace(&self, shape: Shape) -> bool {
        self.list().rules.iter().any(Rule::gives_credit)
            && self.record.facts.lock().is_in_grace(shape, self.settings.grace)
    }

    pub(super) async fn ask(&self, labels: Option<&str>) -> Option<Seen> {
        let answer = self.dns.ask(Kind::A, labels?, Freshness::Live).await;
        Some(Seen::of(self.list(), answer))
    }

    pub async fn probe(&self) -> Findings {
        let probes = &self.list().probes;
        let clean = probes.clean.first().map(|point| self.probe_clean(point));
        let (listed, clean) = tokio::join!(self.ask(probes.listed.as_deref()), OptionFuture::from(clean));
        let lists_range = probes.clean.first().is_some_and(|point| {
            self.record.facts.lock().shapes[point.shape as usize].varied == Varied::Listed
        });
        let findings = Findings { listed, clean, lists_range, has_soa: None };
        let soa =
            OptionFuture::from(findings.needs_soa().then(|| self.dns.ask(Kind::Soa, "", Freshness::Live)))
                .await;
        Findings { has_soa: soa.map(|answer| answer.records == Ok(Records::Soa)), ..findings }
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
            record.facts.lock().schedule.begin(interval);
            self.examine().await;
        }
    }

    /// Probes, and changes the list's state to suit.
    pub async fn examine(&self) -> Findings {
        let findings = self.probe().await;
        let found = findings.state();
        let mut facts = self.record.facts.lock();
        // A hit's own probe may have caught the list out while this one waited for its last answer.
        let main = self.list().probes.clean.first().map(|point| &facts.shapes[point.shape as usize]);
        let overtaken = !found.is_suspended() && main.is_some_and(|main| main.broken_since.is_some());
        let stands = facts.schedule.confirms(matches!(found, State::Suspended(fault) if !fault.condemns()));
        // A probe that got no word from the list is repeated soon.
        facts.schedule.alarmed |= matches!(found, State::Unverified(fault) if !fault.condemns());
        drop(facts);
        if stands && !overtaken {
            self.enter(found);
        }
        findings
    }

    pub(super) fn enter(&self, state: State) {
        // A list that is not watched can still be tested by hand.
        if !(self.settings.enabled && self.list().monitor) {
            return;
        }
        let mut facts = self.record.facts.lock();
        let previous = std::mem::replace(&mut facts.state, state);
        facts.has_worked |= state == State::Healthy;
        facts.suspended_since =
            state.is_suspended().then(|| facts.suspended_since.unwrap_or_else(Instant::now));
        if matches!(state, State::Suspended(fault) if fault.symptom == Symptom::Wildcard) {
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
            (Some((old, new)), true) if !old.symptom.is_like(new.symptom) => "has another fault".into(),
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
