//! From the list form to a change of one list. What the page may not do is turned down here.

use super::{
    changes::{Parsed, Proposal, check_unique, describe},
    fields::{Checked, Errors, Fields},
    list_form::{ListForm, ListType, Row, RowField, ZONE, parse_zone, response_score_field, scored_filter},
};
use crate::{
    config::{
        edit::{Change, FilterEdit, ListEdit, NewResponse, ScoresEdit},
        list::{
            catalogue::{self, KnownList},
            outline::{ListEntry, ListPlace, Outline, ScoredFilter},
            response::parse_name,
        },
    },
    policy::{
        list::{Matcher, Response},
        score::Score,
    },
};

const NEEDS_FILTER: &str = "a response needs a filter, such as 127.0.0.2";

/// Why the page leaves an entry's zone or file alone, if it does.
pub fn why_locked(entry: &ListEntry) -> Option<&'static str> {
    if entry.is_file {
        Some("Paths are set in the configuration file only.")
    } else if entry.is_keyed() {
        Some("This zone has a key, so it is changed in the configuration file only.")
    } else if entry.preset.is_some() {
        Some("The zone of a list from the catalogue is changed in the configuration file only.")
    } else {
        None
    }
}

/// Whether the page can add a response to it.
pub fn takes_responses(entry: &ListEntry) -> bool {
    matches!(entry.place, ListPlace::Table(_)) && (entry.has_responses || entry.preset.is_none())
}

pub fn change<'a>(outline: &Outline, entry: &'a ListEntry, fields: &Fields) -> Parsed<'a> {
    let form = ListForm::read(fields, entry.filters.len());
    let has_other_zone = !form.zone.is_empty() && form.zone != entry.source;
    if has_other_zone && let Some(reason) = why_locked(entry) {
        return Err(Errors::one(ZONE, reason));
    }
    let mut errors = Errors::default();
    let EditedList { new_zone, rows } = read_zone_and_rows(entry, &form, &mut errors);
    for row in &rows {
        check_changed_filter(outline, entry, new_zone.as_deref(), row, &mut errors);
    }
    let filters: Vec<_> = rows.into_iter().map(|row| row.edit).collect();
    let kept: Vec<_> = filters.iter().filter_map(FilterEdit::filter).collect();
    let added = read_new_response(entry, &form, &kept, &mut errors);
    let scores = read_response_scores(entry, &form, &kept, &mut errors);
    let added = match added {
        Ok(added) if errors.is_empty() => added,
        _ => return Err(errors),
    };
    if kept.is_empty() && added.is_none() {
        return Err(Errors::one(Errors::FORM, "Keep one response, or delete the whole list."));
    }
    let edit = ListEdit { entry, new_zone, filters, added, scores };
    Ok(Proposal { description: describe_edit(&edit), change: Change::Edit(edit) })
}

/// The parts of the form that have no error.
struct EditedList<'a> {
    /// `None` if it stays.
    new_zone: Option<String>,
    rows: Vec<EditedRow<'a>>,
}

struct EditedRow<'a> {
    row: &'a Row<'a>,
    old: &'a ScoredFilter,
    edit: FilterEdit,
}

fn read_zone_and_rows<'a>(
    entry: &'a ListEntry,
    form: &'a ListForm<'a>,
    errors: &mut Errors,
) -> EditedList<'a> {
    let is_locked = why_locked(entry).is_some();
    let unless_same = |zone: Option<String>| zone.filter(|zone| *zone != entry.source);
    if !is_locked && !entry.has_responses {
        let typed = form.zone_and_filter(errors);
        let edited =
            |filter| EditedRow { row: &form.rows[0], old: &entry.filters[0], edit: FilterEdit::Set(filter) };
        return EditedList {
            new_zone: unless_same(typed.zone.ok()),
            rows: typed.filter.map(edited).into_iter().collect(),
        };
    }
    let zone = if is_locked { None } else { errors.check(ZONE, parse_zone(form.zone)).ok() };
    let mut rows = Vec::new();
    for (row, old) in form.rows.iter().zip(&entry.filters) {
        if entry.has_responses && row.is_removed {
            rows.push(EditedRow { row, old, edit: FilterEdit::Remove });
        } else if let Ok(filter) = read_row(entry, row, old, errors) {
            rows.push(EditedRow { row, old, edit: FilterEdit::Set(filter) });
        }
    }
    EditedList { new_zone: unless_same(zone), rows }
}

fn read_row(
    entry: &ListEntry,
    row: &Row<'_>,
    old: &ScoredFilter,
    errors: &mut Errors,
) -> Checked<ScoredFilter> {
    let mut codes = row.codes(errors);
    let has_no_filter = codes.as_ref().is_ok_and(Vec::is_empty);
    if has_no_filter && entry.preset.is_some() && !entry.has_responses {
        return read_whole_preset(entry, row, old, errors);
    }
    if has_no_filter && entry.has_responses && old.matcher.mask == 0 {
        codes = Err(errors.add(&row.field(RowField::Filter), NEEDS_FILTER));
    }
    let score = row.signed_score(errors)?;
    Ok(ScoredFilter { matcher: Matcher { codes: codes?, ..old.matcher.clone() }, score: Some(score) })
}

/// A row that leaves the answers to the catalogue, and perhaps the scores too.
fn read_whole_preset(
    entry: &ListEntry,
    row: &Row<'_>,
    old: &ScoredFilter,
    errors: &mut Errors,
) -> Checked<ScoredFilter> {
    let matcher = Matcher { codes: Vec::new(), ..old.matcher.clone() };
    if row.score.is_empty() {
        let has_new_type = row.list_type.is_some_and(|list_type| list_type != ListType::of_entry(entry));
        if has_new_type && old.score.is_none() {
            return Err(errors.add(&row.field(RowField::Score), "give a score to go with the new type"));
        }
        return Ok(ScoredFilter { matcher, score: None });
    }
    let score = row.signed_score(errors)?;
    let lacks_such_answers = |preset: &KnownList| {
        !preset.responses.is_empty() && !preset.responses.iter().any(|response| response.goes_with(score))
    };
    if entry.preset.is_some_and(|name| catalogue::preset(name).is_ok_and(lacks_such_answers)) {
        let remedy =
            "the catalogue has no answer of this type for the list; change the type, or give a filter";
        return Err(errors.add(&row.field(RowField::Score), remedy));
    }
    Ok(ScoredFilter { matcher, score: Some(score) })
}

/// A filter that is as it was stays allowed, even if the file has it twice.
fn check_changed_filter(
    outline: &Outline,
    entry: &ListEntry,
    new_zone: Option<&str>,
    EditedRow { row, old, edit }: &EditedRow<'_>,
    errors: &mut Errors,
) {
    let FilterEdit::Set(new) = edit else { return };
    if new_zone.is_none() && new.matcher == old.matcher {
        return;
    }
    let field = row.field(RowField::Filter);
    let others = outline.entries.iter().filter(|other| other.place != entry.place);
    let zone = new_zone.unwrap_or(&entry.source);
    if let Err(duplicate) = check_unique(others, zone, entry.subjects, &new.matcher) {
        errors.add(&field, duplicate);
    }
    if matches!(entry.place, ListPlace::SitesEntry(_)) && new.matcher.codes.len() > 1 {
        errors.add(&field, "an entry of sites takes one filter, such as 127.0.0.[2;4]");
    }
}

/// `None` if none was typed.
fn read_new_response(
    entry: &ListEntry,
    form: &ListForm<'_>,
    kept: &[&ScoredFilter],
    errors: &mut Errors,
) -> Checked<Option<NewResponse>> {
    let row = &form.new_row;
    if !takes_responses(entry) || row.is_blank() {
        return Ok(None);
    }
    if !entry.has_responses && kept.iter().any(|filter| filter.matcher.codes.is_empty()) {
        let remedy = "give this response a filter too, or the new response's answers would count twice";
        errors.add(&form.rows[0].field(RowField::Filter), remedy);
    }
    let name = if row.name.is_empty() {
        Ok(None)
    } else {
        errors.check(&row.field(RowField::Name), parse_name(row.name)).map(Some)
    };
    if row.filter.is_empty() {
        errors.add(&row.field(RowField::Filter), NEEDS_FILTER);
    }
    let codes = row.codes(errors);
    let score = row.signed_score(errors)?;
    Ok(Some(NewResponse { name: name?, filter: scored_filter(codes?, score) }))
}

fn read_response_scores(
    entry: &ListEntry,
    form: &ListForm<'_>,
    kept: &[&ScoredFilter],
    errors: &mut Errors,
) -> ScoresEdit {
    let Some(preset) = entry.scored_preset() else { return ScoresEdit::Keep };
    // One score or filter for all takes their place.
    let has_one_for_all = kept.iter().copied().ne(&entry.filters);
    if has_one_for_all {
        let is_changed = |response: &Response| {
            form.response_score(response.label()).is_some_and(|text| text.parse() != Ok(response.score))
        };
        if entry.responses.iter().any(is_changed) {
            let remedy = "change single scores, or give one for all, but not both";
            errors.add(&form.rows[0].field(RowField::Score), remedy);
        }
        return ScoresEdit::Set(Vec::new());
    }
    if form.response_scores.is_empty() {
        return ScoresEdit::Keep;
    }
    let mut scores = Vec::new();
    for response in &preset.responses {
        if let Some(name) = &response.name
            && let Some(text) = form.response_score(name)
            && let Ok(score) = errors.check(&response_score_field(name), text.parse::<Score>())
            && score != response.score
        {
            scores.push((name.clone(), score));
        }
    }
    ScoresEdit::Set(scores)
}

fn describe_edit(ListEdit { entry, new_zone, filters, added, scores }: &ListEdit<'_>) -> String {
    let kept = filters.iter().filter_map(FilterEdit::filter);
    let mut parts: Vec<_> = kept.chain(added.iter().map(|response| &response.filter)).map(describe).collect();
    if let ScoresEdit::Set(scores) = scores {
        parts.extend(scores.iter().map(|(name, score)| format!("{name} {score}")));
    }
    let zone = new_zone.as_ref().map(|zone| format!("{zone} with ")).unwrap_or_default();
    format!("changed {entry} to {zone}{}", parts.join("; "))
}
