//! One question to one list. It is answered on the spot from the cache, or else by a task of its own.

use std::sync::{Arc, OnceLock};

use tokio::sync::Notify;
use tracing::warn;

use super::{Engine, Outcome};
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
    Running(Arc<OnceLock<Outcome>>),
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
    /// `None` if the list is not asked about such a value. `done` is notified of an outcome that comes later.
    pub fn start(
        engine: &Arc<Engine>,
        list: ListId,
        subject: Subject,
        value: Value,
        done: &Arc<Notify>,
    ) -> Option<Self> {
        let (definition, link) = (&engine.policy().lists[list], &engine.links[list]);
        let (labels, shape) = (definition.labels(&value)?, Shape::of(&value));
        if let Some(health::State::Suspended(fault)) = link.monitor.as_ref().map(|monitor| monitor.state()) {
            return Some(Self {
                list,
                subject,
                value,
                labels,
                state: State::Done(Outcome::Suspended(fault)),
            });
        }
        let state =
            match link.dns.cached(Kind::A, &labels).map(|records| Outcome::of(definition, Ok(records))) {
                Some(outcome) if is_settled(engine, list, shape, &outcome) => {
                    account(engine, list, &outcome);
                    State::Done(outcome)
                }
                cached => {
                    let slot = Arc::new(OnceLock::new());
                    let errand =
                        Errand { engine: engine.clone(), list, slot: slot.clone(), done: done.clone() };
                    tokio::spawn(errand.run(labels.clone(), shape, cached));
                    State::Running(slot)
                }
            };
        Some(Self { list, subject, value, labels, state })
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
        let dns = &engine.links[self.list].dns;
        let mut texts = dns
            .ask(Kind::Txt, &self.labels, Freshness::Cached)
            .await
            .unwrap_or(Records::NoData)
            .texts()
            .to_vec();
        texts.sort();
        dns.zone.redact(&String::from_utf8_lossy(&texts.join(&b"; "[..])))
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
        let (list, advice) = (&engine.policy().lists[list].name, fault.advice(&link.dns.zone));
        warn!(list, cause = advice.cause, remedy = advice.remedy, times, "look-up failed");
    }
}

/// A look-up that has to wait. It outlives its connection, so that its answer is cached and counted.
struct Errand {
    engine: Arc<Engine>,
    list: ListId,
    slot: Arc<OnceLock<Outcome>>,
    done: Arc<Notify>,
}

impl Errand {
    async fn run(self, labels: String, shape: Shape, cached: Option<Outcome>) {
        let (list, link) = (&self.engine.policy().lists[self.list], &self.engine.links[self.list]);
        let mut outcome = match cached {
            Some(outcome) => outcome,
            None => Outcome::of(list, link.dns.ask(Kind::A, &labels, Freshness::Cached).await),
        };
        if let Some(monitor) = link.monitor.as_ref().filter(|_| !outcome.matches().is_empty()) {
            // Boxed, so that the many look-ups without a hit stay small.
            match Box::pin(monitor.verify(shape)).await {
                Verification::Passed => {}
                Verification::Failed(failure) => outcome = Outcome::Failed(failure),
                Verification::Suspended(fault) => outcome = Outcome::Suspended(fault),
            }
        }
        self.slot.get_or_init(|| outcome);
    }
}

/// Reporting on drop means that not even a panic leaves a connection waiting.
impl Drop for Errand {
    fn drop(&mut self) {
        self.done.notify_one();
        match self.slot.get() {
            Some(outcome) => account(&self.engine, self.list, outcome),
            None => drop(self.slot.set(Outcome::Failed(Failure::Unusable))),
        }
    }
}
