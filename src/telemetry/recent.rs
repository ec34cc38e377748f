//! The latest verdicts, in memory, for the admin page.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr},
    time::SystemTime,
};

use parking_lot::Mutex;

use crate::policy::{envelope::Client, score::Score, subject::Subject, verdict::Verdict};

pub const CAPACITY: usize = 500;

/// The client's texts are printable, and cut to the length that the log takes.
#[derive(Clone)]
pub struct Ruling {
    pub time: SystemTime,
    pub verdict: Verdict,
    pub dry_run: bool,
    pub client: Client,
    pub relay: Option<IpAddr>,
    pub helo: Option<String>,
    pub sender: Option<String>,
    pub user: Option<String>,
    pub recipient: Option<String>,
    pub queue_id: Option<String>,
    pub score: Score,
    /// The hits, or the access rule.
    pub reason: String,
    pub class: Option<String>,
    pub hits: Vec<Heard>,
}

/// A list's answers that made a hit.
#[derive(Clone)]
pub struct Heard {
    pub list: String,
    pub subject: Subject,
    pub answers: Vec<Ipv4Addr>,
    /// It counted against the client.
    pub is_against: bool,
}

impl Ruling {
    fn mentions(&self, lower_case: &str) -> bool {
        let address = self.client.address.map(|address| address.to_string());
        let relay = self.relay.map(|address| address.to_string());
        let texts = [&address, &relay, &self.helo, &self.sender, &self.user, &self.recipient, &self.queue_id];
        let name = self.client.name.as_ref().map(|name| name.as_str());
        let texts = texts.into_iter().flatten().map(String::as_str).chain(name);
        texts.chain([self.verdict.name(), &self.reason]).any(|text| text.to_lowercase().contains(lower_case))
    }
}

/// Those that stopped mail are kept apart from the others, which would crowd them out.
#[derive(Default)]
pub struct Recent {
    stopped: Mutex<VecDeque<Ruling>>,
    others: Mutex<VecDeque<Ruling>>,
}

impl Recent {
    pub fn add(&self, ruling: Ruling) {
        let is_stop = matches!(ruling.verdict, Verdict::Reject | Verdict::Quarantine);
        let mut all = if is_stop { self.stopped.lock() } else { self.others.lock() };
        all.truncate(CAPACITY - 1);
        all.push_front(ruling);
    }

    /// The rejections and quarantines that mention every one of `words`, newest first.
    pub fn search(&self, words: &str) -> Vec<Ruling> {
        let words = words.to_lowercase();
        let wanted = |ruling: &&Ruling| words.split_whitespace().all(|word| ruling.mentions(word));
        self.stopped.lock().iter().filter(wanted).cloned().collect()
    }

    /// Newest first.
    pub fn all(&self) -> Vec<Ruling> {
        let mut all: Vec<_> = self.stopped.lock().iter().chain(self.others.lock().iter()).cloned().collect();
        all.sort_by_key(|ruling| std::cmp::Reverse(ruling.time));
        all
    }
}
