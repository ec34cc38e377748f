//! Answers, kept for their TTL in a bounded cache.

use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use quick_cache::{OptionsBuilder, Weighter, unsync};

use super::{Answer, Question, Records, Via};

/// An answer takes one place, and one more for each of these that its records fill.
const BYTES_PER_PLACE: usize = 256;
/// quick_cache remembers evicted names, to favour those that come back. Each takes as much room as an entry.
/// This is their number as a share of the cache's size.
const REMEMBERED_EVICTIONS: f64 = 0.1;

/// There are many of these, and most say NXDOMAIN. So any other answer is kept in a box.
struct CachedAnswer {
    /// `None` for NXDOMAIN.
    found: Option<Box<ExistingName>>,
    answered_at: Instant,
    ttl: Duration,
}

struct ExistingName {
    records: Records,
    via: Option<Via>,
}

#[derive(Clone)]
struct Places;

impl Weighter<Question, CachedAnswer> for Places {
    fn weight(&self, _: &Question, entry: &CachedAnswer) -> u64 {
        let Some(ExistingName { records, .. }) = entry.found.as_deref() else { return 1 };
        let texts: usize = records.texts().iter().map(|text| size_of_val(text) + text.len()).sum();
        1 + ((size_of_val(records.addresses()) + texts) / BYTES_PER_PLACE) as u64
    }
}

pub struct Cache {
    entries: unsync::Cache<Question, CachedAnswer, Places, RandomState>,
    max_ttl: Duration,
}

impl Cache {
    pub fn new(size: usize, max_ttl: Duration) -> Self {
        let options = OptionsBuilder::new()
            .estimated_items_capacity(size.max(1))
            .weight_capacity(size as u64)
            .ghost_allocation(REMEMBERED_EVICTIONS)
            .build()
            .expect("both capacities are set");
        let entries = unsync::Cache::with_options(options, Places, RandomState::default(), <_>::default());
        Self { entries, max_ttl }
    }

    pub fn get(&self, question: &Question) -> Option<Answer> {
        let CachedAnswer { found, answered_at, ttl } = self.entries.get(question)?;
        if answered_at.elapsed() >= self.max_ttl.min(*ttl) {
            return None;
        }
        let records = found.as_ref().map_or(Records::NoName, |found| found.records.clone());
        let via = found.as_ref().and_then(|found| found.via);
        Some(Answer { records: Ok(records), via, answered_at: *answered_at, ttl: *ttl })
    }

    /// Failures are not kept.
    pub fn insert(&mut self, question: Question, answer: &Answer) {
        if let Ok(records) = &answer.records
            && !answer.ttl.is_zero()
        {
            let exists = *records != Records::NoName;
            let found = exists.then(|| Box::new(ExistingName { records: records.clone(), via: answer.via }));
            self.entries
                .insert(question, CachedAnswer { found, answered_at: answer.answered_at, ttl: answer.ttl });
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
