//! Changes to the configuration file that leave the rest of it as it was written.

mod document;
mod file;
mod lists;
mod sites;
mod tables;

pub use document::number;
pub use file::{ConfigFile, SaveError};
pub use lists::NewList;
pub use tables::{TableEdit, TableKind};

use super::list::outline::{Entry, Place, Weighting};
use crate::policy::{class::Thresholds, score::Score};
use document::{Document, assign};
use lists::{add_response, edit, enable, last_first, new_list, set_scores};

pub enum Change<'a> {
    Add(NewList),
    /// `weightings` stand for the entry's own, and `None` removes a response.
    Edit {
        entry: &'a Entry,
        zone: Option<String>,
        weightings: Vec<Option<Weighting>>,
        /// A new response, with its name if it has one.
        added: Option<(Option<String>, Weighting)>,
        /// For a preset, all that differ from the catalogue's.
        scores: Option<Vec<(String, Score)>>,
    },
    Key(Vec<&'a Entry>, String),
    TableEdit(TableKind, TableEdit),
    /// An earlier version's whole text.
    Restore(String),
    Enable(Vec<&'a Entry>, bool),
    Delete(Vec<&'a Entry>),
    Thresholds(Thresholds),
}

impl Change<'_> {
    /// `text` with the change made. The result is not validated.
    pub fn apply(&self, text: &str) -> Result<String, String> {
        let mut document = Document::parse(text)?;
        match self {
            Self::Add(list) => {
                let mut table = new_list(list, &mut document);
                if document.has_default("enabled") {
                    table.insert("enabled", true.into());
                }
                document.add_list(table)?;
            }
            Self::Edit { entry, zone, weightings, added, scores } => {
                edit(&mut document, entry, zone.as_deref(), weightings)?;
                if let Place::Table(index) = entry.place {
                    added
                        .iter()
                        .try_for_each(|added| add_response(&mut document, entry, index, weightings, added))?;
                    scores
                        .iter()
                        .try_for_each(|scores| document.list(index).map(|list| set_scores(list, scores)))?;
                }
            }
            Self::Key(entries, key) => {
                entries.iter().try_for_each(|entry| lists::set_key(&mut document, entry, key))?
            }
            Self::TableEdit(kind, table_edit) => tables::apply(&mut document, *kind, table_edit)?,
            Self::Restore(earlier) => return Ok(earlier.clone()),
            Self::Enable(entries, on) => {
                let moved = last_first(entries).into_iter().map(|entry| enable(&mut document, entry, *on));
                let moved = moved.collect::<Result<Vec<_>, _>>()?;
                moved.into_iter().flatten().rev().try_for_each(|list| document.add_list(list))?;
            }
            Self::Delete(entries) => last_first(entries).iter().try_for_each(|entry| match entry.place {
                Place::Site(word) => sites::replace(&mut document, word, |_| None),
                Place::Table(index) => document.remove_table("list", index),
            })?,
            Self::Thresholds(Thresholds { quarantine, reject }) => {
                let policy = document.policy()?;
                // Left out, a threshold might take its default, so one that is off says so.
                for (key, score) in [("quarantine_threshold", quarantine), ("reject_threshold", reject)] {
                    assign(policy, key, Some(score.map_or(false.into(), number)));
                }
            }
        }
        Ok(document.into_text())
    }
}
