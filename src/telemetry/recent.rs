//! The latest rejections and quarantines, in memory, for the admin page.

use std::{collections::VecDeque, net::IpAddr, time::SystemTime};

use parking_lot::Mutex;

use crate::policy::{envelope::Client, score::Score, verdict::Verdict};

pub const CAPACITY: usize = 500;

/// The client's texts are printable, and cut to the length that the log takes.
#[derive(Clone)]
pub struct Stopped {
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
}

impl Stopped {
    fn mentions(&self, lower_case: &str) -> bool {
        let address = self.client.address.map(|address| address.to_string());
        let relay = self.relay.map(|address| address.to_string());
        let texts = [&address, &relay, &self.helo, &self.sender, &self.user, &self.recipient, &self.queue_id];
        let name = self.client.name.as_ref().map(|name| name.as_str());
        let texts = texts.into_iter().flatten().map(String::as_str).chain(name);
        texts.chain([self.verdict.name(), &self.reason]).any(|text| text.to_lowercase().contains(lower_case))
    }
}

#[derive(Default)]
pub struct Recent(Mutex<VecDeque<Stopped>>);

impl Recent {
    pub fn add(&self, stopped: Stopped) {
        let mut all = self.0.lock();
        all.truncate(CAPACITY - 1);
        all.push_front(stopped);
    }

    /// Those that mention every one of `words`, newest first.
    pub fn search(&self, words: &str) -> Vec<Stopped> {
        let words = words.to_lowercase();
        let wanted = |stopped: &&Stopped| words.split_whitespace().all(|word| stopped.mentions(word));
        self.0.lock().iter().filter(wanted).cloned().collect()
    }
}
