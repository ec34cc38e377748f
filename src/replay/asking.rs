//! Spends the quota: each name once, newest first, at a gentle rate.

use std::{collections::HashSet, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::{Instant, sleep_until};

use crate::{
    checker::{Lookup, Outcome, StoredAnswers},
    engine::Engine,
    health::{Fault, ListState},
    policy::{
        ListId,
        subject::{Subject, Value},
    },
};

/// Queries a second, for each list.
pub const RATE: usize = 100;
/// They share the test that verifies their hits.
const BATCH: usize = 25;

/// What one list is to be asked.
#[derive(Default)]
pub struct Questions {
    /// Newest first.
    names: Vec<(Subject, Value)>,
    seen: HashSet<String>,
    pub asked: usize,
    /// Why the list is left out.
    pub fault: Option<Fault>,
}

impl Questions {
    /// How many names the log has for the list.
    pub fn wanted(&self) -> usize {
        self.seen.len()
    }

    /// How many of them are within the limit.
    pub fn planned(&self) -> usize {
        self.names.len()
    }
}

pub struct QueryPlan {
    /// One for each list.
    pub lists: Vec<Questions>,
    limit: usize,
}

impl QueryPlan {
    pub fn new(lists: usize, limit: usize) -> Self {
        Self { lists: (0..lists).map(|_| Questions::default()).collect(), limit }
    }

    pub fn add(&mut self, lookup: &Lookup) {
        let Questions { names, seen, .. } = &mut self.lists[lookup.list];
        if !seen.contains(&lookup.labels) && seen.insert(lookup.labels.clone()) && names.len() < self.limit {
            names.push((lookup.subject, lookup.value.clone()));
        }
    }

    /// `progress` hears how many names are done.
    pub async fn ask(&mut self, engine: &Arc<Engine>, progress: impl Fn(usize)) -> StoredAnswers {
        let mut stored_answers = StoredAnswers::new(self.lists.len());
        join_all(self.lists.iter_mut().enumerate().map(|(list, questions)| examine(engine, list, questions)))
            .await;
        // One name first, so that a list that refuses sees no more, even if no probe has shown that.
        let mut size = 1;
        while self.lists.iter().any(|list| list.fault.is_none() && list.asked < list.planned()) {
            let next = Instant::now() + Duration::from_secs(1).mul_f64(size as f64 / RATE as f64);
            let batches = self
                .lists
                .iter_mut()
                .enumerate()
                .map(|(list, questions)| ask_batch(engine, list, questions, size));
            for lookup in join_all(batches).await.concat() {
                if let Some(Outcome::Answered { records, .. }) = lookup.outcome() {
                    stored_answers.add(lookup.list, lookup.labels.clone(), records.clone());
                }
            }
            progress(self.lists.iter().map(|list| list.asked).sum());
            size = BATCH;
            sleep_until(next).await;
        }
        self.lists
            .iter()
            .enumerate()
            .filter(|(_, list)| list.fault.is_some())
            .for_each(|(list, _)| stored_answers.leave_out(list));
        stored_answers
    }
}

async fn examine(engine: &Engine, list: ListId, questions: &mut Questions) {
    if questions.planned() > 0
        && let Some(monitor) = &engine.checker.lists[list].monitor
        && let ListState::Suspended(fault) = monitor.probe().await.state()
    {
        questions.fault = Some(fault);
    }
}

async fn ask_batch(
    engine: &Arc<Engine>,
    list: ListId,
    questions: &mut Questions,
    size: usize,
) -> Vec<Lookup> {
    if questions.fault.is_some() {
        return Vec::new();
    }
    let names = questions.names.iter().skip(questions.asked).take(size);
    let lookups =
        join_all(names.map(|(subject, value)| Lookup::ask(&engine.checker, list, *subject, value.clone())))
            .await;
    questions.asked += lookups.len();
    let lookups: Vec<_> = lookups.into_iter().flatten().collect();
    let faults: Vec<_> = lookups.iter().filter_map(|lookup| lookup.outcome()?.fault()).collect();
    let is_probed = engine.checker.lists[list].monitor.is_some();
    questions.fault = reason_to_stop(&faults, is_probed);
    lookups
}

/// Which of one batch's faults leaves the list out.
fn reason_to_stop(faults: &[Fault], is_probed: bool) -> Option<Fault> {
    // One failure leaves one message unchecked; a whole batch of them would go on for hours.
    if faults.len() == BATCH {
        return Some(faults[0]);
    }
    // A list that has passed its probe refuses only some queries.
    faults.iter().copied().find(|fault| fault.is_wildcard() || (fault.is_refusal() && !is_probed))
}
