//! One message's look-ups, kept so that another policy can judge it again.

use super::{Lookup, Outcome, StoredAnswers};
use crate::policy::{
    ListId, Policy,
    list::{List, OnError},
    subject::{Stage, Subject, Subjects, Value},
};

/// Lists are known by their zones or files, since their names and places may change.
#[derive(Clone, Default)]
pub struct RecordedLookups {
    /// Also those that were not awaited: their answers arrive here later.
    lookups: Vec<(String, Lookup)>,
    /// The lists for which the whole message was read.
    readers: Vec<(String, Subjects)>,
}

impl RecordedLookups {
    pub fn new(policy: &Policy, lookups: &[Lookup], read_by: &[ListId]) -> Self {
        let source = |list: ListId| policy.lists[list].source.to_string();
        let mut recording = Self {
            lookups: lookups.iter().map(|lookup| (source(lookup.list), lookup.clone())).collect(),
            readers: read_by.iter().map(|&list| (source(list), policy.lists[list].subjects)).collect(),
        };
        if recording.message_lookups().any(|lookup| matches!(lookup.outcome(), Some(Outcome::Failed { .. })))
        {
            // The message may not have been read to its end.
            recording.readers.clear();
        }
        recording
    }

    /// The answers for the lists of `policy`. Any other question to them fails.
    pub fn stored_answers(&self, policy: &Policy) -> StoredAnswers {
        let mut stored_answers = StoredAnswers::new(policy.lists.len());
        for (id, list) in policy.lists.iter().enumerate() {
            let source = list.source.to_string();
            for (_, lookup) in self.lookups.iter().filter(|(recorded, _)| *recorded == source) {
                match lookup.outcome() {
                    Some(Outcome::Answered { records, .. }) => {
                        stored_answers.add(id, lookup.labels.clone(), records.clone())
                    }
                    Some(Outcome::Suspended { in_grace: false, .. })
                        if list.on_error != OnError::Tempfail =>
                    {
                        stored_answers.leave_out(id)
                    }
                    _ => {}
                }
            }
        }
        stored_answers
    }

    pub(super) fn was_read_by(&self, list: &List) -> bool {
        self.readers.contains(&(list.source.to_string(), list.subjects))
    }

    fn message_lookups(&self) -> impl Iterator<Item = &Lookup> {
        self.lookups
            .iter()
            .map(|(_, lookup)| lookup)
            .filter(|lookup| lookup.subject.stage() == Stage::Message)
    }

    pub(super) fn message_values(&self) -> impl Iterator<Item = (Subject, &Value)> {
        self.message_lookups().map(|lookup| (lookup.subject, &lookup.value))
    }
}
