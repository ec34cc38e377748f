//! Asks the block lists about the site's own addresses and domains.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::{Engine, Lookup, Outcome, standing::Standing};
use crate::{
    health::mailer,
    policy::{
        ListId,
        list::List,
        reply::printable,
        subject::{Stage, Subject, Value},
    },
};

/// After a look-up that could not tell, or a mail that could not be sent.
const RETRY: Duration = Duration::from_mins(10);
const MAX_REASON: usize = 500;

/// The subject as which other sites would ask `list` about `value`, if it is a block list for that.
fn subject_for(list: &List, value: &Value) -> Option<Subject> {
    let is_ip = matches!(value, Value::Ip(_));
    let fits = |subject: &Subject| {
        subject.is_ip() == is_ip
            && !matches!(subject, Subject::SenderAddress | Subject::MessageAddress | Subject::LinkIp)
            && list.rules.iter().any(|rule| rule.score.is_positive() && rule.is_for(*subject))
    };
    list.subjects
        .iter()
        .filter(fits)
        .min_by_key(|subject| subject.stage() == Stage::Message)
        .filter(|_| list.dead.is_none())
}

pub async fn forever(engine: Arc<Engine>) {
    let mut watched = HashMap::new();
    for (id, list) in engine.policy().lists.iter().enumerate() {
        for value in &engine.config.watch.values {
            let subject = subject_for(list, value).filter(|&subject| list.labels(subject, value).is_some());
            watched.extend(
                subject.map(|subject| ([list.name.clone(), value.to_string()], (id, subject, value))),
            );
        }
    }
    for (labels, _) in engine.standings.lock().extract_if(|labels, _| !watched.contains_key(labels)) {
        let _ = engine.metrics.own_listed.remove_label_values(&labels);
    }
    join_all(
        watched.iter().map(|(labels, &(list, subject, value))| follow(&engine, labels, list, subject, value)),
    )
    .await;
}

/// `labels` are the list's name and the value.
async fn follow(engine: &Arc<Engine>, labels: &[String; 2], list: ListId, subject: Subject, value: &Value) {
    let (gauge, interval) =
        (engine.metrics.own_listed.with_label_values(labels), engine.config.watch.interval);
    loop {
        let mut standing = *engine.standings.lock().entry(labels.clone()).or_default();
        let pause = if standing.is_settled { interval } else { interval.min(RETRY) };
        sleep(standing.asked.map_or(Duration::ZERO, |asked| pause.saturating_sub(asked.elapsed()))).await;
        let Some(lookup) = Lookup::ask(engine, list, subject, value.clone()).await else { return };
        standing.asked = Some(Instant::now());
        standing.is_settled = matches!(lookup.outcome(), Some(Outcome::Answered { .. }));
        if standing.is_settled {
            let hits = blocking_hits(&engine.policy().lists[list], &lookup);
            gauge.set((!hits.is_empty()).into());
            standing = tell(engine, &lookup, &hits, standing).await;
        }
        engine.standings.lock().insert(labels.clone(), standing);
    }
}

fn blocking_hits(list: &List, lookup: &Lookup) -> Vec<String> {
    let matches = lookup.outcome().map_or(&[][..], Outcome::matches).iter();
    let blocking =
        matches.filter(|hit| list.rules[hit.rule].score.is_positive() && !list.rules[hit.rule].overrides);
    blocking.map(|hit| format!("{} ({})", list.hit_name(hit.rule), hit.answer)).collect()
}

/// Logs a change, and mails a new listing.
async fn tell(engine: &Engine, lookup: &Lookup, hits: &[String], before: Standing) -> Standing {
    let (known, own) = (&engine.policy().lists[lookup.list], lookup.value.to_string());
    let list = known.name.as_str();
    if hits.is_empty() {
        if before.is_listed {
            info!(list, subject = own, "our own address or domain is no longer listed");
        }
        return Standing { is_listed: false, is_told: false, ..before };
    }
    if before.is_told {
        return before;
    }
    let (hits, reason) = (hits.join(", "), printable(&lookup.reason(engine).await, MAX_REASON));
    if !before.is_listed {
        warn!(list, subject = own, hits, reason, "our own address or domain is listed");
    }
    let settings = &engine.config.health.notify;
    let body = format!(
        "{own} is listed by {list} ({}), so other sites may refuse your mail.\n\nHits: {hits}\nThe list's reason: {}\n",
        known.source,
        if reason.is_empty() { "it gives none" } else { &reason }
    );
    let is_told = settings.to.is_empty()
        || mailer::send(settings, &settings.to, &format!("{own} is listed by {list}"), body)
            .await
            .inspect_err(|error| {
                warn!(list, error = error.to_string(), "cannot mail the operator; check notify_server")
            })
            .is_ok();
    Standing { is_listed: true, is_told, is_settled: is_told, ..before }
}
