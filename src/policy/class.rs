//! Classes: the part of the policy that depends on the recipient.

use super::{ListId, RuleId, score::Score};

/// A threshold that is `None` is off.
#[derive(Clone, Copy, Debug, Default)]
pub struct Thresholds {
    pub quarantine: Option<Score>,
    pub reject: Option<Score>,
}

#[derive(Debug, Default)]
pub struct Class {
    pub thresholds: Thresholds,
    /// Whole lists, or single rules of them.
    pub ignored: Vec<(ListId, Option<RuleId>)>,
}

impl Class {
    pub fn ignores_list(&self, list: ListId) -> bool {
        self.ignored.contains(&(list, None))
    }

    pub fn ignores_rule(&self, list: ListId, rule: RuleId) -> bool {
        self.ignores_list(list) || self.ignored.contains(&(list, Some(rule)))
    }
}

#[derive(Debug)]
pub struct Classes {
    /// For recipients that no class names.
    pub default: Class,
}
