//! Changes to the configuration file that leave the rest of it as it was written.

mod document;
mod file;
mod sites;

pub use file::{ConfigFile, SaveError};
use toml_edit::{Array, InlineTable, TableLike, Value};

use super::list::outline::{Entry, Place, Weighting};
use crate::policy::{class::Thresholds, codes::Code, score::Score, subject::Subjects};
use document::{Document, assign, number};

/// What a new `[[list]]` asks. It cannot be a file.
pub enum NewList {
    Preset { name: String, key: Option<String> },
    Zone { zone: String, weighting: Weighting, subjects: Subjects },
}

pub enum Change<'a> {
    Add(NewList),
    /// `weightings` stand for the entry's own, and `None` removes a response.
    Edit {
        entry: &'a Entry,
        zone: Option<String>,
        weightings: Vec<Option<Weighting>>,
    },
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
            Self::Edit { entry, zone, weightings } => {
                edit(&mut document, entry, zone.as_deref(), weightings)?
            }
            Self::Enable(entries, on) => {
                let moved = last_first(entries).into_iter().map(|entry| enable(&mut document, entry, *on));
                let moved = moved.collect::<Result<Vec<_>, _>>()?;
                moved.into_iter().flatten().rev().try_for_each(|list| document.add_list(list))?;
            }
            Self::Delete(entries) => last_first(entries).iter().try_for_each(|entry| match entry.place {
                Place::Site(word) => sites::replace(&mut document, word, |_| None),
                Place::Table(index) => document.remove_list(index),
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

/// In this order, removing one entry does not move the next.
fn last_first<'a>(entries: &[&'a Entry]) -> Vec<&'a Entry> {
    let mut entries = entries.to_vec();
    entries.sort_by_key(|entry| std::cmp::Reverse(entry.place));
    entries.dedup_by_key(|entry| entry.place);
    entries
}

fn codes(codes: &[Code]) -> Option<Value> {
    (!codes.is_empty()).then(|| codes.iter().map(Code::to_string).collect::<Array>().into())
}

/// The `codes` of a list with no filter. Left out, they would be those of `[defaults]`.
fn any_code(document: &mut Document) -> Option<Value> {
    document.has_default("codes").then(|| Array::from_iter(["127.0.0.0/8"]).into())
}

fn new_list(list: &NewList, document: &mut Document) -> InlineTable {
    let keys = match list {
        NewList::Preset { name, key } => {
            vec![("preset", Some(name.into())), ("key", key.as_ref().map(Value::from))]
        }
        NewList::Zone { zone, weighting, subjects } => vec![
            ("zone", Some(zone.into())),
            ("check", Some(subjects.iter().map(|subject| subject.name()).collect::<Array>().into())),
            ("codes", codes(&weighting.matcher.codes).or_else(|| any_code(document))),
            ("score", weighting.score.map(number)),
        ],
    };
    keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

/// Writes only what differs, so that the rest keeps its form and still follows `[defaults]`.
fn weigh(table: &mut dyn TableLike, old: &Weighting, new: &Weighting, unfiltered: Option<Value>) {
    if new.matcher.codes != old.matcher.codes {
        assign(table, "codes", codes(&new.matcher.codes).or(unfiltered));
    }
    if new.score != old.score {
        assign(table, "score", new.score.map(number));
    }
}

fn edit(
    document: &mut Document,
    entry: &Entry,
    zone: Option<&str>,
    weightings: &[Option<Weighting>],
) -> Result<(), String> {
    let index = match entry.place {
        Place::Table(index) => index,
        Place::Site(word) => {
            return sites::replace(document, word, |old_zone| {
                let Weighting { matcher, score } = weightings.first()?.as_ref()?;
                let filter = matcher.codes.first().map(|code| format!("={code}")).unwrap_or_default();
                Some(format!("{}{filter}*{}", zone.unwrap_or(old_zone), score.unwrap_or(Score::ONE)))
            });
        }
    };
    if let Some(zone) = zone {
        assign(document.list(index)?, "zone", Some(zone.into()));
    }
    for (response, (old, new)) in entry.weightings.iter().zip(weightings).enumerate().rev() {
        match new {
            Some(new) if entry.has_responses => weigh(document.response(index, response)?, old, new, None),
            Some(new) => {
                let unfiltered = any_code(document).filter(|_| entry.preset.is_none());
                weigh(document.list(index)?, old, new, unfiltered);
            }
            None => document.remove_response(index, response)?,
        }
    }
    Ok(())
}

/// Returns the list that takes the place of a word of `sites`.
fn enable(document: &mut Document, entry: &Entry, on: bool) -> Result<Option<InlineTable>, String> {
    let word = match entry.place {
        _ if entry.enabled == on => return Ok(None),
        Place::Table(index) => {
            assign(document.list(index)?, "enabled", Some(on.into()));
            return Ok(None);
        }
        Place::Site(word) => word,
    };
    // `sites` has no such switch, so the word becomes a list of its own.
    let mut zone = String::new();
    sites::replace(document, word, |old_zone| {
        zone = old_zone.into();
        None
    })?;
    let mut list = new_list(
        &NewList::Zone { zone, weighting: entry.weightings[0].clone(), subjects: entry.subjects },
        document,
    );
    list.insert("enabled", on.into());
    Ok(Some(list))
}
