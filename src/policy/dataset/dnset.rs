//! dnset: names, and wildcards for all that lies under a name. The name itself comes first, then the
//! nearest wildcard.
//!
//! Only a 64-bit hash of each name is kept, under a key that is random for each load. With five million
//! entries, fewer than one look-up in 10^11 meets a wrong one.

use std::hash::{BuildHasher, RandomState};

use super::{capacity::reserve_for_growth, values::ValueId};
use crate::policy::name::{MAX_LABEL, MAX_NAME, host_name};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct NameEntry {
    hash: u64,
    value: ValueId,
    itself: bool,
    below: bool,
}

#[derive(Default)]
pub struct Dnset {
    hasher: RandomState,
    entries: Vec<NameEntry>,
}

impl Dnset {
    pub fn add(&mut self, text: &str, value: ValueId) -> Result<(), String> {
        const FORM: &str =
            "write example.org, *.example.org for the names under it, or .example.org for both";
        let (itself, below, name) = match (text.strip_prefix("*."), text.strip_prefix('.')) {
            (Some(name), _) => (false, true, name),
            (_, Some(name)) => (true, true, name),
            _ => (true, false, text),
        };
        let name = if name.is_ascii() {
            name.strip_suffix('.').unwrap_or(name).to_ascii_lowercase()
        } else {
            host_name(name).ok_or(FORM)?
        };
        if name.contains('@') {
            return Err("write an address with a dot in place of its @".into());
        }
        let fits = |byte: u8| byte.is_ascii_graphic() && !b"*/:,\"<>[]".contains(&byte);
        let is_label = |label: &str| (1..=MAX_LABEL).contains(&label.len()) && label.bytes().all(fits);
        if name.len() > MAX_NAME || !name.split('.').all(is_label) {
            return Err(FORM.into());
        }
        reserve_for_growth(&mut self.entries);
        self.entries.push(NameEntry { hash: self.hasher.hash_one(name.as_str()), value, itself, below });
        Ok(())
    }

    pub fn finish(&mut self) {
        self.entries.sort_unstable();
        self.entries.dedup();
    }

    /// The values for `name`, and the name of the entry that has them.
    pub fn find<'a>(&self, name: &'a str) -> Option<(Vec<ValueId>, &'a str)> {
        let parents = name.match_indices('.').map(|(dot, _)| (&name[dot + 1..], true));
        [(name, false)].into_iter().chain(parents).find_map(|(name, is_parent)| {
            let hash = self.hasher.hash_one(name);
            let same = self.entries[self.entries.partition_point(|entry| entry.hash < hash)..].iter();
            let same = same
                .take_while(|entry| entry.hash == hash)
                .filter(|entry| if is_parent { entry.below } else { entry.itself });
            Some((same.map(|entry| entry.value).collect::<Vec<_>>(), name))
                .filter(|(values, _)| !values.is_empty())
        })
    }
}
