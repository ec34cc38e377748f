//! Mail that one of its recipients has got, and that the others are still to get.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::mailer::Mail;

/// For each address. One that is dead for good must not fill the state file.
const MOST_KEPT: usize = 10;

/// By address, oldest first.
#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
pub struct Copies(BTreeMap<String, VecDeque<Mail>>);

impl Copies {
    pub fn add(&mut self, address: String, mail: Mail) {
        let waiting = self.0.entry(address).or_default();
        waiting.push_back(mail);
        if waiting.len() > MOST_KEPT {
            waiting.pop_front();
        }
    }

    /// Those that a copy waits for.
    pub fn addresses(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub fn oldest(&self, address: &str) -> Option<&Mail> {
        self.0.get(address)?.front()
    }

    pub fn remove_oldest(&mut self, address: &str) {
        self.0.get_mut(address).and_then(VecDeque::pop_front);
        self.0.retain(|_, waiting| !waiting.is_empty());
    }

    pub fn keep_only(&mut self, is_wanted: impl Fn(&str) -> bool) {
        self.0.retain(|address, waiting| is_wanted(address) && !waiting.is_empty());
    }
}
