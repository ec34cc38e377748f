//! One question to one list. It is answered on the spot from the cache, or else by a task of its own.

use std::sync::Arc;

use tokio::sync::{Notify, SetOnce};
use tracing::warn;

use super::{Engine, Outcome, engine::Route};
use crate::{
    dns::{Failure, Freshness, Kind, Records},
    health::{self, Verification},
    policy::{
        ListId,
        probes::Shape,
        subject::{Subject, Value},
    },
};

#[derive(Clone)]
enum State {
    Done(Outcome),
    Running(Arc<SetOnce<Outcome>>),
}

#[derive(Clone)]
pub struct Lookup {
    pub list: ListId,
    pub subject: Subject,
    pub value: Value,
    /// What goes in front of the zone.
    pub labels: String,
    state: State,
}

impl Lookup {
    /// A look-up whose outcome is known without asking.
    pub fn done(list: ListId, subject: Subject, value: Value, labels: String, outcome: Outcome) -> Self {
        Self { list, subject, value, labels, state: State::Done(outcome) }
    }

    /// `done` is notified of an outcome that comes later.
    pub fn start(
        engine: &Arc<Engine>,
        list: ListId,
        subject: Subject,
        value: Value,
        labels: String,
        done: &Arc<Notify>,
    ) -> Self {
        let (link, shape) = (&engine.links[list], Shape::of(&value));
        if let Some(health::State::Suspended(fault)) = link.monitor.as_ref().map(|monitor| monitor.state()) {
            return Self::done(list, subject, value, labels, Outcome::Suspended(fault));
        }
        let known = match &link.route {
            Route::Dns(dns) => dns.cached(Kind::A, &labels),
            Route::Local(data) => {
                Some(Records::of(data.get().map(|data| data.answers(&value, &labels)).unwrap_or_default()))
            }
        };
        let state = match known.map(|records| Outcome::of(&engine.policy().lists[list], Ok(records))) {
            Some(outcome) if is_settled(engine, list, shape, &outcome) => {
                account(engine, list, &outcome);
                State::Done(outcome)
            }
            cached => {
                let slot = Arc::new(SetOnce::new());
                let errand = Errand { engine: engine.clone(), list, slot: slot.clone(), done: done.clone() };
                tokio::spawn(errand.run(labels.clone(), shape, cached));
                State::Running(slot)
            }
        };
        Self { list, subject, value, labels, state }
    }

    pub async fn finished(&self) -> &Outcome {
        match &self.state {
            State::Done(outcome) => outcome,
            State::Running(slot) => slot.wait().await,
        }
    }

    /// `None` while the answer is outstanding.
    pub fn outcome(&self) -> Option<&Outcome> {
        match &self.state {
            State::Done(outcome) => Some(outcome),
            State::Running(slot) => slot.get(),
        }
    }

    /// Whether this is a hit that its list's health no longer vouches for.
    pub fn has_lapsed(&self, engine: &Engine) -> bool {
        self.outcome().is_some_and(|outcome| !is_settled(engine, self.list, Shape::of(&self.value), outcome))
    }

    /// The list's own words on a listing, less the key. Empty if there are none to be had.
    pub async fn reason(&self, engine: &Engine) -> String {
        let mut texts = match &engine.links[self.list].route {
            Route::Local(data) => {
                data.get().map(|data| data.texts(&self.value, &self.labels)).unwrap_or_default()
            }
            Route::Dns(dns) => {
                let records =
                    dns.ask(Kind::Txt, &self.labels, Freshness::Cached).await.unwrap_or(Records::NoData);
                records.texts().iter().map(|text| dns.zone.redact(&String::from_utf8_lossy(text))).collect()
            }
        };
        texts.sort();
        texts.dedup();
        texts.join("; ")
    }
}

/// A hit counts only while the list is known not to list everything.
fn is_settled(engine: &Engine, list: ListId, shape: Shape, outcome: &Outcome) -> bool {
    outcome.matches().is_empty()
        || engine.links[list].monitor.as_ref().is_none_or(|monitor| monitor.vouches_for(shape))
}

/// Counts an outcome, and raises the alarm if it is an error.
fn account(engine: &Engine, list: ListId, outcome: &Outcome) {
    let link = &engine.links[list];
    link.metrics.lookups(outcome.result()).inc();
    let Some(fault) = outcome.fault().filter(|_| !matches!(outcome, Outcome::Suspended(_))) else { return };
    link.monitor.iter().for_each(|monitor| monitor.alarm());
    if let Some(times) = link.errors.pass() {
        let list = &engine.policy().lists[list];
        let advice = fault.advice(&list.source);
        warn!(list = list.name, cause = advice.cause, remedy = advice.remedy, times, "look-up failed");
    }
}

/// A look-up that has to wait. It outlives its connection, so that its answer is cached and counted.
struct Errand {
    engine: Arc<Engine>,
    list: ListId,
    slot: Arc<SetOnce<Outcome>>,
    done: Arc<Notify>,
}

impl Errand {
    async fn run(self, labels: String, shape: Shape, cached: Option<Outcome>) {
        let (list, link) = (&self.engine.policy().lists[self.list], &self.engine.links[self.list]);
        let mut outcome = match (cached, &link.route) {
            (Some(outcome), _) => outcome,
            (None, Route::Dns(dns)) => Outcome::of(list, dns.ask(Kind::A, &labels, Freshness::Cached).await),
            (None, Route::Local(_)) => return,
        };
        if let Some(monitor) = link.monitor.as_ref().filter(|_| !outcome.matches().is_empty()) {
            // Boxed, so that the many look-ups without a hit stay small.
            match Box::pin(monitor.verify(shape)).await {
                Verification::Passed => {}
                Verification::Failed(failure) => outcome = Outcome::Failed(failure),
                Verification::Suspended(fault) => outcome = Outcome::Suspended(fault),
            }
        }
        let _ = self.slot.set(outcome);
    }
}

/// Reporting on drop means that not even a panic leaves a connection waiting.
impl Drop for Errand {
    fn drop(&mut self) {
        match self.slot.get() {
            Some(outcome) => account(&self.engine, self.list, outcome),
            None => drop(self.slot.set(Outcome::Failed(Failure::Unusable))),
        }
        self.done.notify_one();
    }
}
