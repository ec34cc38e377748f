//! The record of a verdict: one log line, and the counters that go with it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tracing::info;

use crate::{
    checker::{Decision, Hit, Step},
    engine::Engine,
    notify::Recipients,
    policy::{
        ListId, Policy, RuleId,
        envelope::Envelope,
        reply::{Reply, printable},
        verdict::{Effect, Verdict},
    },
    telemetry::recent::{Heard, Ruling},
};

/// The longest piece of a client's text in a log line.
const MAX_TEXT: usize = 255;

pub struct Entry {
    /// The event at which the verdict was given.
    pub stage: Step,
    pub decision: Decision,
    pub recipient: Option<String>,
    /// At the end of the message, if there is a digest.
    pub accepted: Recipients,
    pub reply: Option<Reply>,
    pub queue_id: Option<String>,
    pub waited: Duration,
}

/// The record of one message. While it exists, the message is in flight, and a stopping daemon waits.
pub struct Journal {
    engine: Arc<Engine>,
    /// A hit, or with `None` a decisive list, is counted once for a message, however many recipients have a verdict.
    counted: Mutex<Vec<(ListId, Option<RuleId>)>>,
}

impl Journal {
    pub fn open(engine: &Arc<Engine>) -> Arc<Self> {
        engine.metrics.connections.messages.inc();
        Arc::new(Self { engine: engine.clone(), counted: Mutex::default() })
    }

    /// The MTA never waits for an observed list, but the log line does.
    pub fn record(self: &Arc<Self>, envelope: &Envelope, mut entry: Entry) {
        self.engine.metrics.verdicts(entry.decision.verdict).inc();
        self.engine.metrics.wait.observe(entry.waited.as_secs_f64());
        if !entry.decision.awaits_observers(self.engine.policy()) {
            return self.write(envelope, &entry);
        }
        let (journal, envelope) = (self.clone(), envelope.clone());
        tokio::spawn(async move {
            entry.decision.hear_observers(journal.engine.policy()).await;
            journal.write(&envelope, &entry);
        });
    }

    /// The client left, the MTA refused the message itself, or `smtpd_proxy_filter` keeps its end from milters.
    pub fn record_unfinished(
        &self,
        envelope: &Envelope,
        due: &Decision,
        certain: bool,
        queue_id: Option<&str>,
    ) {
        let text = |text: &str| printable(text, MAX_TEXT);
        info!(
            due = %if certain { due.verdict.name() } else { "undecided" },
            client = envelope.client.address.map(display),
            relay = envelope.relay.map(display),
            helo = envelope.helo.as_deref().map(text),
            sender = envelope.sender.as_ref().map(|sender| text(&sender.address)),
            queue_id = queue_id.map(text),
            score = due.score().as_f64(),
            hits = due.hit_names(self.engine.policy(), Effect::Counted),
            "the message ended before its verdict",
        );
    }

    fn write(
        &self,
        envelope: &Envelope,
        Entry { stage, decision, recipient, accepted, reply, queue_id, waited }: &Entry,
    ) {
        let (policy, mut counted) = (self.engine.policy(), self.counted.lock());
        let hits = decision.hits.iter().map(|hit| (hit.lookup.list, Some(hit.rule)));
        for (list, rule) in hits.chain(decision.decisive.iter().map(|&list| (list, None))) {
            if !counted.contains(&(list, rule)) {
                counted.push((list, rule));
                let metrics = &self.engine.checker.lists[list].metrics;
                rule.map_or(&metrics.decisive, |rule| &metrics.hits[rule]).inc();
            }
        }

        let text = |text: &Option<String>| text.as_ref().map(|text| printable(text, MAX_TEXT));
        let sender = envelope.sender.as_ref().map(|sender| printable(&sender.address, MAX_TEXT));
        let some = |names: String| Some(names).filter(|names| !names.is_empty());
        let names = |lists: &[ListId]| {
            some(lists.iter().map(|&list| policy.lists[list].name.as_str()).collect::<Vec<_>>().join(","))
        };
        let config = &self.engine.config;
        let for_digest =
            config.digest.is_some() && decision.verdict == Verdict::Quarantine && !policy.dry_run;
        let for_page = config.admin.is_some();
        if for_digest || for_page {
            let ruling = Ruling {
                time: SystemTime::now(),
                verdict: decision.verdict,
                dry_run: policy.dry_run,
                client: envelope.client.clone(),
                relay: envelope.relay,
                helo: text(&envelope.helo),
                sender: sender.clone(),
                user: text(&envelope.user),
                recipient: text(recipient),
                queue_id: text(queue_id),
                score: decision.score(),
                class: policy.classes.get(decision.class).name.clone(),
                hits: decision.hits.iter().map(|hit| heard(hit, policy)).collect(),
                reason: decision
                    .access_name(policy)
                    .unwrap_or_else(|| decision.hit_names(policy, Effect::Counted)),
            };
            if for_digest {
                self.engine.notifier.add_to_digest(&ruling, accepted);
            }
            if for_page {
                self.engine.recent.add(ruling);
            }
        }
        info!(
            verdict = %decision.verdict,
            dry_run = policy.dry_run.then_some(true),
            stage = %stage,
            client = envelope.client.address.map(display),
            client_name = envelope.client.name.as_ref().map(display),
            client_ptr = envelope.client.ptr.as_ref().filter(|&ptr| Some(ptr) != envelope.client.name.as_ref()).map(display),
            relay = envelope.relay.map(display),
            helo = text(&envelope.helo),
            sender,
            user = text(&envelope.user),
            recipient = text(recipient),
            class = policy.classes.get(decision.class).name,
            queue_id = text(queue_id),
            score = decision.score().as_f64(),
            hits = decision.hit_names(policy, Effect::Counted),
            links = some(decision.links.join(",")),
            overridden = some(decision.hit_names(policy, Effect::Overridden)),
            overridden_by = some(decision.overriders(policy)),
            ignored = some(decision.hit_names(policy, Effect::Ignored)),
            observed = some(decision.hit_names(policy, Effect::Observed)),
            failed = names(&decision.failed),
            absent = names(&decision.absent),
            pending = names(&decision.pending_lists()),
            skipped = decision.skipped,
            access_line = decision.access_line(policy),
            waited_ms = waited.as_micros() as f64 / 1000.0,
            reply = reply.as_ref().map(Reply::to_string),
        );
    }
}

fn heard(hit: &Hit, policy: &Policy) -> Heard {
    Heard {
        list: policy.lists[hit.lookup.list].name.clone(),
        subject: hit.lookup.subject,
        answers: hit.lookup.outcome().map(|outcome| outcome.addresses().into()).unwrap_or_default(),
        is_against: hit.effect == Effect::Counted && hit.rule(policy).score.is_positive(),
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.engine.metrics.connections.messages.dec();
    }
}
