//! One question to one list. It is answered on the spot from the cache, or else by a task of its own.

use std::sync::{Arc, OnceLock};

use tokio::sync::{Notify, SetOnce};
use tracing::warn;

use super::{Checker, ListHandle, Outcome, Route, StoredAnswers};
use crate::{
    dns::{Answer, Failure, Freshness, Kind, Records},
    health::{Fault, Symptom, Verification},
    policy::{
        ListId,
        list::Match,
        probes::Shape,
        subject::{Subject, Value},
    },
};

#[derive(Default)]
struct Slot {
    /// The responses that the answer matches, while the hit waits for its verification.
    untested: OnceLock<Vec<Match>>,
    outcome: SetOnce<Outcome>,
}

#[derive(Clone)]
enum LookupState {
    Done(Outcome),
    Running(Arc<Slot>),
}

/// What all look-ups of one connection share.
#[derive(Default)]
pub struct LookupContext {
    /// Notified of each step that comes later.
    pub progress: Arc<Notify>,
    /// Ask a suspended list too, to show what it says.
    pub query_suspended: bool,
    /// It answers in place of the DNS lists.
    pub stored_answers: Option<Arc<StoredAnswers>>,
}

#[derive(Clone)]
pub struct Lookup {
    pub list: ListId,
    pub subject: Subject,
    pub value: Value,
    /// What goes in front of the zone.
    pub labels: String,
    state: LookupState,
}

impl Lookup {
    /// A look-up whose outcome is known without asking.
    pub fn done(list: ListId, subject: Subject, value: Value, labels: String, outcome: Outcome) -> Self {
        Self { list, subject, value, labels, state: LookupState::Done(outcome) }
    }

    /// On its own, outside any connection.
    pub async fn ask(checker: &Arc<Checker>, list: ListId, subject: Subject, value: Value) -> Option<Self> {
        let labels = checker.policy.lists[list].labels(subject, &value)?;
        let lookup = Self::start(checker, list, subject, value, labels, &LookupContext::default());
        lookup.finished().await;
        Some(lookup)
    }

    pub fn start(
        checker: &Arc<Checker>,
        list: ListId,
        subject: Subject,
        value: Value,
        labels: String,
        context: &LookupContext,
    ) -> Self {
        let shape = Shape::of(&value);
        let handle = &checker.lists[list];
        if let Some(fault) = handle.suspension()
            && !context.query_suspended
        {
            return Self::done(list, subject, value, labels, suspended(handle, shape, fault, None));
        }
        let read = |answer| Outcome::of(&checker.policy.lists[list], subject, answer);
        let cached = match &handle.route {
            Route::Dns(dns) => dns.cached(Kind::A, &labels).map(read),
            Route::Local(data) => Some(match data.get() {
                Some(data) => read(Answer::local(Ok(Records::of(data.answers(&value, &labels))))),
                None => Outcome::failure(Symptom::NoCopy),
            }),
        };
        let state = match cached {
            Some(outcome) if !needs_verification(handle, shape, &outcome) => {
                if context.stored_answers.is_none() {
                    count(checker, list, &outcome);
                }
                LookupState::Done(outcome)
            }
            cached => {
                let slot = Arc::new(Slot::default());
                let task = LookupTask {
                    checker: checker.clone(),
                    list,
                    slot: slot.clone(),
                    progress: context.progress.clone(),
                };
                tokio::spawn(task.run(subject, labels.clone(), shape, cached.map(Box::new)));
                LookupState::Running(slot)
            }
        };
        Self { list, subject, value, labels, state }
    }

    pub async fn finished(&self) -> &Outcome {
        match &self.state {
            LookupState::Done(outcome) => outcome,
            LookupState::Running(slot) => slot.outcome.wait().await,
        }
    }

    /// `None` while the answer, or the test that verifies it, is outstanding.
    pub fn outcome(&self) -> Option<&Outcome> {
        match &self.state {
            LookupState::Done(outcome) => Some(outcome),
            LookupState::Running(slot) => slot.outcome.get(),
        }
    }

    /// The responses that will match if the hit is verified, once the answer is in.
    pub fn untested(&self) -> Option<&[Match]> {
        if let LookupState::Running(slot) = &self.state {
            slot.untested.get().map(Vec::as_slice)
        } else {
            None
        }
    }

    /// Whether this is a hit whose list has turned out to be broken since.
    pub fn is_no_longer_verified(&self, checker: &Checker) -> bool {
        let Some(outcome) = self.outcome() else { return false };
        outcome.hit_time().is_some()
            && needs_verification(&checker.lists[self.list], Shape::of(&self.value), outcome)
    }

    /// The list's own words on a listing, less the key. Empty if there are none to be had.
    pub async fn reason(&self, checker: &Checker) -> String {
        let mut texts = match &checker.lists[self.list].route {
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

fn suspended(handle: &ListHandle, shape: Shape, fault: Fault, records: Option<Records>) -> Outcome {
    let in_grace = handle.monitor.as_ref().is_some_and(|monitor| monitor.is_in_grace(shape));
    Outcome::Suspended { fault: Box::new(fault), records, in_grace }
}

/// A hit counts only once a test has shown that the list did not list everything when it answered.
/// No answer of a suspended list counts.
fn needs_verification(handle: &ListHandle, shape: Shape, outcome: &Outcome) -> bool {
    if let Some(monitor) = &handle.monitor
        && let Some(answered_at) = outcome.hit_time()
    {
        return monitor.known_verification(shape, answered_at) != Some(Verification::Passed);
    }
    handle.suspension().is_some()
}

/// Counts an outcome. An error is logged, and brings the list's next probe forward.
fn count(checker: &Checker, list: ListId, outcome: &Outcome) {
    let handle = &checker.lists[list];
    handle.metrics.lookups(outcome.result()).inc();
    let Outcome::Failed { fault, .. } = outcome else { return };
    if let Some(monitor) = &handle.monitor {
        monitor.probe_soon();
    }
    if let Some(times) = handle.errors.pass() {
        let list = &checker.policy.lists[list];
        let advice = fault.advice(&list.source);
        warn!(list = list.name, cause = advice.cause, remedy = advice.remedy, times, "look-up failed");
    }
}

/// A look-up that has to wait. It outlives its connection, so that its answer is cached and counted.
struct LookupTask {
    checker: Arc<Checker>,
    list: ListId,
    slot: Arc<Slot>,
    progress: Arc<Notify>,
}

impl LookupTask {
    async fn run(self, subject: Subject, labels: String, shape: Shape, cached: Option<Box<Outcome>>) {
        let handle = &self.checker.lists[self.list];
        let Route::Dns(dns) = &handle.route else { return };
        let mut outcome = match cached {
            Some(outcome) => *outcome,
            None => {
                let freshness =
                    if handle.suspension().is_some() { Freshness::Live } else { Freshness::Cached };
                let answer = dns.ask(Kind::A, &labels, freshness).await;
                Outcome::of(&self.checker.policy.lists[self.list], subject, answer)
            }
        };
        if needs_verification(handle, shape, &outcome) {
            // Boxed, so that the many look-ups without a hit stay small.
            outcome = Box::pin(self.verify(handle, shape, outcome)).await;
        }
        if matches!(outcome, Outcome::Failed { .. }) {
            // The next query may not be refused. And a later test says nothing about a hit that this one left in doubt.
            dns.evict(&labels);
        }
        let _ = self.slot.outcome.set(outcome);
    }

    async fn verify(&self, handle: &ListHandle, shape: Shape, outcome: Outcome) -> Outcome {
        let verification = match (&handle.monitor, outcome.hit_time()) {
            (Some(monitor), Some(answered_at)) => {
                let _ = self.slot.untested.set(outcome.matches().into());
                self.progress.notify_one();
                monitor.verify(shape, answered_at).await
            }
            _ => handle.suspension().map_or(Verification::Passed, Verification::Suspended),
        };
        let records = outcome.records().cloned();
        match verification {
            Verification::Passed => outcome,
            Verification::Failed(fault) => Outcome::Failed { fault: Box::new(fault), records },
            Verification::Suspended(fault) => suspended(handle, shape, fault, records),
        }
    }
}

/// Reporting on drop means that not even a panic leaves a connection waiting.
impl Drop for LookupTask {
    fn drop(&mut self) {
        match self.slot.outcome.get() {
            Some(outcome) => count(&self.checker, self.list, outcome),
            None => drop(self.slot.outcome.set(Outcome::failure(Symptom::Failed(Failure::Unusable)))),
        }
        self.progress.notify_one();
    }
}
