//! Classes: the part of the policy that depends on the recipient.

use super::{
    ListId, ResponseId,
    live::Live,
    mta_table::MtaTable,
    path::MailPath,
    patterns::{self, Patterns},
    score::Score,
};

/// A threshold that is `None` is off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Thresholds {
    pub quarantine: Option<Score>,
    pub reject: Option<Score>,
}

#[derive(Debug, Default)]
pub struct Class {
    /// `None` for the class of the recipients that no other names.
    pub name: Option<String>,
    pub recipients: Patterns,
    pub recipients_from: Option<Live<Patterns>>,
    pub table: Option<MtaTable>,
    pub exempt: bool,
    pub thresholds: Thresholds,
    /// Whole lists, or single responses of them.
    pub ignored: Vec<(ListId, Option<ResponseId>)>,
}

impl Class {
    pub fn ignores_list(&self, list: ListId) -> bool {
        self.exempt || self.ignored.contains(&(list, None))
    }

    pub fn ignores_response(&self, list: ListId, response: ResponseId) -> bool {
        self.ignores_list(list) || self.ignored.contains(&(list, Some(response)))
    }

    fn has(&self, pattern: &str) -> bool {
        self.recipients.contains(pattern)
            || self.recipients_from.as_ref().and_then(Live::get).is_some_and(|file| file.contains(pattern))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(Option<usize>);

impl ClassId {
    pub const DEFAULT: Self = Self(None);
}

#[derive(Debug)]
pub struct Classes {
    pub default: Class,
    pub named: Vec<Class>,
}

impl Classes {
    pub fn get(&self, id: ClassId) -> &Class {
        id.0.map_or(&self.default, |index| &self.named[index])
    }

    pub fn ids(&self) -> impl Iterator<Item = ClassId> {
        [ClassId::DEFAULT].into_iter().chain((0..self.named.len()).map(|index| ClassId(Some(index))))
    }

    pub fn named(&self, name: &str) -> ClassId {
        ClassId(self.named.iter().position(|class| class.name.as_deref() == Some(name)))
    }

    /// The most specific pattern wins, and then the first class that has it. Tables come after all patterns.
    pub fn of(&self, recipient: &MailPath) -> ClassId {
        if !recipient.certain {
            return ClassId::DEFAULT;
        }
        let with_pattern = |pattern: &String| self.named.iter().position(|class| class.has(pattern));
        let is_in_table =
            |class: &Class| class.table.as_ref().is_some_and(|table| table.permits_recipient(recipient));
        let by_pattern = patterns::matching(&recipient.address).iter().find_map(with_pattern);
        ClassId(by_pattern.or_else(|| self.named.iter().position(is_in_table)))
    }
}
