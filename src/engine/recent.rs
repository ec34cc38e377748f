//! The latest verdicts, in memory, for the admin page.

use std::{collections::VecDeque, sync::Arc, time::SystemTime};

use parking_lot::Mutex;

use crate::{
    checker::RecordedLookups,
    policy::{
        envelope::{Envelope, Recipients},
        score::Score,
        verdict::Verdict,
    },
};

pub const CAPACITY: usize = 500;

/// The client's texts are printable, and cut to the length that the log takes.
pub struct VerdictRecord {
    pub time: SystemTime,
    pub verdict: Verdict,
    pub dry_run: bool,
    pub envelope: Envelope,
    /// Those whom the verdict is for. There are none if it came before RCPT TO.
    pub recipients: Recipients,
    pub queue_id: Option<String>,
    pub score: Score,
    /// The hits, or the access rule.
    pub reason: String,
    /// The lists that counted against the client.
    pub lists_against: Vec<String>,
    pub recording: RecordedLookups,
}

impl VerdictRecord {
    pub fn sender(&self) -> Option<&str> {
        self.envelope.sender.as_ref().map(|sender| sender.address.as_str())
    }

    fn mentions(&self, lower_case: &str) -> bool {
        let Envelope { client, relay, helo, user, .. } = &self.envelope;
        let mut texts = vec![self.verdict.name().into(), self.reason.clone()];
        texts.extend([client.address, *relay].iter().flatten().map(ToString::to_string));
        texts.extend(client.name.as_ref().map(ToString::to_string));
        texts.extend([helo, user, &self.queue_id].into_iter().flatten().cloned());
        texts.extend(self.sender().map(String::from));
        texts.extend(self.recipients.first.iter().map(ToString::to_string));
        texts.iter().any(|text| text.to_lowercase().contains(lower_case))
    }
}

/// Those that stopped mail are kept apart from the others, which would crowd them out.
#[derive(Default)]
pub struct Recent {
    stopped: Mutex<VecDeque<Arc<VerdictRecord>>>,
    others: Mutex<VecDeque<Arc<VerdictRecord>>>,
}

impl Recent {
    pub fn add(&self, record: VerdictRecord) {
        let is_stop = matches!(record.verdict, Verdict::Reject | Verdict::Quarantine);
        let mut all = if is_stop { self.stopped.lock() } else { self.others.lock() };
        all.truncate(CAPACITY - 1);
        all.push_front(Arc::new(record));
    }

    /// The rejections and quarantines that mention every one of `words`, newest first.
    pub fn search(&self, words: &str) -> Vec<Arc<VerdictRecord>> {
        let words = words.to_lowercase();
        let wanted =
            |record: &&Arc<VerdictRecord>| words.split_whitespace().all(|word| record.mentions(word));
        self.stopped.lock().iter().filter(wanted).cloned().collect()
    }

    /// Newest first.
    pub fn all(&self) -> Vec<Arc<VerdictRecord>> {
        let mut all: Vec<_> = self.stopped.lock().iter().chain(self.others.lock().iter()).cloned().collect();
        all.sort_by_key(|record| std::cmp::Reverse(record.time));
        all
    }
}
