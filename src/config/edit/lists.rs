//! Adds a list, turns it on or off, or sets its key. A list is a `[[list]]`, or a word of `sites`.

use toml_edit::{Array, InlineTable, Value};

use super::{
    document::{Document, assign, number},
    sites,
};
use crate::{
    config::list::outline::{ListEntry, ListPlace, ScoredFilter},
    policy::{codes::Code, subject::Subjects, zone::KEY_MARK},
};

/// What a new `[[list]]` asks. It cannot be a file.
pub enum NewList {
    Preset { name: String, key: Option<String> },
    Zone { zone: String, filter: ScoredFilter, subjects: Subjects },
}

/// In this order, removing one entry does not move the next.
pub fn last_first<'a>(entries: &[&'a ListEntry]) -> Vec<&'a ListEntry> {
    let mut entries = entries.to_vec();
    entries.sort_by_key(|entry| std::cmp::Reverse(entry.place));
    entries.dedup_by_key(|entry| entry.place);
    entries
}

pub fn codes(codes: &[Code]) -> Option<Value> {
    (!codes.is_empty()).then(|| codes.iter().map(Code::to_string).collect::<Array>().into())
}

/// The `codes` of a list with no filter. Left out, they would be those of `[defaults]`.
pub fn any_code(document: &mut Document) -> Option<Value> {
    document.has_default("codes").then(|| Array::from_iter(["127.0.0.0/8"]).into())
}

pub fn new_list(list: &NewList, document: &mut Document) -> InlineTable {
    let keys = match list {
        NewList::Preset { name, key } => {
            vec![("preset", Some(name.into())), ("key", key.as_ref().map(Value::from))]
        }
        NewList::Zone { zone, filter, subjects } => vec![
            ("zone", Some(zone.into())),
            ("check", Some(subjects.iter().map(|subject| subject.name()).collect::<Array>().into())),
            ("codes", codes(&filter.matcher.codes).or_else(|| any_code(document))),
            ("score", filter.score.map(number)),
        ],
    };
    keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

/// Returns the list that takes the place of a word of `sites`.
pub fn enable(document: &mut Document, entry: &ListEntry, on: bool) -> Result<Option<InlineTable>, String> {
    let word = match entry.place {
        _ if entry.enabled == on => return Ok(None),
        ListPlace::Table(index) => {
            assign(document.list(index)?, "enabled", Some(on.into()));
            return Ok(None);
        }
        ListPlace::SitesEntry(word) => word,
    };
    // `sites` has no such switch, so the word becomes a list of its own.
    let mut zone = String::new();
    sites::replace(document, word, |old_zone| {
        zone = old_zone.into();
        None
    })?;
    let mut list = new_list(
        &NewList::Zone { zone, filter: entry.filters[0].clone(), subjects: entry.subjects },
        document,
    );
    list.insert("enabled", on.into());
    Ok(Some(list))
}

pub fn set_key(document: &mut Document, entry: &ListEntry, key: &str) -> Result<(), String> {
    let zone = entry.keyed_zone.ok_or("this list takes no key")?;
    let list = match entry.place {
        // A word has no place for a key but its zone.
        ListPlace::SitesEntry(word) => return sites::rezone(document, word, &zone.replace(KEY_MARK, key)),
        ListPlace::Table(index) => document.list(index)?,
    };
    if entry.has_zone {
        assign(list, "zone", Some(zone.into()));
        // Classes, rules and metrics know it by the name of its old zone.
        if !entry.is_named && entry.preset.is_none() {
            assign(list, "name", Some(entry.list.as_str().into()));
        }
    }
    ["key_file", "key_env"].into_iter().for_each(|source| assign(list, source, None));
    assign(list, "key", Some(key.into()));
    Ok(())
}
