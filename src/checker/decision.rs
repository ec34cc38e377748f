//! A verdict with all that explains it, and the reply that goes with it.

use std::net::Ipv4Addr;

use super::{Engine, Lookup, Outcome};
use crate::policy::{
    ListId, Policy, RuleId,
    class::Class,
    envelope::Envelope,
    list::{List, OnError, Rule},
    reply::{Reply, ReplyCode},
    score::Score,
    template::Variable,
    verdict::{Assessment, Effect, Verdict},
};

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
    pub score: Score,
    /// In the order of the configuration, each rule once.
    pub hits: Vec<Hit>,
    /// Lists that could not tell.
    pub failed: Vec<ListId>,
    /// Lists that are suspended.
    pub absent: Vec<ListId>,
    /// Lists that had not answered yet, and could not have changed the verdict.
    pub pending: Vec<ListId>,
    /// The access rule that settled it.
    pub access: Option<usize>,
}

impl Decision {
    pub fn new(
        policy: &Policy,
        class: &Class,
        verdict: Verdict,
        assessment: &Assessment,
        lookups: &[Lookup],
    ) -> Self {
        let (mut hits, [mut failed, mut absent, mut pending]) = (Vec::new(), [const { Vec::new() }; 3]);
        for lookup in lookups {
            match lookup.outcome() {
                None => pending.push(lookup.list),
                Some(Outcome::Refused(_) | Outcome::Failed(_)) => failed.push(lookup.list),
                Some(Outcome::Suspended(_)) => absent.push(lookup.list),
                Some(outcome) => hits.extend(outcome.matches().iter().map(|hit| Hit {
                    lookup: lookup.clone(),
                    rule: hit.rule,
                    answer: hit.answer,
                    effect: assessment.effect(&policy.lists, class, lookup.list, hit.rule),
                })),
            }
        }
        hits.sort_by_key(|hit| (hit.lookup.list, hit.rule, hit.lookup.subject));
        hits.dedup_by_key(|hit| (hit.lookup.list, hit.rule));
        for lists in [&mut failed, &mut absent, &mut pending] {
            lists.sort_unstable();
            lists.dedup();
        }
        Self { verdict, score: assessment.score, hits, failed, absent, pending, access: None }
    }

    /// `zen/pbl,spamcop`: the hits that had one of `effects`.
    pub fn hit_names(&self, policy: &Policy, effects: &[Effect]) -> String {
        let hits = self.hits.iter().filter(|hit| effects.contains(&hit.effect));
        hits.map(|hit| hit.name(policy)).collect::<Vec<_>>().join(",")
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
            Variable::Score => self.score.to_string(),
            Variable::RblDomain => {
                hit.map_or("local policy", |hit| &policy.lists[hit.lookup.list].name).into()
            }
            Variable::RblWhat => hit.map_or_else(address, |hit| hit.lookup.value.to_string()),
            Variable::RblAnswer => hit.map(|hit| hit.answer.to_string()).unwrap_or_default(),
            Variable::RblReason => reason.clone(),
        });
        Some(Reply::new(policy.reject_code.clone(), &text))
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
