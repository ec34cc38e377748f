//! The look-ups of one connection, and what they amount to for each list.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};

use super::{Engine, Lookup, Outcome};
use crate::policy::{
    ListId,
    list::OnError,
    subject::{Subject, Subjects, Value},
    verdict::Evidence,
};

/// Answers that come within this time of the last query are awaited even when the verdict is certain, if
/// they will be shown. So the reply does not depend on which of two quick lists was quicker.
const STRAGGLERS: Duration = Duration::from_millis(25);

pub struct Lookups {
    engine: Arc<Engine>,
    all: Vec<Lookup>,
    /// For each list, the subjects that it has been asked about.
    asked: Vec<Subjects>,
    done: Arc<Notify>,
    last_start: Instant,
}

impl Lookups {
    pub fn new(engine: Arc<Engine>) -> Self {
        let lists = engine.links.len();
        let (all, asked) = (Vec::with_capacity(lists), vec![Subjects::default(); lists]);
        Self { engine, all, asked, done: Arc::default(), last_start: Instant::now() }
    }

    pub fn all(&self) -> &[Lookup] {
        &self.all
    }

    pub fn has_asked(&self, list: ListId, subject: Subject) -> bool {
        self.asked[list].contains(subject)
    }

    pub fn start(&mut self, list: ListId, subject: Subject, value: Value) {
        let Some(lookup) = Lookup::start(&self.engine, list, subject, value, &self.done) else { return };
        if lookup.outcome().is_none() {
            self.last_start = Instant::now();
        }
        self.asked[list].set(subject, true);
        self.all.push(lookup);
    }

    /// Drops look-ups, so that their subjects can be asked about again.
    pub fn forget(&mut self, outdated: impl Fn(&Lookup) -> bool) {
        for lookup in self.all.extract_if(.., |lookup| outdated(lookup)) {
            self.asked[lookup.list].set(lookup.subject, false);
        }
    }

    /// One entry for each list.
    pub fn evidence(&self) -> Vec<Evidence> {
        let mut evidence = vec![Evidence::default(); self.asked.len()];
        for lookup in &self.all {
            let evidence = &mut evidence[lookup.list];
            match lookup.outcome() {
                None => evidence.open = true,
                Some(Outcome::Answered(_, matches)) => matches.iter().for_each(|hit| evidence.add(hit.rule)),
                Some(Outcome::Refused(_) | Outcome::Failed(_)) => evidence.failed = true,
                // Absent, unless the operator wants no verdict without this list.
                Some(Outcome::Suspended(_)) => {
                    evidence.failed |= self.engine.policy().lists[lookup.list].on_error == OnError::Tempfail;
                }
            }
        }
        evidence
    }

    /// Returns once `enough` holds or nothing is outstanding.
    pub async fn wait_until(&self, enough: impl Fn() -> bool) {
        while self.all.iter().any(|lookup| lookup.outcome().is_none()) && !enough() {
            self.done.notified().await;
        }
    }

    pub async fn wait_for_stragglers(&self) {
        let deadline = self.last_start + STRAGGLERS;
        if Instant::now() < deadline {
            let _ = timeout_at(deadline, self.wait_until(|| false)).await;
        }
    }
}
