//! One question to one list. It is answered on the spot from the cache, or else by a task of its own.

use std::{
    net::Ipv4Addr,
    sync::{Arc, OnceLock},
};

use tokio::sync::Notify;

use super::Engine;
use crate::{
    dns::{Answer, Failure, Kind, Question, Records},
    policy::{
        ListId,
        list::{List, Match},
        subject::{Subject, Value},
    },
    telemetry::metrics::LookupResult,
};

#[derive(Clone, Debug)]
pub enum Outcome {
    /// The list's word on the subject, with the rules that it matches.
    Answered(Records, Vec<Match>),
    Refused(Ipv4Addr),
    Failed(Failure),
}

impl Outcome {
    fn of(list: &List, answer: Answer) -> Self {
        match answer.map(|records| (list.read(records.addresses()), records)) {
            Ok((Ok(matches), records)) => Self::Answered(records, matches),
            Ok((Err(refusal), _)) => Self::Refused(refusal),
            Err(failure) => Self::Failed(failure),
        }
    }

    pub fn matches(&self) -> &[Match] {
        if let Self::Answered(_, matches) = self { matches } else { &[] }
    }

    pub fn result(&self) -> LookupResult {
        match self {
            Self::Answered(_, matches) if matches.is_empty() => LookupResult::Clean,
            Self::Answered(..) => LookupResult::Listed,
            Self::Refused(_) => LookupResult::Refused,
            Self::Failed(Failure::Timeout) => LookupResult::Timeout,
            Self::Failed(_) => LookupResult::Error,
        }
    }

    pub fn is_error(&self) -> bool {
        !matches!(self, Self::Answered(..))
    }
}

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
        let labels = definition.labels(&value)?;
        let question = link.upstream.question(Kind::A, &definition.zone.query_name(&labels));
        let state =
            match engine.resolver.cached(&question).map(|records| Outcome::of(definition, Ok(records))) {
                Some(outcome) => {
                    link.metrics.lookups(outcome.result()).inc();
                    State::Done(outcome)
                }
                None => {
                    let slot = Arc::new(OnceLock::new());
                    tokio::spawn(
                        Errand { engine: engine.clone(), list, slot: slot.clone(), done: done.clone() }
                            .run(question),
                    );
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

    /// The list's own words on a listing, less the key. Empty if there are none to be had.
    pub async fn reason(&self, engine: &Engine) -> String {
        let (zone, link) = (&engine.policy().lists[self.list].zone, &engine.links[self.list]);
        let question = link.upstream.question(Kind::Txt, &zone.query_name(&self.labels));
        let records = engine.resolver.resolve(&link.upstream, &question, &link.metrics.queries).await;
        let mut texts = records.unwrap_or(Records::None).texts().to_vec();
        texts.sort();
        zone.redact(&String::from_utf8_lossy(&texts.join(&b"; "[..])))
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
    async fn run(self, question: Question) {
        let (list, link) = (&self.engine.policy().lists[self.list], &self.engine.links[self.list]);
        let answer = self.engine.resolver.resolve(&link.upstream, &question, &link.metrics.queries).await;
        self.slot.get_or_init(|| Outcome::of(list, answer));
    }
}

/// Reporting on drop means that not even a panic leaves a connection waiting.
impl Drop for Errand {
    fn drop(&mut self) {
        let outcome = self.slot.get_or_init(|| Outcome::Failed(Failure::Unusable));
        self.engine.links[self.list].metrics.lookups(outcome.result()).inc();
        self.done.notify_one();
    }
}
