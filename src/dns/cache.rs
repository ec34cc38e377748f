//! Answers, kept for their TTL in a bounded cache.

use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use quick_cache::{Weighter, unsync};

use super::{Answer, Question, Records, Via};

/// An answer takes one place, and one more for each of these that its records fill.
const BYTES_PER_PLACE: usize = 256;

/// There are many of these, and most say NXDOMAIN. So any other answer is kept in a box.
struct Entry {
    /// `None` for NXDOMAIN.
    found: Option<Box<Found>>,
    came: Instant,
    ttl: Duration,
}

struct Found {
    records: Records,
    via: Option<Via>,
}

#[derive(Clone)]
struct Places;

impl Weighter<Question, Entry> for Places {
    fn weight(&self, _: &Question, entry: &Entry) -> u64 {
        let Some(Found { records, .. }) = entry.found.as_deref() else { return 1 };
        let texts: usize = records.texts().iter().map(|text| size_of_val(text) + text.len()).sum();
        1 + ((size_of_val(records.addresses()) + texts) / BYTES_PER_PLACE) as u64
    }
}

pub struct Cache {
    entries: unsync::Cache<Question, Entry, Places, RandomState>,
    max_ttl: Duration,
}

impl Cache {
    pub fn new(size: usize, max_ttl: Duration) -> Self {
        let entries =
            unsync::Cache::with(size.max(1), size as u64, Places, RandomState::default(), <_>::default());
        Self { entries, max_ttl }
    }

    pub fn get(&self, question: &Question) -> Option<Answer> {
        let Entry { found, came, ttl } = self.entries.get(question)?;
        if came.elapsed() >= self.max_ttl.min(*ttl) {
            return None;
        }
        let records = found.as_ref().map_or(Records::NoName, |found| found.records.clone());
        let via = found.as_ref().and_then(|found| found.via);
        Some(Answer { records: Ok(records), via, came: *came, ttl: *ttl })
    }

    /// Failures are not kept.
    pub fn insert(&mut self, question: Question, answer: &Answer) {
        if let Ok(records) = &answer.records
            && !answer.ttl.is_zero()
        {
            let exists = *records != Records::NoName;
            let found = exists.then(|| Box::new(Found { records: records.clone(), via: answer.via }));
            self.entries.insert(question, Entry { found, came: answer.came, ttl: answer.ttl });
        }
    }

    pub fn remove(&mut self, question: &Question) {
        self.entries.remove(question);
    }

    pub fn resize(&mut self, size: usize, max_ttl: Duration) {
        self.entries.set_capacity(size as u64);
        self.max_ttl = max_ttl;
    }

    /// Drops the answers for all names under that of `zone`.
    pub fn forget(&mut self, zone: &Question) {
        let is_under = |question: &Question| {
            question.upstream == zone.upstream
                && question.name.strip_suffix(&*zone.name).is_some_and(|labels| labels.ends_with('.'))
        };
        self.entries.retain(|question, _| !is_under(question));
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
