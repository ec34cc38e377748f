//! The mail that is waiting for the operator, and the one rule by which it is tried again.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use lettre::Address;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};
use tracing::{info, warn};

use super::{
    digest::{Digest, QuarantinedMessage},
    lists::ListNotice,
    mailer::{self, Mail},
};
use crate::{
    config::{
        Config,
        section::health::{DigestSettings, NotifySettings},
    },
    health::ListState,
    policy::list::List,
};

/// A mail that fails is tried again after this. Each further failure makes the pause four times as long.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_mins(5);

/// One of the site's own addresses or domains, on one list.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct WatchedValue {
    pub list: String,
    pub value: String,
}

/// At most one mail waits for each.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum MailKind {
    List(String),
    Listing(WatchedValue),
    Digest,
}

/// What a mail told the operator. More may have happened while it was on its way.
enum Told {
    ListState { list: String, is_suspended: bool },
    Listing(WatchedValue),
    Digest { messages: usize },
}

struct Retry {
    at: Instant,
    pause: Duration,
}

/// The part of the state file that is about mail.
#[derive(Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct SavedNotices {
    mailed_suspensions: Vec<String>,
    mailed_listings: BTreeSet<WatchedValue>,
    digest: Digest,
}

struct Settings {
    notify: NotifySettings,
    digest: Option<DigestSettings>,
}

impl Settings {
    fn of(config: &Config) -> Self {
        Self { notify: config.health.notify.clone(), digest: config.digest.clone() }
    }
}

struct Queue {
    settings: Settings,
    lists: BTreeMap<String, ListNotice>,
    unmailed_listings: BTreeMap<WatchedValue, Mail>,
    mailed_listings: BTreeSet<WatchedValue>,
    digest: Digest,
    retries: BTreeMap<MailKind, Retry>,
}

impl Queue {
    /// The mail that is due first. One that has no recipient waits until a reload gives it one.
    fn next(&self) -> Option<(Instant, MailKind)> {
        let now = Instant::now();
        let mut waiting = Vec::new();
        if !self.settings.notify.to.is_empty() {
            for (list, notice) in &self.lists {
                waiting.extend(notice.due().map(|due| (due, MailKind::List(list.clone()))));
            }
            waiting.extend(
                self.unmailed_listings.keys().map(|listing| (now, MailKind::Listing(listing.clone()))),
            );
        }
        if let Some(digest) = &self.settings.digest {
            waiting.push((now + self.digest.time_left(digest.interval), MailKind::Digest));
        }
        let with_retry = |(due, kind): (Instant, MailKind)| match self.retries.get(&kind) {
            Some(retry) => (due.max(retry.at), kind),
            None => (due, kind),
        };
        waiting.into_iter().map(with_retry).min()
    }

    /// `None` if there is nothing to say.
    fn compose(&mut self, kind: &MailKind) -> Option<(Vec<Address>, Mail, Told)> {
        let operators = self.settings.notify.to.clone();
        match kind {
            MailKind::List(list) => {
                let (is_suspended, mail) = self.lists.get(list)?.latest.clone()?;
                Some((operators, mail, Told::ListState { list: list.clone(), is_suspended }))
            }
            MailKind::Listing(listing) => Some((
                operators,
                self.unmailed_listings.get(listing)?.clone(),
                Told::Listing(listing.clone()),
            )),
            MailKind::Digest if self.digest.count() == 0 => {
                self.digest.mark_sent(0);
                None
            }
            MailKind::Digest => {
                let readers = self.settings.digest.as_ref()?.to.clone();
                Some((readers, self.digest.mail(), Told::Digest { messages: self.digest.count() }))
            }
        }
    }

    fn mark_sent(&mut self, told: Told) {
        match told {
            Told::ListState { list, is_suspended } => {
                info!(list, "told the operator by mail");
                self.lists.entry(list).or_default().mark_sent(is_suspended);
            }
            Told::Listing(listing) => {
                info!(list = listing.list, "told the operator by mail");
                if self.unmailed_listings.remove(&listing).is_some() {
                    self.mailed_listings.insert(listing);
                }
            }
            Told::Digest { messages } => {
                info!(messages, "mailed the quarantine digest");
                self.digest.mark_sent(messages);
            }
        }
    }

    fn retry_later(&mut self, kind: MailKind) {
        let pause = self.retries.get(&kind).map_or(FIRST_RETRY, |retry| LAST_RETRY.min(retry.pause * 4));
        self.retries.insert(kind, Retry { at: Instant::now() + pause, pause });
    }
}

/// It outlives reloads.
pub struct Notifier {
    queue: Mutex<Queue>,
    changed: Notify,
    /// Held from composing a mail until it is known to be sent.
    sending: tokio::sync::Mutex<()>,
}

impl Notifier {
    pub fn new(config: &Config, saved: SavedNotices) -> Self {
        let mut lists = BTreeMap::<String, ListNotice>::new();
        for list in saved.mailed_suspensions {
            lists.entry(list).or_default().mailed_suspension = true;
        }
        let queue = Queue {
            settings: Settings::of(config),
            lists,
            unmailed_listings: BTreeMap::new(),
            mailed_listings: saved.mailed_listings,
            digest: saved.digest,
            retries: BTreeMap::new(),
        };
        Self { queue: Mutex::new(queue), changed: Notify::new(), sending: <_>::default() }
    }

    pub fn save(&self) -> SavedNotices {
        let queue = self.queue.lock();
        let suspended = queue.lists.iter().filter(|(_, notice)| notice.mailed_suspension);
        SavedNotices {
            mailed_suspensions: suspended.map(|(list, _)| list.clone()).collect(),
            mailed_listings: queue.mailed_listings.clone(),
            digest: queue.digest.clone(),
        }
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        change(&mut self.queue.lock());
        self.changed.notify_waiters();
    }

    /// Mail that has failed is tried again at once, since the reload may have fixed its cause.
    pub fn reconfigure(&self, config: &Config) {
        self.change(|queue| {
            queue.settings = Settings::of(config);
            queue.lists.retain(|name, _| config.policy.lists.iter().any(|list| list.name == *name));
            queue.retries.clear();
        });
    }

    pub fn report_state(&self, list: &List, state: ListState) {
        if state != ListState::Unknown {
            self.change(|queue| queue.lists.entry(list.name.clone()).or_default().update(list, state));
        }
    }

    /// Each listing is mailed once.
    pub(super) fn report_listing(&self, listing: &WatchedValue, mail: Mail) {
        self.change(|queue| {
            if !queue.mailed_listings.contains(listing) {
                queue.unmailed_listings.insert(listing.clone(), mail);
            }
        });
    }

    pub(super) fn forget_listings(&self, is_gone: impl Fn(&WatchedValue) -> bool) {
        let mut queue = self.queue.lock();
        queue.unmailed_listings.retain(|listing, _| !is_gone(listing));
        queue.mailed_listings.retain(|listing| !is_gone(listing));
    }

    pub fn add_to_digest(&self, message: &QuarantinedMessage<'_>) {
        self.queue.lock().digest.add(message);
    }

    /// How many quarantined messages nobody has been told of.
    pub fn unsent_digest_count(&self) -> usize {
        self.queue.lock().digest.count()
    }

    /// Sends the digest before its time, if it has anything.
    pub async fn send_digest(&self) {
        self.send(MailKind::Digest).await;
    }

    /// Sends each mail when it is due.
    pub async fn run(&self) {
        loop {
            let changed = self.changed.notified();
            let next = self.queue.lock().next();
            match next {
                None => changed.await,
                Some((due, kind)) if due <= Instant::now() => self.send(kind).await,
                Some((due, _)) => drop(timeout_at(due, changed).await),
            }
        }
    }

    async fn send(&self, kind: MailKind) {
        let _turn = self.sending.lock().await;
        let Some((to, mail, told)) = self.queue.lock().compose(&kind) else { return };
        let server = self.queue.lock().settings.notify.clone();
        let about = mail.topic.clone();
        let result = mailer::send(&server, &to, mail).await;
        let mut queue = self.queue.lock();
        match result {
            Ok(()) => {
                queue.retries.remove(&kind);
                queue.mark_sent(told);
            }
            Err(error) => {
                warn!(about, error = error.to_string(), "cannot mail the operator; check notify_server");
                queue.retry_later(kind);
            }
        }
    }
}
