//! Changes to one `[[list]]`, or one word of `sites`.

use toml_edit::{Array, InlineTable, Item, TableLike, Value};

use super::{
    document::{Document, assign, find, number},
    sites,
};
use crate::{
    config::list::outline::{Entry, Place, Weighting},
    policy::{codes::Code, score::Score, subject::Subjects, zone::KEY_MARK},
};

/// What a new `[[list]]` asks. It cannot be a file.
pub enum NewList {
    Preset { name: String, key: Option<String> },
    Zone { zone: String, weighting: Weighting, subjects: Subjects },
}

/// In this order, removing one entry does not move the next.
pub fn last_first<'a>(entries: &[&'a Entry]) -> Vec<&'a Entry> {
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

pub fn new_list(list: &NewList, document: &mut Document) -> InlineTable {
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

pub fn edit(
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
                let unfiltered = if entry.preset.is_none() { any_code(document) } else { None };
                weigh(document.list(index)?, old, new, unfiltered);
            }
            None => document.remove_response(index, response)?,
        }
    }
    Ok(())
}

/// Those that stay keep their form.
pub fn set_scores(list: &mut dyn TableLike, scores: &[(String, Score)]) {
    let existing =
        if scores.is_empty() { None } else { find(list, "scores").and_then(Item::as_table_like_mut) };
    let Some(table) = existing else {
        let table: InlineTable = scores.iter().map(|(name, score)| (name, number(*score))).collect();
        return assign(list, "scores", (!table.is_empty()).then(|| table.into()));
    };
    let names: Vec<_> = table.iter().map(|(name, _)| name.to_lowercase()).collect();
    names
        .iter()
        .filter(|old| !scores.iter().any(|(name, _)| name == *old))
        .for_each(|old| assign(table, old, None));
    scores.iter().for_each(|(name, score)| assign(table, name, Some(number(*score))));
    find(list, "scores").and_then(Item::as_inline_table_mut).into_iter().for_each(InlineTable::fmt);
}

/// A plain score becomes the first response, since it would no longer count beside one.
pub fn add_response(
    document: &mut Document,
    entry: &Entry,
    index: usize,
    weightings: &[Option<Weighting>],
    (name, added): &(Option<String>, Weighting),
) -> Result<(), String> {
    let response = |name: Option<&String>, weighting: &Weighting| {
        let keys = [
            ("name", name.map(Value::from)),
            ("codes", codes(&weighting.matcher.codes)),
            ("score", weighting.score.map(number)),
        ];
        keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
    };
    let plain_weightings = if entry.has_responses { &[] } else { weightings };
    for plain in plain_weightings.iter().flatten() {
        ["codes", "score"]
            .into_iter()
            .try_for_each(|key| document.list(index).map(|list| assign(list, key, None)))?;
        document.add_response(index, response(None, plain))?;
    }
    document.add_response(index, response(name.as_ref(), added))
}

/// Returns the list that takes the place of a word of `sites`.
pub fn enable(document: &mut Document, entry: &Entry, on: bool) -> Result<Option<InlineTable>, String> {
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

pub fn set_key(document: &mut Document, entry: &Entry, key: &str) -> Result<(), String> {
    let zone = entry.keyed_zone.ok_or("this list takes no key")?;
    let list = match entry.place {
        // A word has no place for a key but its zone.
        Place::Site(word) => return sites::rezone(document, word, &zone.replace(KEY_MARK, key)),
        Place::Table(index) => document.list(index)?,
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
