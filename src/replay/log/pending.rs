//! What has begun in a log and not yet ended, by queue id or process. Its size does not grow with the log's.

use std::hash::BuildHasher;

use foldhash::{HashMap, quality::FixedState};

/// A host, an instance and an id, as one number.
pub type Key = u64;

pub fn key(parts: [&str; 3]) -> Key {
    FixedState::default().hash_one(parts)
}

pub struct Pending<T> {
    fresh: HashMap<Key, T>,
    /// Not heard of since the last sweep.
    stale: HashMap<Key, T>,
}

impl<T> Default for Pending<T> {
    fn default() -> Self {
        Self { fresh: HashMap::default(), stale: HashMap::default() }
    }
}

impl<T> Pending<T> {
    pub fn get(&mut self, key: Key) -> Option<&mut T> {
        if let Some(value) = self.stale.remove(&key) {
            self.fresh.insert(key, value);
        }
        self.fresh.get_mut(&key)
    }

    pub fn get_or_insert(&mut self, key: Key, new: impl FnOnce() -> T) -> &mut T {
        self.get(key);
        self.fresh.entry(key).or_insert_with(new)
    }

    /// Returns what had the key before.
    pub fn insert(&mut self, key: Key, value: T) -> Option<T> {
        self.fresh.insert(key, value).or_else(|| self.stale.remove(&key))
    }

    pub fn remove(&mut self, key: Key) -> Option<T> {
        self.fresh.remove(&key).or_else(|| self.stale.remove(&key))
    }

    /// Gives up on what has not been heard of since the sweep before.
    pub fn sweep(&mut self) -> impl Iterator<Item = T> + use<T> {
        std::mem::replace(&mut self.stale, std::mem::take(&mut self.fresh)).into_values()
    }
}
