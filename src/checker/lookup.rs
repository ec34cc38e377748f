//! One question to one list. It is answered on the spot from the cache, or else by a task of its own.

use std::sync::{Arc, OnceLock};

use tokio::sync::{Notify, SetOnce};
use tracing::warn;

use super::{Engine, Outcome, Transcript, channel::Route};
use crate::{
    dns::{Answer, Failure, Freshness, Kind, Records},
    health::{self, Fault, Verification},
    policy::{
        ListId,
        list::Match,
        probes::Shape,
        subject::{Subject, Value},
    },
};

#[derive(Default)]
struct Slot {
    /// The rules that the answer matches, while it waits for a probe.
    unvouched: OnceLock<Vec<Match>>,
    outcome: SetOnce<Outcome>,
}

#[derive(Clone)]
enum State {
    Done(Outcome),
    Running(Arc<Slot>),
}

/// Whom a look-up reports to.
#[derive(Default)]
pub struct Asker {
    /// Notified of each step that comes later.
    pub progress: Arc<Notify>,
    /// Ask a suspended list too, to show what it says.
    pub curious: bool,
    /// It answers in place of the DNS lists.
    pub transcript: Option<Arc<Transcript>>,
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

    /// On its own, outside any connection.
    pub async fn ask(engine: &Arc<Engine>, list: ListId, subject: Subject, value: Value) -> Option<Self> {
        let labels = engine.policy().lists[list].labels(subject, &value)?;
        let lookup = Self::start(engine, list, subject, value, labels, &Asker::default());
        lookup.finished().await;
        Some(lookup)
    }

    pub fn start(
        engine: &Arc<Engine>,
        list: ListId,
        subject: Subject,
        value: Value,
        labels: String,
        asker: &Asker,
    ) -> Self {
        let channel = &engine.channels[list];
        let shape = Shape::of(&value);
        if let Some(fault) = suspension(engine, list).filter(|_| !asker.curious) {
            return Self::done(list, subject, value, labels, suspended(engine, list, shape, fault, None));
        }
        let known = match &channel.route {
            Route::Dns(dns) => dns.cached(Kind::A, &labels),
            Route::Local(data) => {
                let records = data.get().map(|data| Records::of(data.answers(&value, &labels)));
                Some(Answer::local(records.ok_or(Failure::NoCopy)))
            }
        };
        let state = match known.map(|answer| Outcome::of(&engine.policy().lists[list], subject, answer)) {
            Some(outcome) if is_settled(engine, list, shape, &outcome) => {
                account(engine, list, &outcome);
                State::Done(outcome)
            }
            cached => {
                let slot = Arc::new(Slot::default());
                let errand = Errand {
                    engine: engine.clone(),
                    list,
                    slot: slot.clone(),
                    progress: asker.progress.clone(),
                };
                tokio::spawn(errand.run(subject, labels.clone(), shape, cached.map(Box::new)));
                State::Running(slot)
            }
        };
        Self { list, subject, value, labels, state }
    }

    pub async fn finished(&self) -> &Outcome {
        match &self.state {
            State::Done(outcome) => outcome,
            State::Running(slot) => slot.outcome.wait().await,
        }
    }

    /// `None` while the answer, or the probe that vouches for it, is outstanding.
    pub fn outcome(&self) -> Option<&Outcome> {
        match &self.state {
            State::Done(outcome) => Some(outcome),
            State::Running(slot) => slot.outcome.get(),
        }
    }

    /// The rules that will match if the probe passes, once the answer is in.
    pub fn unvouched(&self) -> Option<&[Match]> {
        if let State::Running(slot) = &self.state { slot.unvouched.get().map(Vec::as_slice) } else { None }
    }

    /// Whether this is a hit whose list has been caught out since.
    pub fn has_lapsed(&self, engine: &Engine) -> bool {
        let is_unsettled = |hit| !is_settled(engine, self.list, Shape::of(&self.value), hit);
        self.outcome().filter(|outcome| outcome.hit_time().is_some()).is_some_and(is_unsettled)
    }

    /// The list's own words on a listing, less the key. Empty if there are none to be had.
    pub async fn reason(&self, engine: &Engine) -> String {
        let mut texts = match &engine.channels[self.list].route {
            Route::Local(data) => {
                data.get().map(|data| data.texts(&self.value, &self.labels)).unwrap_or_default()
            }
            Route::Dns(dns) => {
                let records = dns
                    .ask(Kind::Txt, &self.labels, Freshness::Cached)
                    .await
                    .records
                    .unwrap_or(Records::NoData);
                records.texts().iter().map(|text| dns.zone.redact(&String::from_utf8_lossy(text))).collect()
            }
        };
        texts.sort();
        texts.dedup();
        texts.join("; ")
    }
}

fn suspension(engine: &Engine, list: ListId) -> Option<Fault> {
    let state = engine.channels[list].monitor.as_ref()?.state();
    if let health::State::Suspended(fault) = state { Some(fault) } else { None }
}

fn suspended(engine: &Engine, list: ListId, shape: Shape, fault: Fault, records: Option<Records>) -> Outcome {
    let in_grace = engine.channels[list].monitor.as_ref().is_some_and(|monitor| monitor.is_in_grace(shape));
    Outcome::Suspended { fault, records, in_grace }
}

/// A hit counts only once a probe has shown that the list did not list everything when it answered.
fn is_settled(engine: &Engine, list: ListId, shape: Shape, outcome: &Outcome) -> bool {
    match (&engine.channels[list].monitor, outcome.hit_time()) {
        (Some(monitor), Some(came)) => monitor.verification(shape, came) == Some(Verification::Passed),
        _ => suspension(engine, list).is_none(),
    }
}

/// Counts an outcome, and raises the alarm if it is an error.
fn account(engine: &Engine, list: ListId, outcome: &Outcome) {
    let channel = &engine.channels[list];
    channel.metrics.lookups(outcome.result()).inc();
    let Outcome::Failed { fault, .. } = outcome else { return };
    channel.monitor.iter().for_each(|monitor| monitor.alarm());
    if let Some(times) = channel.errors.pass() {
        let list = &engine.policy().lists[list];
        let advice = fault.advice(&list.source);
        warn!(list = list.name, cause = advice.cause, remedy = advice.remedy, times, "look-up failed");
    }
}

/// A look-up that has to wait. It outlives its connection, so that its answer is cached and counted.
struct Errand {
    engine: Arc<Engine>,
    list: ListId,
    slot: Arc<Slot>,
    progress: Arc<Notify>,
}

impl Errand {
    async fn run(self, subject: Subject, labels: String, shape: Shape, cached: Option<Box<Outcome>>) {
        let Route::Dns(dns) = &self.engine.channels[self.list].route else { return };
        let outcome = match cached {
            Some(outcome) => *outcome,
            None => {
                let freshness = if suspension(&self.engine, self.list).is_some() {
                    Freshness::Live
                } else {
                    Freshness::Cached
                };
                let answer = dns.ask(Kind::A, &labels, freshness).await;
                Outcome::of(&self.engine.policy().lists[self.list], subject, answer)
            }
        };
        if outcome.fault().is_some_and(Fault::is_fallbacks_refusal) {
            // The first server may be back for the next client.
            dns.evict(&labels);
        }
        let outcome = match is_settled(&self.engine, self.list, shape, &outcome) {
            true => outcome,
            // Boxed, so that the many look-ups without a hit stay small.
            false => Box::pin(self.vouched(shape, outcome)).await,
        };
        let _ = self.slot.outcome.set(outcome);
    }

    async fn vouched(&self, shape: Shape, outcome: Outcome) -> Outcome {
        let verification = match (&self.engine.channels[self.list].monitor, outcome.hit_time()) {
            (Some(monitor), Some(came)) => {
                let _ = self.slot.unvouched.set(outcome.matches().into());
                self.progress.notify_one();
                monitor.verify(shape, came).await
            }
            _ => suspension(&self.engine, self.list).map_or(Verification::Passed, Verification::Suspended),
        };
        let records = outcome.records().cloned();
        match verification {
            Verification::Passed => outcome,
            Verification::Failed(fault) => Outcome::Failed { fault, records },
            Verification::Suspended(fault) => suspended(&self.engine, self.list, shape, fault, records),
        }
    }
}

/// Reporting on drop means that not even a panic leaves a connection waiting.
impl Drop for Errand {
    fn drop(&mut self) {
        match self.slot.outcome.get() {
            Some(outcome) => account(&self.engine, self.list, outcome),
            None => drop(self.slot.outcome.set(Outcome::failure(Failure::Unusable))),
        }
        self.progress.notify_one();
    }
}
