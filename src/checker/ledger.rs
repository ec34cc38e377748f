//! The look-ups of one connection, and what they amount to for each list.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use tokio::time::{Instant, timeout_at};

use super::{Checker, Lookup, Outcome, lookup::Asker};
use crate::{
    health::Symptom,
    policy::{
        ListId,
        list::OnError,
        subject::{Stage, Subject, Subjects, Value},
        verdict::Evidence,
    },
};

/// Answers that come within this time of the last query are awaited even when the verdict is certain, if
/// they will be shown. So the reply does not depend on which of two quick lists was quicker.
const STRAGGLERS: Duration = Duration::from_millis(25);

/// Look-ups of what is in one message: in all, and for one subject of one list.
const MAX_FROM_MESSAGE: usize = 120;
const MAX_VALUES: usize = 20;

pub struct Ledger {
    checker: Arc<Checker>,
    all: Vec<Lookup>,
    /// For each list, the subjects that it has been asked about.
    asked: Vec<Subjects>,
    asker: Asker,
    connected: Instant,
    last_start: Instant,
}

impl Ledger {
    pub fn new(checker: Arc<Checker>, asker: Asker) -> Self {
        let (lists, now) = (checker.lists.len(), Instant::now());
        let (all, asked) = (Vec::with_capacity(lists), vec![Subjects::default(); lists]);
        Self { checker, all, asked, asker, connected: now, last_start: now }
    }

    pub fn all(&self) -> &[Lookup] {
        &self.all
    }

    pub fn has_asked(&self, list: ListId, subject: Subject) -> bool {
        self.asked[list].contains(subject)
    }

    /// With a `failure`, it is unknown whether the message has this value at all.
    pub fn start(&mut self, list: ListId, subject: Subject, value: Value, failure: Option<Symptom>) {
        let Some(labels) = self.checker.policy.lists[list].labels(subject, &value) else { return };
        if subject.stage() == Stage::Message && !self.has_room_for(list, subject, &labels) {
            return;
        }
        let known = &self.checker.policy.lists[list];
        let lookup = match (failure, self.asker.transcript.as_ref().filter(|_| known.source.zone().is_some()))
        {
            (Some(failure), _) => Lookup::done(list, subject, value, labels, Outcome::failure(failure)),
            (None, Some(transcript)) => {
                let Some(outcome) = transcript.outcome(list, known, subject, &labels) else { return };
                Lookup::done(list, subject, value, labels, outcome)
            }
            (None, None) => Lookup::start(&self.checker, list, subject, value, labels, &self.asker),
        };
        if lookup.outcome().is_none() {
            self.last_start = Instant::now();
        }
        self.asked[list].set(subject, true);
        self.all.push(lookup);
    }

    /// For a list that cannot be asked, because it is unknown what to ask it about.
    pub fn add_failure(&mut self, list: ListId, subject: Subject, symptom: Symptom) {
        let outcome = Outcome::failure(symptom);
        self.checker.lists[list].metrics.lookups(outcome.result()).inc();
        let no_value = Value::Ip(Ipv4Addr::UNSPECIFIED.into());
        self.all.push(Lookup::done(list, subject, no_value, String::new(), outcome));
    }

    /// Whether a value from the message is new to the list, and within the limits.
    fn has_room_for(&self, list: ListId, subject: Subject, labels: &str) -> bool {
        // Neither forged relays nor an observed list may crowd out what counts, least of all a signature's credit or a link.
        let pool = |list: ListId, subject: Subject| {
            (self.checker.policy.lists[list].observe, subject == Subject::DkimDomain, subject.is_link())
        };
        let from_message = || {
            let from_message = self.all.iter().filter(|lookup| lookup.subject.stage() == Stage::Message);
            from_message.filter(|lookup| pool(lookup.list, lookup.subject) == pool(list, subject))
        };
        let is_unknown_key = |lookup: &Lookup| {
            lookup.outcome().and_then(Outcome::fault).is_some_and(|fault| fault.symptom == Symptom::NoDkimKey)
        };
        from_message().count() < MAX_FROM_MESSAGE
            && from_message().filter(|lookup| (lookup.list, lookup.subject) == (list, subject)).count()
                < MAX_VALUES
            && !self.all.iter().any(|lookup| {
                lookup.list == list
                    && lookup.labels == labels
                    && (lookup.subject == subject || !self.checker.policy.lists[list].tells_subjects_apart())
                    && !is_unknown_key(lookup)
            })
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
                None => match lookup.unverified() {
                    Some(matches) => evidence.unverified.extend(matches.iter().map(|hit| hit.rule)),
                    None => evidence.open = true,
                },
                Some(Outcome::Answered { matches, .. }) => {
                    matches.iter().for_each(|hit| evidence.add(hit.rule))
                }
                Some(Outcome::Failed { .. } | Outcome::Suspended { in_grace: true, .. }) => {
                    evidence.failed = true
                }
                // Absent, unless the operator wants no verdict without this list.
                Some(Outcome::Suspended { .. }) => {
                    evidence.failed |= self.checker.policy.lists[lookup.list].on_error == OnError::Tempfail;
                }
            }
        }
        evidence
    }

    /// Returns once `enough` holds or nothing is outstanding.
    pub async fn wait_until(&self, enough: impl Fn() -> bool) {
        while self.is_waiting() && !enough() {
            self.asker.progress.notified().await;
        }
    }

    pub async fn wait_for_stragglers(&self) {
        self.wait_at_most(self.last_start + STRAGGLERS, || false).await;
    }

    /// Only a client that is very near gets as far as MAIL FROM while the connection is young.
    pub async fn wait_while_young(&self, enough: impl Fn() -> bool) {
        self.wait_at_most(self.connected + STRAGGLERS, enough).await;
    }

    async fn wait_at_most(&self, deadline: Instant, enough: impl Fn() -> bool) {
        if self.is_waiting() && Instant::now() < deadline {
            let _ = timeout_at(deadline, self.wait_until(enough)).await;
        }
    }

    fn is_waiting(&self) -> bool {
        self.all.iter().any(|lookup| lookup.outcome().is_none())
    }
}
