//! A verdict with all that explains it.

use std::{fmt, net::Ipv4Addr};

use serde::{Serialize, Serializer};

use super::{Lookup, Outcome};
use crate::policy::{
    ListId, Policy, ResponseId,
    class::ClassId,
    list::Response,
    reply::printable,
    score::Score,
    verdict::{Assessment, Effect, Verdict},
};

pub const HEADER: &str = "X-DNSBL";
/// Keeps the header within the 998 bytes of RFC 5322.
const MAX_HEADER_HITS: usize = 900;

#[derive(Clone)]
pub struct Hit {
    /// The first look-up that matched the response.
    pub lookup: Lookup,
    pub response: ResponseId,
    pub answer: Ipv4Addr,
    pub effect: Effect,
}

impl Hit {
    pub fn response<'a>(&self, policy: &'a Policy) -> &'a Response {
        &policy.lists[self.lookup.list].responses[self.response]
    }

    pub fn name(&self, policy: &Policy) -> String {
        policy.lists[self.lookup.list].hit_name(self.response)
    }
}

#[derive(Clone)]
pub struct Decision {
    pub verdict: Verdict,
    /// The class whose thresholds and scores these are.
    pub class: ClassId,
    pub assessment: Assessment,
    /// In the order of the configuration, each response once.
    pub hits: Vec<Hit>,
    /// The hosts of all links that are listed.
    pub links: Vec<String>,
    /// Lists that could not tell.
    pub failed: Vec<ListId>,
    /// Lists that are suspended, and past their grace.
    pub absent: Vec<ListId>,
    /// What had not been answered yet, and could not have changed the verdict.
    pub pending: Vec<Lookup>,
    /// Lists without which the verdict would differ.
    pub decisive: Vec<ListId>,
    /// The access rule that settled it.
    pub access: Option<usize>,
    /// Why the client was not looked up.
    pub skipped: Option<&'static str>,
    /// What the message has too much of, if it is rejected for that and not for its score.
    pub limit: Option<&'static str>,
    /// Whether the message is marked, if it passes.
    pub gets_header: bool,
}

impl Decision {
    pub fn new(
        policy: &Policy,
        class: ClassId,
        verdict: Verdict,
        assessment: Assessment,
        lookups: &[Lookup],
    ) -> Self {
        let mut decision = Self {
            verdict,
            class,
            assessment,
            hits: Vec::new(),
            links: Vec::new(),
            failed: Vec::new(),
            absent: Vec::new(),
            pending: Vec::new(),
            decisive: Vec::new(),
            access: None,
            skipped: None,
            limit: None,
            gets_header: false,
        };
        decision.note(policy, lookups);
        decision
    }

    fn note(&mut self, policy: &Policy, lookups: &[Lookup]) {
        for lookup in lookups {
            match lookup.outcome() {
                None => self.pending.push(lookup.clone()),
                Some(Outcome::Failed { .. } | Outcome::Suspended { in_grace: true, .. }) => {
                    self.failed.push(lookup.list)
                }
                Some(Outcome::Suspended { .. }) => self.absent.push(lookup.list),
                Some(Outcome::Answered { matches, .. }) => self.hits.extend(matches.iter().map(|hit| Hit {
                    lookup: lookup.clone(),
                    response: hit.response,
                    answer: hit.answer,
                    effect: self.assessment.effect(
                        &policy.lists,
                        policy.classes.get(self.class),
                        lookup.list,
                        hit.response,
                    ),
                })),
            }
        }
        let link_hits = self.hits.iter().filter(|hit| hit.lookup.subject.is_link());
        self.links.extend(link_hits.map(|hit| hit.lookup.value.to_string()));
        sort_and_dedup(&mut self.links);
        self.hits.sort_by_key(|hit| (hit.lookup.list, hit.response, hit.lookup.subject));
        self.hits.dedup_by_key(|hit| (hit.lookup.list, hit.response));
        [&mut self.failed, &mut self.absent].into_iter().for_each(sort_and_dedup);
    }

    pub fn reject_for_limit(&mut self, limit: &'static str) {
        self.verdict = Verdict::Reject;
        self.limit = Some(limit);
        self.access = None;
        self.decisive.clear();
    }

    pub fn score(&self) -> Score {
        self.assessment.score
    }

    pub fn pending_lists(&self) -> Vec<ListId> {
        let mut lists = self.pending.iter().map(|lookup| lookup.list).collect();
        sort_and_dedup(&mut lists);
        lists
    }

    pub fn has_pending_observed_list(&self, policy: &Policy) -> bool {
        self.pending.iter().any(|lookup| policy.lists[lookup.list].observe)
    }

    /// Waits for the observed lists, and adds what they say.
    pub async fn await_observed_lists(&mut self, policy: &Policy) {
        let observed: Vec<_> =
            self.pending.extract_if(.., |lookup| policy.lists[lookup.list].observe).collect();
        for lookup in &observed {
            lookup.finished().await;
        }
        self.note(policy, &observed);
    }

    /// `zen/pbl,spamcop`: the hits that had `effect`.
    pub fn hit_names(&self, policy: &Policy, effect: Effect) -> String {
        let hits = self.hits.iter().filter(|hit| hit.effect == effect);
        hits.map(|hit| hit.name(policy)).collect::<Vec<_>>().join(",")
    }

    /// Where the access rule that settled it stands in the file.
    pub fn access_line(&self, policy: &Policy) -> Option<usize> {
        self.access.map(|rule| policy.access[rule].line)
    }

    /// That rule, in words.
    pub fn access_name(&self, policy: &Policy) -> Option<String> {
        self.access_line(policy).map(|line| format!("[[access]] on line {line}"))
    }

    /// The limit or the access rule that settled it, or else the hits that count.
    pub fn reason(&self, policy: &Policy) -> String {
        if let Some(limit) = self.limit {
            return limit.into();
        }
        self.access_name(policy).unwrap_or_else(|| self.hit_names(policy, Effect::Counted))
    }

    /// The hits that override, named as in [`Self::hit_names`].
    pub fn overriders(&self, policy: &Policy) -> String {
        let overrides = |hit: &&Hit| {
            hit.response(policy).overrides && matches!(hit.effect, Effect::Counted | Effect::Overridden)
        };
        self.hits.iter().filter(overrides).map(|hit| hit.name(policy)).collect::<Vec<_>>().join(",")
    }

    /// The value of [`HEADER`], if the message gets one. In a dry run no Sieve rule may act on it.
    pub fn header(&self, policy: &Policy) -> Option<String> {
        if !self.gets_header || (self.verdict.denies() && !policy.dry_run) {
            return None;
        }
        let shown = if policy.dry_run { Verdict::Continue } else { self.verdict };
        let mut value = format!("{shown}; score={}", self.score());
        let hits = printable(&self.hit_names(policy, Effect::Counted), MAX_HEADER_HITS);
        if !hits.is_empty() {
            value += &format!("; hits={hits}");
        }
        if shown != self.verdict {
            value += &format!("; dry_run={}", self.verdict);
        }
        Some(value)
    }
}

fn sort_and_dedup<T: Ord>(items: &mut Vec<T>) {
    items.sort_unstable();
    items.dedup();
}

/// Its name is the `stage` of the log and of JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VerdictPoint {
    Connect,
    Mail,
    Rcpt,
    Eom,
}

impl fmt::Display for VerdictPoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Connect => "connect",
            Self::Mail => "mail",
            Self::Rcpt => "rcpt",
            Self::Eom => "eom",
        })
    }
}

impl Serialize for VerdictPoint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
