//! What a replay found, in the shape of its JSON. Released field names are there to stay.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use serde::Serialize;

use super::{
    asking::QueryPlan,
    cases::Case,
    log::{Fate, LineTally},
};
use crate::{
    checker::Decision,
    engine::Engine,
    policy::{
        Policy,
        name::split_address,
        reply::printable,
        score::Score,
        subject::{Stage, Subject},
        verdict::{Effect, Verdict},
    },
};

const MAX_DOMAIN: usize = 60;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct GroupKey {
    verdict: Verdict,
    sender_domain: String,
    client: Option<IpAddr>,
}

/// The messages that have one score.
#[derive(Default)]
struct ScoreCount {
    messages: usize,
    delivered: usize,
}

pub struct Judged {
    pub decision: Decision,
    /// Some of its recipients are denied, and others not.
    pub is_partial: bool,
}

#[derive(Serialize)]
pub struct ListReport {
    pub list: String,
    pub hits: usize,
    pub decisive: usize,
    pub queries: usize,
    /// Why it was left out.
    pub dropped: Option<String>,
    /// Its counts mean nothing, since no log has the message.
    #[serde(skip)]
    pub reads_only_messages: bool,
}

/// Messages from one sender domain and client whose fate would change.
#[derive(Serialize)]
pub struct Group {
    pub sender_domain: String,
    pub client: Option<IpAddr>,
    pub verdict: Verdict,
    pub messages: usize,
    pub hits: BTreeSet<String>,
}

/// The messages that a threshold at this score would stop.
#[derive(Serialize)]
pub struct ScoreStep {
    pub score: Score,
    pub messages: usize,
    pub delivered: usize,
}

#[derive(Default, Serialize)]
pub struct ReplayReport {
    pub messages: usize,
    pub verdicts: BTreeMap<Verdict, usize>,
    pub lists: Vec<ListReport>,
    pub changed: usize,
    pub unchecked: usize,
    pub queries: usize,
    pub probes: u64,
    /// The unchecked messages: those with a name that was not asked or not answered, those whose client is unknown,
    /// and those whose verdict rested on the message itself.
    pub unanswered: usize,
    pub behind_relay: usize,
    pub needs_message: usize,
    pub partly_refused: usize,
    /// The messages whose class is taken from the log, which lacks their recipients.
    pub without_recipients: usize,
    pub fates: BTreeMap<Fate, BTreeMap<Verdict, usize>>,
    pub now_stopped: Vec<Group>,
    pub now_passed: Vec<Group>,
    pub scores: Vec<ScoreStep>,
    /// For each subject that a list checks, the messages for which the log lacks it.
    pub not_logged: BTreeMap<&'static str, usize>,
    pub lines: LineTally,
    #[serde(skip)]
    groups: BTreeMap<GroupKey, Group>,
    #[serde(skip)]
    by_score: BTreeMap<Score, ScoreCount>,
}

/// A rejection for another reason would still hold, and after a deferral the sender came again.
fn differs(fate: Fate, verdict: Verdict) -> bool {
    match fate {
        Fate::Delivered => verdict != Verdict::Continue,
        Fate::Held => verdict != Verdict::Quarantine,
        Fate::Rejected => verdict != Verdict::Reject,
        Fate::Deferred | Fate::Blocked => false,
    }
}

impl ReplayReport {
    pub fn new(engine: &Engine, plan: &QueryPlan, lines: LineTally) -> Self {
        let lists = engine.policy().lists.iter().zip(&plan.lists).map(|(list, questions)| ListReport {
            list: list.name.clone(),
            hits: 0,
            decisive: 0,
            queries: questions.asked,
            dropped: questions.fault.map(|fault| fault.advice(&list.source).cause),
            reads_only_messages: list.subjects.iter().all(|subject| subject.stage() == Stage::Message),
        });
        let queries = plan.lists.iter().map(|questions| questions.asked).sum();
        let sent: u64 = engine.checker.lists.iter().map(|list| list.metrics.queries.sent.get()).sum();
        let verdicts = Verdict::ALL.map(|verdict| (verdict, 0)).into();
        Self {
            lists: lists.collect(),
            queries,
            probes: sent.saturating_sub(queries as u64),
            verdicts,
            lines,
            ..Self::default()
        }
    }

    pub(super) fn add(
        &mut self,
        policy: &Policy,
        case: &Case,
        count: usize,
        Judged { decision, is_partial }: &Judged,
    ) {
        let verdict = decision.verdict;
        self.messages += count;
        self.partly_refused += if *is_partial { count } else { 0 };
        *self.verdicts.entry(verdict).or_default() += count;
        *self.fates.entry(case.fate).or_default().entry(verdict).or_default() += count;
        for hits in decision.hits.chunk_by(|a, b| a.lookup.list == b.lookup.list) {
            self.lists[hits[0].lookup.list].hits += count;
        }
        decision.decisive.iter().for_each(|&list| self.lists[list].decisive += count);
        let of_score = self.by_score.entry(decision.score()).or_default();
        of_score.messages += count;
        if case.fate == Fate::Delivered {
            of_score.delivered += count;
        }
        if !case.has_recipients && !policy.classes.named.is_empty() {
            self.without_recipients += count;
        }
        for subject in policy.subjects().iter().filter(|&subject| lacks(case, subject)) {
            *self.not_logged.entry(subject.name()).or_default() += count;
        }
        if differs(case.fate, verdict) {
            self.changed += count;
            if case.fate == Fate::Delivered || verdict == Verdict::Continue {
                self.group(policy, case, count, decision);
            }
        }
    }

    fn group(&mut self, policy: &Policy, case: &Case, count: usize, decision: &Decision) {
        let domain = case
            .sender
            .as_ref()
            .map_or("not logged", |path| split_address(&path.address).1.unwrap_or(path.shown()));
        let sender_domain = printable(&domain.to_lowercase(), MAX_DOMAIN);
        let key = GroupKey { verdict: decision.verdict, sender_domain, client: case.client.address };
        let group = self.groups.entry(key).or_insert_with_key(|key| Group {
            sender_domain: key.sender_domain.clone(),
            client: key.client,
            verdict: key.verdict,
            messages: 0,
            hits: BTreeSet::new(),
        });
        group.messages += count;
        let counted = decision.hits.iter().filter(|hit| hit.effect == Effect::Counted);
        group.hits.extend(counted.map(|hit| hit.name(policy)));
        group.hits.extend(decision.access_name(policy));
    }

    pub(super) fn finish(&mut self) {
        self.unchecked = self.unanswered + self.behind_relay + self.needs_message;
        let mut groups: Vec<Group> = std::mem::take(&mut self.groups).into_values().collect();
        groups.sort_by_key(|group| Reverse(group.messages));
        (self.now_passed, self.now_stopped) =
            groups.into_iter().partition(|group| group.verdict == Verdict::Continue);
        let mut messages = 0;
        let mut delivered = 0;
        for (&score, counts) in self.by_score.iter().rev().filter(|(score, _)| score.is_positive()) {
            messages += counts.messages;
            delivered += counts.delivered;
            self.scores.push(ScoreStep { score, messages, delivered });
        }
        self.scores.reverse();
    }
}

fn lacks(case: &Case, subject: Subject) -> bool {
    match subject {
        Subject::ClientName | Subject::ClientPtr => !case.has_names,
        Subject::Helo => case.helo.is_none(),
        Subject::SenderDomain | Subject::SenderAddress => case.sender.is_none(),
        _ => subject.stage() == Stage::Message,
    }
}
