//! Answers, kept for their TTL in a bounded cache.

use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use quick_cache::{Weighter, unsync};

use super::{Answer, Question, Via, wire::Response};

/// An answer takes one place, and one more for each of these that its records fill.
const BYTES_PER_PLACE: usize = 256;

struct Entry {
    response: Response,
    via: Option<Via>,
    stored: Instant,
    /// Given while the list was listing everything. It is kept only to know the resolver's copy of it.
    tainted: bool,
}

#[derive(Clone)]
struct Places;

impl Weighter<Question, Entry> for Places {
    fn weight(&self, _: &Question, entry: &Entry) -> u64 {
        let records = &entry.response.records;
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
        let is_fresh =
            |entry: &&Entry| !entry.tainted && entry.stored.elapsed() < entry.response.ttl.min(self.max_ttl);
        let entry = self.entries.get(question).filter(is_fresh)?;
        Some(Answer { records: Ok(entry.response.records.clone()), via: entry.via, came: entry.stored })
    }

    /// Whether `response` is a tainted answer again, from the resolver's cache: its TTL has counted down.
    pub fn is_tainted(&self, question: &Question, response: &Response) -> bool {
        self.entries.peek(question).is_some_and(|Entry { response: old, stored, tainted, .. }| {
            *tainted
                && old.records == response.records
                && response.ttl < old.ttl
                && stored.elapsed() <= old.ttl
        })
    }

    pub fn insert(&mut self, question: Question, answer: &Answer, ttl: Duration) {
        if let Ok(records) = &answer.records
            && !ttl.is_zero()
        {
            let response = Response { records: records.clone(), ttl };
            self.entries
                .insert(question, Entry { response, via: answer.via, stored: answer.came, tainted: false });
        }
    }

    pub fn remove(&mut self, question: &Question) {
        self.entries.remove(question);
    }

    pub fn resize(&mut self, size: usize, max_ttl: Duration) {
        self.entries.set_capacity(size as u64);
        self.max_ttl = max_ttl;
    }

    /// Drops the answers for all names under that of `zone`. Listings from `wild_since` on are tainted.
    pub fn forget(&mut self, zone: &Question, wild_since: Option<Instant>) {
        let is_under = |question: &Question| {
            question.upstream == zone.upstream
                && question.name.strip_suffix(&*zone.name).is_some_and(|labels| labels.ends_with('.'))
        };
        let questions: Vec<_> =
            self.entries.iter().map(|(question, _)| question).filter(|q| is_under(q)).cloned().collect();
        for question in questions {
            let Some((question, entry)) = self.entries.remove(&question) else { continue };
            let wild = wild_since.is_some_and(|since| entry.stored >= since)
                && !entry.response.records.addresses().is_empty();
            if wild || entry.tainted {
                self.entries.insert(question, Entry { tainted: true, ..entry });
            }
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
