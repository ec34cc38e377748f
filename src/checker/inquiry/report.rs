//! What `check` found, in the shape of its JSON. Released field names are there to stay.

use std::net::{IpAddr, Ipv4Addr};

use serde::Serialize;

use super::Inquiry;
use crate::{
    checker::{Decision, HEADER, Lookup, Outcome, Session, VerdictPoint},
    health::Symptom,
    policy::{
        ListId,
        class::Class,
        envelope::Envelope,
        list::{AppliesTo, List},
        path::MailPath,
        reply::printable,
        score::Score,
        source::Source,
        subject::{Stage, Subject, Value},
        verdict::{Effect, Verdict},
    },
};

#[derive(Serialize)]
pub struct Explanation {
    pub client: Option<IpAddr>,
    #[serde(skip)]
    pub client_name: Option<String>,
    pub relay: Option<IpAddr>,
    /// `None` if the verdict came before MAIL FROM.
    pub sender: Option<String>,
    #[serde(skip)]
    pub sender_certain: bool,
    pub verdict: Verdict,
    pub score: Score,
    pub stage: VerdictPoint,
    pub reply: Option<String>,
    pub header: Option<String>,
    pub class: Option<String>,
    pub recipients: Vec<Recipient>,
    pub hits: Vec<HitRow>,
    /// The hosts of the links among them.
    pub links: Vec<String>,
    pub lookups: Vec<Query>,
    pub skipped: Vec<Skipped>,
    pub access_line: Option<usize>,
    pub quarantine_threshold: Option<Score>,
    pub reject_threshold: Option<Score>,
    pub dry_run: bool,
}

#[derive(Serialize)]
pub struct Recipient {
    pub address: String,
    #[serde(skip)]
    pub certain: bool,
    pub class: Option<String>,
    pub verdict: Verdict,
    pub score: Score,
    pub stage: VerdictPoint,
    pub reply: Option<String>,
    /// The names of those that count for this recipient.
    pub hits: Vec<String>,
}

impl Recipient {
    pub async fn new(session: &Session, path: &MailPath, stage: VerdictPoint, decision: &Decision) -> Self {
        let checker = session.checker();
        let policy = &session.checker().policy;
        // At the end of the message there is one reply for all.
        let reply = if stage == VerdictPoint::Rcpt {
            decision.reply(checker, session.envelope(), Some(&path.address)).await
        } else {
            None
        };
        Self {
            address: printable(&path.address, usize::MAX),
            certain: path.certain,
            class: policy.classes.get(policy.classes.of(path)).name.clone(),
            verdict: decision.verdict,
            score: decision.score(),
            stage,
            reply: reply.map(|reply| reply.to_string()),
            hits: decision
                .hits
                .iter()
                .filter(|hit| hit.effect == Effect::Counted)
                .map(|hit| hit.name(policy))
                .collect(),
        }
    }
}

#[derive(Serialize)]
pub struct HitRow {
    pub list: String,
    pub response: String,
    pub subject: &'static str,
    pub query: String,
    pub answer: Ipv4Addr,
    pub score: Score,
    pub effect: Effect,
}

#[derive(Serialize)]
pub struct Query {
    pub list: String,
    pub subject: &'static str,
    pub query: String,
    pub result: &'static str,
    pub answers: Vec<Ipv4Addr>,
    /// The names of the responses that the answers match.
    pub responses: Vec<String>,
    pub error: Option<String>,
    pub cause: Option<String>,
}

#[derive(Serialize)]
pub struct Skipped {
    pub list: String,
    pub subject: &'static str,
    pub reason: &'static str,
}

impl Explanation {
    pub async fn new(
        session: &Session,
        stage: VerdictPoint,
        decision: &Decision,
        recipients: Vec<Recipient>,
        inquiry: &Inquiry,
    ) -> Self {
        let envelope = session.envelope();
        let policy = &session.checker().policy;
        let mut lookups: Vec<_> = session.lookups().iter().collect();
        lookups.sort_by_key(|lookup| (lookup.list, lookup.subject));
        let hits = decision.hits.iter().map(|hit| HitRow {
            list: policy.lists[hit.lookup.list].name.clone(),
            response: hit.response(policy).label().into(),
            subject: hit.lookup.subject.name(),
            query: query_name(&policy.lists[hit.lookup.list], &hit.lookup),
            answer: hit.answer,
            score: hit.response(policy).score,
            effect: hit.effect,
        });
        let Class { name, thresholds, .. } = policy.classes.get(decision.class);
        let reply = match recipients
            .iter()
            .find(|recipient| stage == VerdictPoint::Rcpt && recipient.verdict == decision.verdict)
        {
            Some(recipient) => recipient.reply.clone(),
            None => decision.reply(session.checker(), envelope, None).await.map(|reply| reply.to_string()),
        };
        Self {
            client: envelope.client.address,
            client_name: envelope.client.name.as_ref().map(ToString::to_string),
            relay: envelope.relay,
            sender: envelope.sender.as_ref().map(|sender| printable(&sender.address, usize::MAX)),
            sender_certain: envelope.sender.as_ref().is_none_or(|sender| sender.certain),
            verdict: decision.verdict,
            score: decision.score(),
            stage,
            reply,
            header: decision.header(policy).map(|value| format!("{HEADER}: {value}")),
            class: name.clone(),
            recipients,
            hits: hits.collect(),
            links: decision.links.clone(),
            lookups: lookups
                .into_iter()
                .filter_map(|lookup| Query::new(&policy.lists[lookup.list], lookup))
                .collect(),
            skipped: if session.access().deciding_rule.is_some() {
                Vec::new()
            } else {
                skipped(session, stage, inquiry)
            },
            access_line: decision.access_line(policy),
            quarantine_threshold: thresholds.quarantine,
            reject_threshold: thresholds.reject,
            dry_run: policy.dry_run,
        }
    }
}

fn query_name(list: &List, lookup: &Lookup) -> String {
    match (&list.source, &lookup.value) {
        _ if lookup.labels.is_empty() => format!("({})", lookup.subject.name()),
        (Source::Dns { zone, .. }, _) => format!("{}.{zone}", lookup.labels),
        (file, Value::Ip(address)) => format!("{address} in {file}"),
        (file, _) => format!("{} in {file}", lookup.labels),
    }
}

impl Query {
    fn new(list: &List, lookup: &Lookup) -> Option<Self> {
        let outcome = lookup.outcome()?;
        let error = match outcome {
            Outcome::Answered { .. } => None,
            Outcome::Suspended { .. } => Some("the list is suspended".into()),
            Outcome::Failed { fault, .. } => Some(match fault.symptom {
                Symptom::Refused(code) => format!("{code} is a refusal"),
                Symptom::Failed(failure) => failure.to_string(),
                Symptom::UnreadMessage(_) => "the message could not be read".into(),
                Symptom::NoCopy => "not downloaded yet".into(),
                Symptom::NoDkimKey => "DKIM key unavailable".into(),
                _ => "it could not be verified".into(),
            }),
        };
        Some(Self {
            list: list.name.clone(),
            subject: lookup.subject.name(),
            query: query_name(list, lookup),
            result: outcome.result().name(),
            answers: outcome.addresses().into(),
            responses: outcome
                .matches()
                .iter()
                .map(|hit| list.responses[hit.response].label().into())
                .collect(),
            error,
            cause: outcome.fault().map(|fault| fault.advice(&list.source).cause),
        })
    }
}

/// The subjects that lists were not asked about.
fn skipped(session: &Session, stage: VerdictPoint, inquiry: &Inquiry) -> Vec<Skipped> {
    let mut skipped = Vec::new();
    for (id, list) in session.checker().policy.lists.iter().enumerate() {
        let asked =
            |subject| session.lookups().iter().any(|lookup| (lookup.list, lookup.subject) == (id, subject));
        skipped.extend(list.subjects.iter().filter(|&subject| !asked(subject)).map(|subject| Skipped {
            list: list.name.clone(),
            subject: subject.name(),
            reason: if inquiry.gives(subject)
                || (session.envelope().relay.is_some() && subject.stage() < Stage::Mail)
            {
                skip_reason(session, stage, id, subject)
            } else {
                "not given"
            },
        }));
    }
    let disabled = session.checker().policy.disabled.iter();
    skipped.extend(disabled.map(|list| Skipped { list: list.clone(), subject: "all", reason: "disabled" }));
    skipped
}

fn skip_reason(session: &Session, stage: VerdictPoint, id: ListId, subject: Subject) -> &'static str {
    let envelope = session.envelope();
    let list = &session.checker().policy.lists[id];
    let reached = match stage {
        VerdictPoint::Connect => Stage::Connect,
        VerdictPoint::Eom => Stage::Message,
        VerdictPoint::Mail | VerdictPoint::Rcpt => Stage::Mail,
    };
    if list.dead.is_some() {
        return "the zone is dead";
    }
    if envelope.lacks_relayed_client() && subject.stage() < Stage::Mail {
        return "no Received header names the client";
    }
    if !list.applies(envelope) {
        return why_not_applied(list, envelope);
    }
    if session.access().skipped.contains(&id) {
        return "access rule";
    }
    if subject.stage() > reached {
        return "decided before";
    }
    match envelope.value(subject) {
        None if subject == Subject::DkimDomain => "no verified signature to ask about",
        None if subject.is_link() => "no link to ask about",
        None if subject.stage() == Stage::Message => "the message has nothing more to ask about",
        None => "no valid name",
        Some(value) if list.skips(subject, &value) => "in skip",
        Some(_) if subject == Subject::ClientIp && envelope.client.private => "private client",
        Some(_) if subject == Subject::ClientIp => "address family is off",
        Some(_) => "no valid query name",
    }
}

fn why_not_applied(list: &List, envelope: &Envelope) -> &'static str {
    if !list.is_for_sender(envelope) {
        "for other senders"
    } else if list.exclude_private && envelope.client.private {
        "private client"
    } else if list.applies_to == AppliesTo::Authenticated {
        "not logged in"
    } else {
        "logged in"
    }
}
