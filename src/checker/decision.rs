//! A verdict with all that explains it, and the reply that goes with it.

use std::net::Ipv4Addr;

use super::{Engine, Lookup, Outcome};
use crate::policy::{
    ListId, Policy, RuleId,
    class::ClassId,
    envelope::Envelope,
    list::{List, OnError, Rule},
    reply::{Reply, ReplyCode, printable},
    score::Score,
    template::Variable,
    verdict::{Assessment, Effect, Verdict},
};

pub const HEADER: &str = "X-DNSBL";
/// Keeps the header within the 998 bytes of RFC 5322.
const MAX_HEADER_HITS: usize = 900;

#[derive(Clone)]
pub struct Hit {
    /// The first look-up that matched the rule.
    pub lookup: Lookup,
    pub rule: RuleId,
    pub answer: Ipv4Addr,
    pub effect: Effect,
}

impl Hit {
    pub fn rule<'a>(&self, policy: &'a Policy) -> &'a Rule {
        &policy.lists[self.lookup.list].rules[self.rule]
    }

    pub fn name(&self, policy: &Policy) -> String {
        policy.lists[self.lookup.list].hit_name(self.rule)
    }
}

#[derive(Clone)]
pub struct Decision {
    pub verdict: Verdict,
    /// The class whose thresholds and scores these are.
    pub class: ClassId,
    pub assessment: Assessment,
    /// In the order of the configuration, each rule once.
    pub hits: Vec<Hit>,
    /// Lists that could not tell.
    pub failed: Vec<ListId>,
    /// Lists that are suspended.
    pub absent: Vec<ListId>,
    /// What had not been answered yet, and could not have changed the verdict.
    pub pending: Vec<Lookup>,
    /// The access rule that settled it.
    pub access: Option<usize>,
}

impl Decision {
    pub fn new(
        policy: &Policy,
        class: ClassId,
        verdict: Verdict,
        assessment: Assessment,
        lookups: &[Lookup],
    ) -> Self {
        let (hits, failed, absent, pending) = Default::default();
        let mut decision = Self { verdict, class, assessment, hits, failed, absent, pending, access: None };
        decision.note(policy, lookups);
        decision
    }

    fn note(&mut self, policy: &Policy, lookups: &[Lookup]) {
        for lookup in lookups {
            match lookup.outcome() {
                None => self.pending.push(lookup.clone()),
                Some(Outcome::Refused(_) | Outcome::Failed(_)) => self.failed.push(lookup.list),
                Some(Outcome::Suspended(_)) => self.absent.push(lookup.list),
                Some(Outcome::Answered(_, matches)) => self.hits.extend(matches.iter().map(|hit| Hit {
                    lookup: lookup.clone(),
                    rule: hit.rule,
                    answer: hit.answer,
                    effect: self.assessment.effect(
                        &policy.lists,
                        policy.classes.get(self.class),
                        lookup.list,
                        hit.rule,
                    ),
                })),
            }
        }
        self.hits.sort_by_key(|hit| (hit.lookup.list, hit.rule, hit.lookup.subject));
        self.hits.dedup_by_key(|hit| (hit.lookup.list, hit.rule));
        [&mut self.failed, &mut self.absent].into_iter().for_each(tidy);
    }

    pub fn score(&self) -> Score {
        self.assessment.score
    }

    pub fn pending_lists(&self) -> Vec<ListId> {
        let mut lists = self.pending.iter().map(|lookup| lookup.list).collect();
        tidy(&mut lists);
        lists
    }

    pub fn awaits_observers(&self, policy: &Policy) -> bool {
        self.pending.iter().any(|lookup| policy.lists[lookup.list].observe)
    }

    /// Waits for the observed lists, and adds what they say.
    pub async fn hear_observers(&mut self, policy: &Policy) {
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

    /// The hits that override, named as in [`Self::hit_names`].
    pub fn overriders(&self, policy: &Policy) -> String {
        let overrides = |hit: &&Hit| {
            hit.rule(policy).overrides && matches!(hit.effect, Effect::Counted | Effect::Overridden)
        };
        self.hits.iter().filter(overrides).map(|hit| hit.name(policy)).collect::<Vec<_>>().join(",")
    }

    /// The value of [`HEADER`], if the message gets one. In a dry run no Sieve rule may act on it.
    pub fn header(&self, policy: &Policy) -> Option<String> {
        if !policy.add_header || (self.verdict.refuses() && !policy.dry_run) {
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

    /// The SMTP reply, if the verdict has one. This is the only place that asks for TXT records.
    pub async fn reply(
        &self,
        engine: &Engine,
        envelope: &Envelope,
        recipient: Option<&str>,
    ) -> Option<Reply> {
        match self.verdict {
            Verdict::Reject => self.rejection(engine, envelope, recipient).await,
            Verdict::Tempfail => Some(self.deferral(engine.policy())),
            Verdict::Continue | Verdict::Quarantine => None,
        }
    }

    async fn rejection(
        &self,
        engine: &Engine,
        envelope: &Envelope,
        recipient: Option<&str>,
    ) -> Option<Reply> {
        let policy = engine.policy();
        let counted = self.hits.iter().filter(|hit| hit.effect == Effect::Counted);
        let hit =
            counted.min_by_key(|hit| (std::cmp::Reverse(hit.rule(policy).score), hit.rule(policy).position));
        let template = match self.access {
            Some(rule) => &policy.access[rule].message,
            None => &hit?.rule(policy).message,
        };
        let reason = match hit {
            Some(hit) if template.uses(Variable::RblReason) => hit.lookup.reason(engine).await,
            _ => String::new(),
        };
        let address = || envelope.client.address.map_or("unknown".into(), |address| address.to_string());
        let text = template.render(|variable| match variable {
            Variable::ClientAddress => address(),
            Variable::ClientName => {
                envelope.client.name.as_ref().map_or("unknown", |name| name.as_str()).into()
            }
            Variable::HeloName => envelope.helo.clone().unwrap_or_default(),
            Variable::Sender => {
                envelope.sender.as_deref().map_or("", |s| if s.is_empty() { "<>" } else { s }).into()
            }
            Variable::Recipient => recipient.unwrap_or_default().into(),
            Variable::Score => self.score().to_string(),
            Variable::RblDomain => {
                hit.map_or("local policy", |hit| &policy.lists[hit.lookup.list].name).into()
            }
            Variable::RblWhat => hit.map_or_else(address, |hit| hit.lookup.value.to_string()),
            Variable::RblAnswer => hit.map(|hit| hit.answer.to_string()).unwrap_or_default(),
            Variable::RblReason => reason.clone(),
        });
        // "blocked; $rbl_reason" reads well without a reason too.
        let text = if reason.is_empty() && template.uses(Variable::RblReason) {
            text.trim_end_matches([';', ' '])
        } else {
            &text
        };
        Some(Reply::new(policy.reject_code.clone(), text))
    }

    fn deferral(&self, policy: &Policy) -> Reply {
        let among = |lists: &[ListId], is_cause: fn(&List) -> bool| {
            lists.iter().map(|&list| &policy.lists[list]).find(|list| !list.observe && is_cause(list))
        };
        let cause =
            among(&[&self.failed[..], &self.absent].concat(), |list| list.on_error == OnError::Tempfail)
                .or_else(|| {
                    among(&self.failed, |list| {
                        list.on_error == OnError::DeferIfReject && list.rules.iter().any(Rule::gives_credit)
                    })
                });
        let name = cause.map_or("an allow list", |list| &list.name);
        Reply::new(
            ReplyCode::deferral(),
            &format!("Service unavailable; could not check {name}; try again later"),
        )
    }
}

fn tidy(lists: &mut Vec<ListId>) {
    lists.sort_unstable();
    lists.dedup();
}
