//! The SMTP reply that goes with a verdict.

use super::{Checker, Decision};
use crate::policy::{
    ListId, Policy,
    envelope::Envelope,
    list::{List, OnError, Response},
    path::MailPath,
    reply::{Reply, ReplyCode},
    template::Variable,
    verdict::{Effect, Verdict},
};

impl Decision {
    /// The SMTP reply, if the verdict has one. This is the only place that asks for TXT records.
    pub async fn reply(
        &self,
        checker: &Checker,
        envelope: &Envelope,
        recipient: Option<&str>,
    ) -> Option<Reply> {
        if let Some(limit) = self.limit {
            return Some(Reply::new(ReplyCode::rejection(), &format!("Message rejected; it has {limit}")));
        }
        match self.verdict {
            Verdict::Reject => self.rejection(checker, envelope, recipient).await,
            Verdict::Tempfail => Some(self.deferral(&checker.policy)),
            Verdict::Continue | Verdict::Quarantine => None,
        }
    }

    async fn rejection(
        &self,
        checker: &Checker,
        envelope: &Envelope,
        recipient: Option<&str>,
    ) -> Option<Reply> {
        let policy = &checker.policy;
        let counted = self.hits.iter().filter(|hit| hit.effect == Effect::Counted);
        let hit = counted
            .min_by_key(|hit| (std::cmp::Reverse(hit.response(policy).score), hit.response(policy).position));
        let template = match self.access {
            Some(rule) => &policy.access[rule].message,
            None => &hit?.response(policy).message,
        };
        let reason = match hit {
            Some(hit) if template.uses(Variable::RblReason) => hit.lookup.reason(checker).await,
            _ => String::new(),
        };
        let address = || envelope.client.address.map_or("unknown".into(), |address| address.to_string());
        let text = template.render(|variable| match variable {
            Variable::ClientAddress => address(),
            Variable::ClientName => {
                envelope.client.name.as_ref().map_or("unknown", |name| name.as_str()).into()
            }
            Variable::HeloName => envelope.helo.clone().unwrap_or_default(),
            Variable::Sender => envelope.sender.as_ref().map_or("", MailPath::shown).into(),
            Variable::Recipient => recipient.unwrap_or_default().into(),
            Variable::Score => self.score().to_string(),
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
        let scoring = |lists: &[ListId]| -> Vec<&List> {
            lists.iter().map(|&list| &policy.lists[list]).filter(|list| !list.observe).collect()
        };
        let failed = scoring(&self.failed);
        let absent = scoring(&self.absent);
        let required = failed.iter().chain(&absent).find(|list| list.on_error == OnError::Tempfail);
        let allow_list = failed.iter().find(|list| {
            list.on_error == OnError::DeferIfReject && list.responses.iter().any(Response::gives_credit)
        });
        let name = required.or(allow_list).map_or("an allow list", |list| &list.name);
        Reply::new(
            ReplyCode::deferral(),
            &format!("Service unavailable; could not check {name}; try again later"),
        )
    }
}
