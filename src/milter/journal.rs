//! The record of a verdict: one log line, and the counters that go with it.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tracing::info;

use crate::{
    checker::{Decision, DueVerdict, RecordedLookups, VerdictPoint},
    engine::{Engine, recent::VerdictRecord},
    notify::QuarantinedMessage,
    policy::{
        ListId, ResponseId,
        envelope::{Envelope, Recipients},
        reply::Reply,
        verdict::{Effect, Verdict},
    },
};

/// The sender chooses the links, and a syslog daemon cuts a long line.
const MOST_LINKS: usize = 10;

/// One verdict. The client's texts are printable.
pub struct JournalEntry {
    /// The event at which the verdict was given.
    pub stage: VerdictPoint,
    pub decision: Decision,
    pub envelope: Envelope,
    /// At RCPT TO, the one that is denied. At the end of the message, those that were accepted.
    pub recipients: Recipients,
    pub reply: Option<Reply>,
    pub queue_id: Option<String>,
    pub waited: Duration,
    /// Only for the admin page.
    pub recording: Option<RecordedLookups>,
}

/// The record of one message. While it exists, the message is in flight, and a stopping daemon waits.
pub struct Journal {
    engine: Arc<Engine>,
    counted: Mutex<Counted>,
}

/// Each is counted once for a message, however many recipients have a verdict.
#[derive(Default)]
struct Counted {
    hits: BTreeSet<(ListId, ResponseId)>,
    decisive_lists: BTreeSet<ListId>,
}

impl Journal {
    pub fn open(engine: &Arc<Engine>) -> Arc<Self> {
        engine.metrics.connections.messages.inc();
        Arc::new(Self { engine: engine.clone(), counted: Mutex::default() })
    }

    /// The MTA never waits for an observed list, but the log line does.
    pub fn record(self: &Arc<Self>, mut entry: JournalEntry) {
        self.engine.metrics.verdicts(entry.decision.verdict).inc();
        self.engine.metrics.wait.observe(entry.waited.as_secs_f64());
        if !entry.decision.has_pending_observed_list(self.engine.policy()) {
            return self.write(entry);
        }
        let journal = self.clone();
        tokio::spawn(async move {
            entry.decision.await_observed_lists(journal.engine.policy()).await;
            journal.write(entry);
        });
    }

    /// The client left, the MTA denied the message itself, or `smtpd_proxy_filter` keeps its end from milters.
    pub fn record_unfinished(&self, envelope: &Envelope, due: &DueVerdict, queue_id: Option<&str>) {
        let envelope = envelope.printable();
        info!(
            due = %if due.is_certain { due.mildest.verdict.name() } else { "undecided" },
            client = envelope.client.address.map(display),
            relay = envelope.relay.map(display),
            helo = envelope.helo,
            sender = envelope.sender.map(|sender| sender.address),
            queue_id,
            score = due.mildest.score().as_f64(),
            hits = due.mildest.hit_names(self.engine.policy(), Effect::Counted),
            "the message ended before its verdict",
        );
    }

    fn write(&self, entry: JournalEntry) {
        self.count_hits(&entry.decision);
        self.log(&entry);
        self.add_to_digest(&entry);
        self.add_to_recent(entry);
    }

    fn count_hits(&self, decision: &Decision) {
        let mut counted = self.counted.lock();
        let lists = &self.engine.checker.lists;
        for hit in &decision.hits {
            if counted.hits.insert((hit.lookup.list, hit.response)) {
                lists[hit.lookup.list].metrics.hits[hit.response].inc();
            }
        }
        for &list in &decision.decisive {
            if counted.decisive_lists.insert(list) {
                lists[list].metrics.decisive.inc();
            }
        }
    }

    fn add_to_digest(&self, entry: &JournalEntry) {
        let policy = self.engine.policy();
        let is_quarantined = entry.decision.verdict == Verdict::Quarantine && !policy.dry_run;
        if is_quarantined && self.engine.config.digest.is_some() {
            self.engine.notifier.add_to_digest(&QuarantinedMessage {
                envelope: &entry.envelope,
                recipients: &entry.recipients,
                queue_id: entry.queue_id.as_deref(),
                reason: &entry.decision.reason(policy),
                score: entry.decision.score(),
                action: policy.quarantine_action,
            });
        }
    }

    fn add_to_recent(
        &self,
        JournalEntry { decision, envelope, recipients, queue_id, recording, .. }: JournalEntry,
    ) {
        let Some(recording) = recording else { return };
        let policy = self.engine.policy();
        let against = decision
            .hits
            .iter()
            .filter(|hit| hit.effect == Effect::Counted && hit.response(policy).score.is_positive());
        self.engine.recent.add(VerdictRecord {
            time: SystemTime::now(),
            verdict: decision.verdict,
            dry_run: policy.dry_run,
            envelope,
            recipients,
            queue_id,
            score: decision.score(),
            reason: decision.reason(policy),
            lists_against: against.map(|hit| policy.lists[hit.lookup.list].name.clone()).collect(),
            recording,
        });
    }

    fn log(
        &self,
        JournalEntry { stage, decision, envelope, recipients, reply, queue_id, waited, .. }: &JournalEntry,
    ) {
        let policy = self.engine.policy();
        let client = &envelope.client;
        let unless_empty = |names: String| Some(names).filter(|names| !names.is_empty());
        let list_names = |lists: &[ListId]| {
            unless_empty(
                lists.iter().map(|&list| policy.lists[list].name.as_str()).collect::<Vec<_>>().join(","),
            )
        };
        let other_ptr = if client.ptr == client.name { None } else { client.ptr.as_ref() };
        let denied_recipient = if *stage == VerdictPoint::Rcpt { recipients.first.first() } else { None };
        let is_stopped_at_end = *stage == VerdictPoint::Eom && decision.verdict != Verdict::Continue;
        let stopped_recipients = is_stopped_at_end.then_some(recipients);
        let addresses = |recipients: &Recipients| {
            unless_empty(
                recipients.first.iter().map(|path| path.address.as_str()).collect::<Vec<_>>().join(","),
            )
        };
        info!(
            verdict = %decision.verdict,
            dry_run = policy.dry_run.then_some(true),
            stage = %stage,
            client = client.address.map(display),
            client_name = client.name.as_ref().map(display),
            client_ptr = other_ptr.map(display),
            relay = envelope.relay.map(display),
            helo = envelope.helo,
            sender = envelope.sender.as_ref().map(|sender| &sender.address),
            user = envelope.user,
            recipient = denied_recipient.map(|path| &path.address),
            recipients = stopped_recipients.and_then(addresses),
            more_recipients = stopped_recipients.map(|recipients| recipients.more).filter(|&more| more > 0),
            class = policy.classes.get(decision.class).name,
            queue_id,
            score = decision.score().as_f64(),
            hits = decision.hit_names(policy, Effect::Counted),
            links = unless_empty(decision.links[..decision.links.len().min(MOST_LINKS)].join(",")),
            overridden = unless_empty(decision.hit_names(policy, Effect::Overridden)),
            overridden_by = unless_empty(decision.overriders(policy)),
            ignored = unless_empty(decision.hit_names(policy, Effect::Ignored)),
            observed = unless_empty(decision.hit_names(policy, Effect::Observed)),
            failed = list_names(&decision.failed),
            absent = list_names(&decision.absent),
            pending = list_names(&decision.pending_lists()),
            skipped = decision.skipped,
            limit = decision.limit,
            access_line = decision.access_line(policy),
            waited_ms = waited.as_micros() as f64 / 1000.0,
            reply = reply.as_ref().map(Reply::to_string),
        );
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.engine.metrics.connections.messages.dec();
    }
}
