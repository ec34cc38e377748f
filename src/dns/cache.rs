//! Answers, kept for their TTL in a bounded cache.

use std::time::{Duration, Instant};

use quick_cache::{Weighter, unsync};

use super::{Question, Records, wire::Response};

/// An answer takes one place, and one more for each of these that its records fill.
const BYTES_PER_PLACE: usize = 256;

struct Entry {
    records: Records,
    expires: Instant,
}

#[derive(Clone)]
struct Places;

impl Weighter<Question, Entry> for Places {
    fn weight(&self, _: &Question, Entry { records, .. }: &Entry) -> u64 {
        let texts: usize = records.texts().iter().map(|text| size_of_val(text) + text.len()).sum();
        1 + ((size_of_val(records.addresses()) + texts) / BYTES_PER_PLACE) as u64
    }
}

pub struct Cache {
    entries: unsync::Cache<Question, Entry, Places>,
    max_ttl: Duration,
}

impl Cache {
    pub fn new(size: usize, max_ttl: Duration) -> Self {
        Self { entries: unsync::Cache::with_weighter(size.max(1), size as u64, Places), max_ttl }
    }

    pub fn get(&self, question: &Question) -> Option<Records> {
        let entry = self.entries.get(question).filter(|entry| Instant::now() < entry.expires)?;
        Some(entry.records.clone())
    }

    pub fn insert(&mut self, question: Question, response: &Response) {
        let ttl = response.ttl.min(self.max_ttl);
        if !ttl.is_zero() {
            self.entries
                .insert(question, Entry { records: response.records.clone(), expires: Instant::now() + ttl });
        }
    }

    pub fn resize(&mut self, size: usize, max_ttl: Duration) {
        self.entries.set_capacity(size as u64);
        if max_ttl < std::mem::replace(&mut self.max_ttl, max_ttl) {
            let latest = Instant::now() + max_ttl;
            self.entries.retain(|_, entry| entry.expires <= latest);
        }
    }

    /// Drops the answers for all names under that of `zone`.
    pub fn forget(&mut self, zone: &Question) {
        let is_under =
            |name: &str| name.strip_suffix(&*zone.name).is_some_and(|labels| labels.ends_with('.'));
        self.entries.retain(|question, _| question.upstream != zone.upstream || !is_under(&question.name));
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
