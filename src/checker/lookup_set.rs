//! The look-ups of one connection, and what they amount to for each list.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use tokio::time::{Instant, timeout_at};

use super::{Checker, Lookup, Outcome, lookup::LookupContext};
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
const TIE_WINDOW: Duration = Duration::from_millis(25);
/// How long after the connection MAIL FROM may wait for answers that RCPT TO would otherwise wait for.
const EARLY_ACCEPT_WINDOW: Duration = Duration::from_millis(25);

/// Look-ups of what is in one message: in all, and for one subject of one list.
const MAX_FROM_MESSAGE: usize = 120;
const MAX_VALUES: usize = 20;

/// Look-ups with the same budget share `MAX_FROM_MESSAGE`. Budgets are separate so that a sender cannot use up
/// the look-ups for links by forging Received headers, and an observed list takes none from a list that counts.
#[derive(PartialEq, Eq)]
struct Budget {
    is_observed: bool,
    is_for_signatures: bool,
    is_for_links: bool,
}

pub struct LookupSet {
    checker: Arc<Checker>,
    all: Vec<Lookup>,
    /// For each list, the subjects that it has been asked about.
    asked: Vec<Subjects>,
    context: LookupContext,
    connected: Instant,
    last_start: Instant,
}

impl LookupSet {
    pub fn new(checker: Arc<Checker>, context: LookupContext) -> Self {
        let lists = checker.lists.len();
        let now = Instant::now();
        let all = Vec::with_capacity(lists);
        let asked = vec![Subjects::default(); lists];
        Self { checker, all, asked, context, connected: now, last_start: now }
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
        let is_from_message = subject.stage() == Stage::Message;
        if is_from_message && (self.is_at_limit(list, subject) || self.is_duplicate(list, subject, &labels)) {
            return;
        }
        let known = &self.checker.policy.lists[list];
        let lookup = match (failure, &self.context.stored_answers) {
            (Some(failure), _) => Lookup::done(list, subject, value, labels, Outcome::failure(failure)),
            (None, Some(stored_answers)) if known.source.zone().is_some() => {
                let Some(outcome) = stored_answers.outcome(list, known, subject, &labels) else { return };
                Lookup::done(list, subject, value, labels, outcome)
            }
            (None, _) => Lookup::start(&self.checker, list, subject, value, labels, &self.context),
        };
        if lookup.outcome().is_none() {
            self.last_start = Instant::now();
        }
        self.asked[list].insert(subject);
        self.all.push(lookup);
    }

    /// For a list that cannot be asked, because it is unknown what to ask it about.
    pub fn add_failure(&mut self, list: ListId, subject: Subject, symptom: Symptom) {
        let outcome = Outcome::failure(symptom);
        self.checker.lists[list].metrics.lookups(outcome.result()).inc();
        let no_value = Value::Ip(Ipv4Addr::UNSPECIFIED.into());
        self.all.push(Lookup::done(list, subject, no_value, String::new(), outcome));
    }

    fn budget(&self, list: ListId, subject: Subject) -> Budget {
        Budget {
            is_observed: self.checker.policy.lists[list].observe,
            is_for_signatures: subject == Subject::DkimDomain,
            is_for_links: subject.is_link(),
        }
    }

    /// Whether the message has used all the look-ups that it may have for this list and subject.
    fn is_at_limit(&self, list: ListId, subject: Subject) -> bool {
        let budget = self.budget(list, subject);
        let from_message = self.all.iter().filter(|lookup| lookup.subject.stage() == Stage::Message);
        let same_budget = from_message.filter(|lookup| self.budget(lookup.list, lookup.subject) == budget);
        let same_subject = self.all.iter().filter(|lookup| lookup.list == list && lookup.subject == subject);
        same_budget.count() >= MAX_FROM_MESSAGE || same_subject.count() >= MAX_VALUES
    }

    fn is_duplicate(&self, list: ListId, subject: Subject, labels: &str) -> bool {
        let subject_matters = self.checker.policy.lists[list].tells_subjects_apart();
        let asks_the_same = |lookup: &Lookup| {
            let is_same_name = lookup.list == list && lookup.labels == labels;
            // Another signature of that domain may have a key that can be fetched.
            let lacks_key = || {
                lookup
                    .outcome()
                    .and_then(Outcome::fault)
                    .is_some_and(|fault| fault.symptom == Symptom::NoDkimKey)
            };
            is_same_name && (lookup.subject == subject || !subject_matters) && !lacks_key()
        };
        self.all.iter().any(asks_the_same)
    }

    /// Drops look-ups, so that their subjects can be asked about again.
    pub fn forget(&mut self, outdated: impl Fn(&Lookup) -> bool) {
        for lookup in self.all.extract_if(.., |lookup| outdated(lookup)) {
            self.asked[lookup.list].remove(lookup.subject);
        }
    }

    /// One entry for each list.
    pub fn evidence(&self) -> Vec<Evidence> {
        let mut evidence = vec![Evidence::default(); self.asked.len()];
        for lookup in &self.all {
            let evidence = &mut evidence[lookup.list];
            match lookup.outcome() {
                None => match lookup.untested() {
                    Some(matches) => evidence.untested.extend(matches.iter().map(|hit| hit.response)),
                    None => evidence.pending = true,
                },
                Some(Outcome::Answered { matches, .. }) => {
                    matches.iter().for_each(|hit| evidence.add(hit.response))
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

    /// Returns once `enough` holds, or nothing is outstanding but for observed lists.
    pub async fn wait_until(&self, enough: impl Fn() -> bool) {
        while self.is_waiting() && !enough() {
            self.context.progress.notified().await;
        }
    }

    /// Observed lists too.
    pub async fn wait_for_all(&self) {
        for lookup in &self.all {
            lookup.finished().await;
        }
    }

    /// The list of each look-up that is outstanding, and that counts.
    pub fn awaited_lists(&self) -> impl Iterator<Item = ListId> {
        let outstanding = self.all.iter().filter(|lookup| lookup.outcome().is_none());
        outstanding.map(|lookup| lookup.list).filter(|&list| !self.checker.policy.lists[list].observe)
    }

    pub async fn wait_for_ties(&self) {
        self.wait_at_most(self.last_start + TIE_WINDOW, || false).await;
    }

    /// Waits only in the first moments of a connection, in which only a very near client gets as far as MAIL FROM.
    ///
    /// A clean message can then be accepted at once, and the MTA sends none of its further events. With classes,
    /// that saves about a tenth of the processor time for a connection.
    pub async fn wait_for_early_accept(&self, enough: impl Fn() -> bool) {
        self.wait_at_most(self.connected + EARLY_ACCEPT_WINDOW, enough).await;
    }

    async fn wait_at_most(&self, deadline: Instant, enough: impl Fn() -> bool) {
        if self.is_waiting() && Instant::now() < deadline {
            let _ = timeout_at(deadline, self.wait_until(enough)).await;
        }
    }

    fn is_waiting(&self) -> bool {
        self.awaited_lists().next().is_some()
    }
}
