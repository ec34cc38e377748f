//! What the DNS lists have said, kept for a whole run. A session that has one sends no query.

use foldhash::HashMap;

use super::Outcome;
use crate::{
    dns::{Answer, Failure, Records},
    policy::{ListId, list::List, subject::Subject},
};

pub struct StoredAnswers {
    /// For each list, by labels. `None` for one that is left out.
    lists: Vec<Option<HashMap<String, Records>>>,
}

impl StoredAnswers {
    pub fn new(lists: usize) -> Self {
        Self { lists: vec![Some(HashMap::default()); lists] }
    }

    pub fn add(&mut self, list: ListId, labels: String, records: Records) {
        if let Some(answers) = &mut self.lists[list] {
            answers.insert(labels, records);
        }
    }

    pub fn leave_out(&mut self, list: ListId) {
        self.lists[list] = None;
    }

    /// A failure if it was not asked, or could not tell.
    pub(super) fn outcome(&self, id: ListId, list: &List, subject: Subject, labels: &str) -> Option<Outcome> {
        let records = self.lists[id].as_ref()?.get(labels).cloned();
        Some(Outcome::of(list, subject, Answer::local(records.ok_or(Failure::Unusable))))
    }
}
