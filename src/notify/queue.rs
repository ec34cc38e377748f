//! The mail that is waiting for the operator, and the one rule by which it is tried again.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};
use tracing::{info, warn};

use super::{
    copies::Copies,
    digest::{Digest, QuarantinedMessage},
    lists::ListNotice,
    mailer::{self, Mail, SendError},
};
use crate::{
    config::{
        Config,
        section::health::{DigestSettings, NotifySettings, Operator},
    },
    health::ListState,
    policy::list::List,
};

/// A mail that fails is tried again after this. Each further failure makes the pause four times as long.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_mins(5);
const UNREACHABLE: &str = "set notify_server to your MTA, and notify_email and quarantine_digest to addresses that it \
    delivers, or to an empty text for no mail. While the daemon runs it tries again, with no further warning";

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
    /// The oldest of those for this address.
    Copy(String),
}

/// What a mail told the operator. More may have happened while it was on its way.
enum Told {
    ListState { list: String, is_suspended: bool },
    Listing(WatchedValue),
    Digest { messages: usize },
    Copy(String),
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
    copies: Copies,
}

struct Settings {
    notify: NotifySettings,
    digest: Option<DigestSettings>,
}

impl Settings {
    fn of(config: &Config) -> Self {
        Self { notify: config.health.notify.clone(), digest: config.digest.clone() }
    }

    fn operator(&self, address: &str) -> Option<&Operator> {
        let readers = self.digest.iter().flat_map(|digest| &digest.to);
        self.notify.to.iter().chain(readers).find(|operator| operator.to_string() == address)
    }
}

struct Queue {
    settings: Settings,
    lists: BTreeMap<String, ListNotice>,
    unmailed_listings: BTreeMap<WatchedValue, Mail>,
    mailed_listings: BTreeSet<WatchedValue>,
    digest: Digest,
    copies: Copies,
    retries: BTreeMap<MailKind, Retry>,
    /// The addresses that the log has a warning for, and that no mail has reached since.
    unreachable: BTreeSet<String>,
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
        waiting.extend(self.copies.addresses().map(|address| (now, MailKind::Copy(address.clone()))));
        let with_retry = |(due, kind): (Instant, MailKind)| match self.retries.get(&kind) {
            Some(retry) => (due.max(retry.at), kind),
            None => (due, kind),
        };
        waiting.into_iter().map(with_retry).min()
    }

    /// `None` if there is nothing to say.
    fn compose(&mut self, kind: &MailKind) -> Option<(Vec<Operator>, Mail, Told)> {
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
            MailKind::Copy(address) => {
                let operator = self.settings.operator(address)?.clone();
                Some((vec![operator], self.copies.oldest(address)?.clone(), Told::Copy(address.clone())))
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
            Told::Copy(address) => self.copies.remove_oldest(&address),
        }
    }

    fn drop_unwanted_copies(&mut self) {
        self.copies.keep_only(|address| self.settings.operator(address).is_some());
    }

    fn warn_once(&mut self, operator: &Operator, mail: &Mail, error: &SendError) {
        if self.unreachable.insert(operator.to_string()) {
            warn!(
                to = operator.to_string(),
                about = mail.topic,
                error = error.to_string(),
                remedy = UNREACHABLE,
                "cannot mail the operator"
            );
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
        let mut queue = Queue {
            settings: Settings::of(config),
            lists,
            unmailed_listings: BTreeMap::new(),
            mailed_listings: saved.mailed_listings,
            digest: saved.digest,
            copies: saved.copies,
            retries: BTreeMap::new(),
            unreachable: BTreeSet::new(),
        };
        queue.drop_unwanted_copies();
        Self { queue: Mutex::new(queue), changed: Notify::new(), sending: <_>::default() }
    }

    pub fn save(&self) -> SavedNotices {
        let queue = self.queue.lock();
        let suspended = queue.lists.iter().filter(|(_, notice)| notice.mailed_suspension);
        SavedNotices {
            mailed_suspensions: suspended.map(|(list, _)| list.clone()).collect(),
            mailed_listings: queue.mailed_listings.clone(),
            digest: queue.digest.clone(),
            copies: queue.copies.clone(),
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
            queue.drop_unwanted_copies();
            queue.retries.clear();
            queue.unreachable.clear();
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

    /// Sends the digest before its time, if it has anything, and tries one copy for each address.
    pub async fn send_digest(&self) {
        self.send(MailKind::Digest).await;
        let addresses: Vec<_> = self.queue.lock().copies.addresses().cloned().collect();
        for address in addresses {
            self.send(MailKind::Copy(address)).await;
        }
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

    /// A mail counts as sent once one recipient has it. Each of the others then waits for a copy.
    async fn send(&self, kind: MailKind) {
        let _turn = self.sending.lock().await;
        let Some((operators, mail, told)) = self.queue.lock().compose(&kind) else { return };
        let server = self.queue.lock().settings.notify.clone();
        for operator in &operators {
            let result = mailer::send(&server, operator, &mail).await;
            let mut queue = self.queue.lock();
            if let Err(error) = result {
                queue.warn_once(operator, &mail, &error);
                continue;
            }
            queue.unreachable.remove(&operator.to_string());
            queue.retries.remove(&kind);
            queue.mark_sent(told);
            for other in operators.iter().filter(|&other| other != operator) {
                queue.copies.add(other.to_string(), mail.clone());
            }
            // A reload may have come meanwhile.
            queue.drop_unwanted_copies();
            return;
        }
        self.queue.lock().retry_later(kind);
    }
}
