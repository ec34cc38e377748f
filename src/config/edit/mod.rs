//! Changes to the configuration file that leave the rest of it as it was written.

mod document;
mod file;
mod list_edit;
mod lists;
mod sites;
mod tables;

pub use document::number;
pub use file::{ConfigFile, SaveError};
pub use list_edit::{FilterEdit, ListEdit, NewResponse, ScoresEdit};
pub use lists::NewList;
pub use tables::{TableEdit, TableKind};

use super::list::outline::{ListEntry, ListPlace};
use crate::policy::class::Thresholds;
use document::{Document, assign};
use lists::{enable, last_first, new_list};

pub enum Change<'a> {
    Add(NewList),
    Edit(ListEdit<'a>),
    Key(Vec<&'a ListEntry>, String),
    TableEdit(TableKind, TableEdit),
    /// An earlier version's whole text.
    Restore(String),
    SetEnabled {
        entries: Vec<&'a ListEntry>,
        enabled: bool,
    },
    Delete(Vec<&'a ListEntry>),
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
            Self::Edit(edit) => edit.apply(&mut document)?,
            Self::Key(entries, key) => {
                entries.iter().try_for_each(|entry| lists::set_key(&mut document, entry, key))?
            }
            Self::TableEdit(kind, table_edit) => tables::apply(&mut document, *kind, table_edit)?,
            Self::Restore(earlier) => return Ok(earlier.clone()),
            Self::SetEnabled { entries, enabled } => {
                let moved =
                    last_first(entries).into_iter().map(|entry| enable(&mut document, entry, *enabled));
                let moved = moved.collect::<Result<Vec<_>, _>>()?;
                moved.into_iter().flatten().rev().try_for_each(|list| document.add_list(list))?;
            }
            Self::Delete(entries) => last_first(entries).iter().try_for_each(|entry| match entry.place {
                ListPlace::SitesEntry(word) => sites::replace(&mut document, word, |_| None),
                ListPlace::Table(index) => document.remove_table("list", index),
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
