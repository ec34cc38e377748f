//! The record of a verdict: one log line, and the counters that go with it.

use std::time::Duration;

use tracing::info;

use crate::{
    checker::{Decision, Session},
    policy::{
        ListId,
        reply::{Reply, printable},
        verdict::Effect,
    },
};

/// The longest piece of a client's text in a log line.
const MAX_TEXT: usize = 255;

pub struct Entry<'a> {
    /// The event at which the verdict was given.
    pub stage: &'static str,
    pub decision: &'a Decision,
    pub reply: Option<&'a Reply>,
    pub queue_id: Option<&'a str>,
    pub waited: Duration,
}

pub fn record(session: &Session, Entry { stage, decision, reply, queue_id, waited }: Entry<'_>) {
    let (engine, envelope, policy) = (session.engine(), session.envelope(), session.engine().policy());
    engine.metrics.verdicts(decision.verdict).inc();
    engine.metrics.wait.observe(waited.as_secs_f64());
    for hit in &decision.hits {
        engine.links[hit.lookup.list].metrics.hits[hit.rule].inc();
    }

    let text = |text: Option<&str>| text.map(|text| printable(text, MAX_TEXT));
    let names = |lists: &[ListId]| {
        let names: Vec<_> = lists.iter().map(|&list| policy.lists[list].name.as_str()).collect();
        (!names.is_empty()).then(|| names.join(","))
    };
    info!(
        verdict = %decision.verdict,
        dry_run = policy.dry_run.then_some(true),
        stage = %stage,
        client = envelope.client.address.map(display),
        client_name = envelope.client.name.as_ref().map(display),
        helo = text(envelope.helo.as_deref()),
        sender = text(envelope.sender.as_deref()),
        user = text(envelope.user.as_deref()),
        queue_id = text(queue_id),
        score = decision.score.as_f64(),
        hits = decision.hit_names(policy, &[Effect::Counted]),
        failed = names(&decision.failed),
        absent = names(&decision.absent),
        pending = names(&decision.pending),
        access_line = decision.access.map(|rule| policy.access[rule].line),
        waited_ms = waited.as_micros() as f64 / 1000.0,
        reply = reply.map(Reply::to_string),
    );
}
