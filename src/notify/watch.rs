//! Asks the block lists about the site's own addresses and domains.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;
use prometheus::IntGaugeVec;
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};

use super::{Notifier, mailer::Mail, queue::WatchedValue};
use crate::{
    checker::{Checker, Lookup, Outcome},
    config::section::watch::WatchSettings,
    policy::{
        ListId,
        list::List,
        reply::printable,
        subject::{Stage, Subject, Value},
    },
};

/// After a look-up that could not tell.
const RETRY: Duration = Duration::from_mins(10);
const MAX_REASON: usize = 500;

#[derive(Clone, Copy, Default)]
struct LastLookup {
    time: Option<Instant>,
    was_answered: bool,
    /// By the last answer.
    is_listed: bool,
}

/// It outlives reloads.
pub struct Watcher {
    notifier: Arc<Notifier>,
    own_listed: IntGaugeVec,
    last_lookups: Mutex<BTreeMap<WatchedValue, LastLookup>>,
}

struct WatchedLookup<'a> {
    list: ListId,
    subject: Subject,
    value: &'a Value,
}

/// The subject to use when `list` is asked about `value`. `None` if the list blocks no such values.
fn subject_for(list: &List, value: &Value) -> Option<Subject> {
    if list.dead.is_some() {
        return None;
    }
    let is_ip = matches!(value, Value::Ip(_));
    let fits = |subject: &Subject| {
        subject.is_ip() == is_ip
            && !matches!(subject, Subject::SenderAddress | Subject::MessageAddress | Subject::LinkIp)
            && list.responses.iter().any(|response| response.score.is_positive() && response.is_for(*subject))
    };
    let subject =
        list.subjects.iter().filter(fits).min_by_key(|subject| subject.stage() == Stage::Message)?;
    list.labels(subject, value).and(Some(subject))
}

impl Watcher {
    pub fn new(notifier: Arc<Notifier>, own_listed: IntGaugeVec) -> Self {
        Self { notifier, own_listed, last_lookups: Mutex::default() }
    }

    /// Asks each list about each address and domain, each interval.
    pub async fn run(&self, checker: &Arc<Checker>, settings: &WatchSettings) {
        let mut questions = BTreeMap::new();
        for (id, list) in checker.policy.lists.iter().enumerate() {
            for value in &settings.values {
                let Some(subject) = subject_for(list, value) else { continue };
                let listing = WatchedValue { list: list.name.clone(), value: value.to_string() };
                questions.insert(listing, WatchedLookup { list: id, subject, value });
            }
        }
        self.notifier.forget_listings(|listing| !questions.contains_key(listing));
        for (gone, _) in
            self.last_lookups.lock().extract_if(.., |listing, _| !questions.contains_key(listing))
        {
            let _ = self.own_listed.remove_label_values(&[gone.list, gone.value]);
        }
        let follow = |(listing, question)| self.follow(checker, listing, question, settings.interval);
        join_all(questions.iter().map(follow)).await;
    }

    async fn follow(
        &self,
        checker: &Arc<Checker>,
        listing: &WatchedValue,
        question: &WatchedLookup<'_>,
        interval: Duration,
    ) {
        let gauge = self.own_listed.with_label_values(&[&listing.list, &listing.value]);
        let list = &checker.policy.lists[question.list];
        loop {
            let mut last = *self.last_lookups.lock().entry(listing.clone()).or_default();
            if let Some(time) = last.time {
                sleep_until(time + if last.was_answered { interval } else { interval.min(RETRY) }).await;
            }
            let Some(lookup) =
                Lookup::ask(checker, question.list, question.subject, question.value.clone()).await
            else {
                return;
            };
            last.time = Some(Instant::now());
            last.was_answered = matches!(lookup.outcome(), Some(Outcome::Answered { .. }));
            if last.was_answered {
                let hits = blocking_hits(list, &lookup);
                let is_listed = !hits.is_empty();
                gauge.set(is_listed.into());
                if !is_listed {
                    self.report_clean(listing, last);
                } else if !last.is_listed {
                    self.report_listed(listing, &hits.join(", "), &lookup.reason(checker).await);
                }
                last.is_listed = is_listed;
            }
            self.last_lookups.lock().insert(listing.clone(), last);
        }
    }

    fn report_clean(&self, listing: &WatchedValue, last: LastLookup) {
        if last.is_listed {
            info!(
                list = listing.list,
                subject = listing.value,
                "our own address or domain is no longer listed"
            );
        }
        self.notifier.forget_listings(|known| known == listing);
    }

    fn report_listed(&self, listing: &WatchedValue, hits: &str, reason: &str) {
        let reason = printable(reason, MAX_REASON);
        warn!(
            list = listing.list,
            subject = listing.value,
            hits,
            reason,
            "our own address or domain is listed"
        );
        let topic = format!("{} is listed by {}", listing.value, listing.list);
        let body = format!(
            "{topic}, so other sites may reject your mail.\n\nHits: {hits}\nThe list's reason: {}\n\n\
             Find and fix the cause first. Then ask for removal on the list's web site.\n",
            if reason.is_empty() { "it gives none" } else { &reason }
        );
        self.notifier.report_listing(listing, Mail { topic, body });
    }
}

fn blocking_hits(list: &List, lookup: &Lookup) -> Vec<String> {
    let matches = lookup.outcome().map_or(&[][..], Outcome::matches).iter();
    let blocking = matches.filter(|hit| {
        list.responses[hit.response].score.is_positive() && !list.responses[hit.response].overrides
    });
    blocking.map(|hit| format!("{} ({})", list.hit_name(hit.response), hit.answer)).collect()
}
