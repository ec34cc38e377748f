//! Changes to the zone, the filters and the scores of one list.

use toml_edit::{InlineTable, Item, TableLike, Value};

use super::{
    document::{Document, assign, find, number},
    lists::{any_code, codes},
    sites,
};
use crate::{
    config::list::outline::{ListEntry, ListPlace, ScoredFilter},
    policy::score::Score,
};

pub struct ListEdit<'a> {
    pub entry: &'a ListEntry,
    pub new_zone: Option<String>,
    /// One for each of the entry's own.
    pub filters: Vec<FilterEdit>,
    pub added: Option<NewResponse>,
    pub scores: ScoresEdit,
}

pub enum FilterEdit {
    Set(ScoredFilter),
    /// Only for a response.
    Remove,
}

impl FilterEdit {
    /// `None` if it is removed.
    pub fn filter(&self) -> Option<&ScoredFilter> {
        if let Self::Set(filter) = self { Some(filter) } else { None }
    }
}

pub struct NewResponse {
    pub name: Option<String>,
    pub filter: ScoredFilter,
}

/// For the `scores` of a preset.
pub enum ScoresEdit {
    Keep,
    /// All that differ from the catalogue's, by response.
    Set(Vec<(String, Score)>),
}

impl ListEdit<'_> {
    pub(super) fn apply(&self, document: &mut Document) -> Result<(), String> {
        match self.entry.place {
            ListPlace::SitesEntry(word) => sites::replace(document, word, |old_zone| self.as_site(old_zone)),
            ListPlace::Table(index) => self.apply_to_table(document, index),
        }
    }

    /// The new word of `sites`.
    fn as_site(&self, old_zone: &str) -> Option<String> {
        let ScoredFilter { matcher, score } = self.filters.first()?.filter()?;
        let zone = self.new_zone.as_deref().unwrap_or(old_zone);
        let filter = matcher.codes.first().map(|code| format!("={code}")).unwrap_or_default();
        Some(format!("{zone}{filter}*{}", score.unwrap_or(Score::ONE)))
    }

    fn apply_to_table(&self, document: &mut Document, index: usize) -> Result<(), String> {
        let entry = self.entry;
        if let Some(zone) = &self.new_zone {
            assign(document.list(index)?, "zone", Some(zone.into()));
        }
        // From the last, so that removing one does not move the next.
        for (response, (old, edit)) in entry.filters.iter().zip(&self.filters).enumerate().rev() {
            match edit {
                FilterEdit::Set(new) if entry.has_responses => {
                    set_filter(document.response(index, response)?, old, new, None);
                }
                FilterEdit::Set(new) => {
                    let unfiltered = if entry.preset.is_none() { any_code(document) } else { None };
                    set_filter(document.list(index)?, old, new, unfiltered);
                }
                FilterEdit::Remove => document.remove_response(index, response)?,
            }
        }
        if let Some(added) = &self.added {
            self.add_response(document, index, added)?;
        }
        if let ScoresEdit::Set(scores) = &self.scores {
            set_scores(document.list(index)?, scores);
        }
        Ok(())
    }

    /// A plain score becomes the first response, since it would no longer count beside one.
    fn add_response(&self, document: &mut Document, index: usize, added: &NewResponse) -> Result<(), String> {
        if !self.entry.has_responses
            && let Some(plain) = self.filters.first().and_then(FilterEdit::filter)
        {
            assign(document.list(index)?, "codes", None);
            assign(document.list(index)?, "score", None);
            document.add_response(index, response_table(None, plain))?;
        }
        document.add_response(index, response_table(added.name.as_deref(), &added.filter))
    }
}

fn response_table(name: Option<&str>, filter: &ScoredFilter) -> InlineTable {
    let keys = [
        ("name", name.map(Value::from)),
        ("codes", codes(&filter.matcher.codes)),
        ("score", filter.score.map(number)),
    ];
    keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

/// Writes only what differs, so that the rest keeps its form and still follows `[defaults]`.
fn set_filter(table: &mut dyn TableLike, old: &ScoredFilter, new: &ScoredFilter, unfiltered: Option<Value>) {
    if new.matcher.codes != old.matcher.codes {
        assign(table, "codes", codes(&new.matcher.codes).or(unfiltered));
    }
    if new.score != old.score {
        assign(table, "score", new.score.map(number));
    }
}

/// Those that stay keep their form.
fn set_scores(list: &mut dyn TableLike, scores: &[(String, Score)]) {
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
