//! The form for a list: the names of its fields, and what was typed into them.
//!
//! To add a field:
//!
//! 1. Name it here, read it into [`ListForm`] or [`Row`], and give it its first value in [`blank`] and [`filled_in`].
//!    `filled_in` takes that from `config::list::outline::ListEntry`. A row's field also belongs in [`Row::is_blank`].
//! 2. Give it a control in `views/editing.rs`.
//! 3. Check it in `list_add.rs` and `list_edit.rs`, and put it into their change and its description.
//! 4. Write it to the file in `config::edit`, from `NewList` and `ListEdit`. An entry of `sites` can hold only a
//!    zone, a filter and a score.

use super::fields::{Checked, Errors, Fields, Reported};
use crate::{
    config::{
        list::{
            outline::{ListEntry, ScoredFilter},
            sites::SitesEntry,
        },
        reader::{key_hiding::hide_keys, text::words},
    },
    policy::{
        codes::Code,
        list::Matcher,
        score::Score,
        subject::{Subject, Subjects},
        zone::{KEY_MARK, Zone},
    },
};

pub const ZONE: &str = "zone";
pub const CHECK: &str = "check";
/// The value of [`CHECK`] for a list of names.
pub const CHECK_NAMES: &str = "names";
const RESPONSE_SCORE: &str = "score-";

/// The field for the score of one of a preset's responses.
pub fn response_score_field(response: &str) -> String {
    format!("{RESPONSE_SCORE}{response}")
}

/// The form has one row for each response, or else one for the list as a whole.
#[derive(Clone, Copy)]
pub enum RowField {
    Name,
    Filter,
    Type,
    Score,
    Remove,
}

impl RowField {
    /// These names are released, so two differ from what the page shows.
    pub fn in_row(self, index: usize) -> String {
        let name = match self {
            Self::Name => "name",
            Self::Filter => "filter",
            Self::Type => "kind",
            Self::Score => "weight",
            Self::Remove => "remove",
        };
        format!("{name}{index}")
    }
}

/// It gives the score its sign.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListType {
    Block,
    Allow,
}

impl ListType {
    /// As the form sends it.
    pub fn value(self) -> &'static str {
        match self {
            Self::Block => "block",
            Self::Allow => "allow",
        }
    }

    fn parse(value: &str) -> Option<Self> {
        [Self::Block, Self::Allow].into_iter().find(|list_type| list_type.value() == value)
    }

    pub fn of_entry(entry: &ListEntry) -> Self {
        Self::parse(entry.kind()).unwrap_or(Self::Block)
    }

    fn of_score(score: Score) -> Self {
        if score.is_negative() { Self::Allow } else { Self::Block }
    }
}

/// Each text is empty if nothing was typed.
pub struct Row<'a> {
    index: usize,
    pub name: &'a str,
    pub filter: &'a str,
    pub list_type: Option<ListType>,
    pub score: &'a str,
    pub is_removed: bool,
}

impl<'a> Row<'a> {
    pub fn read(fields: &'a Fields, index: usize) -> Self {
        let text = |field: RowField| fields.get(&field.in_row(index));
        Self {
            index,
            name: text(RowField::Name),
            filter: text(RowField::Filter),
            list_type: ListType::parse(text(RowField::Type)),
            score: text(RowField::Score),
            is_removed: !text(RowField::Remove).is_empty(),
        }
    }

    /// The name of one of its fields.
    pub fn field(&self, field: RowField) -> String {
        field.in_row(self.index)
    }

    pub fn is_blank(&self) -> bool {
        self.name.is_empty() && self.filter.is_empty() && self.score.is_empty()
    }

    pub fn codes(&self, errors: &mut Errors) -> Checked<Vec<Code>> {
        errors.check(&self.field(RowField::Filter), words(self.filter).map(str::parse).collect())
    }

    /// Negative for the type Allow.
    pub fn signed_score(&self, errors: &mut Errors) -> Checked<Score> {
        let score = errors.check(&self.field(RowField::Score), parse_unsigned_score(self.score))?;
        Ok(if self.list_type == Some(ListType::Allow) { -score } else { score })
    }
}

fn parse_unsigned_score(text: &str) -> Result<Score, String> {
    match text.parse::<Score>() {
        Ok(score) if score.is_negative() => Err("leave out the sign, and choose Allow".into()),
        Err(_) if text.parse::<f64>().is_err() => Err("write a number such as 2 or 0.5".into()),
        result => result,
    }
}

/// What the zone's field and the first row say together.
pub struct ZoneAndFilter {
    pub zone: Checked<String>,
    pub filter: Checked<ScoredFilter>,
}

pub struct ListForm<'a> {
    pub zone: &'a str,
    /// Only the form for a new list has this field.
    pub subjects: Subjects,
    pub rows: Vec<Row<'a>>,
    /// It follows the others, and is for a new response.
    pub new_row: Row<'a>,
    /// For a preset: the name of each response that the form has a field for, with the text in it.
    pub response_scores: Vec<(&'a str, &'a str)>,
}

impl<'a> ListForm<'a> {
    /// `row_count` is at least 1.
    pub fn read(fields: &'a Fields, row_count: usize) -> Self {
        let subjects: &[Subject] = match fields.get(CHECK) {
            CHECK_NAMES => &[Subject::ClientName, Subject::Helo, Subject::SenderDomain],
            _ => &[Subject::ClientIp],
        };
        let response_score = |name: &'a str| Some((name.strip_prefix(RESPONSE_SCORE)?, fields.get(name)));
        Self {
            zone: fields.get(ZONE),
            subjects: subjects.iter().copied().collect(),
            rows: (0..row_count).map(|index| Row::read(fields, index)).collect(),
            new_row: Row::read(fields, row_count),
            response_scores: fields.names().filter_map(response_score).collect(),
        }
    }

    /// `None` if that field is empty.
    pub fn response_score(&self, response: &str) -> Option<&'a str> {
        let (_, text) = self.response_scores.iter().find(|(name, _)| *name == response)?;
        if text.is_empty() { None } else { Some(text) }
    }

    /// What is pasted as `zone=filter*score` goes before the first row's fields.
    pub fn zone_and_filter(&self, errors: &mut Errors) -> ZoneAndFilter {
        let Ok(pasted) = errors.check(ZONE, SitesEntry::parse(self.zone)) else {
            return ZoneAndFilter { zone: Err(Reported), filter: Err(Reported) };
        };
        let zone = errors.check(ZONE, parse_zone(&pasted.zone));
        ZoneAndFilter { zone, filter: self.first_filter(pasted, errors) }
    }

    fn first_filter(&self, pasted: SitesEntry, errors: &mut Errors) -> Checked<ScoredFilter> {
        let row = &self.rows[0];
        let codes = match pasted.filter {
            Some(code) => Ok(vec![code]),
            None => row.codes(errors),
        };
        let has_pasted_score = self.zone.contains('*');
        if has_pasted_score && pasted.weight.is_positive() && row.list_type == Some(ListType::Allow) {
            let remedy =
                "the pasted score is positive, but the type is Allow; write *-3, or leave the score out";
            return Err(errors.add(ZONE, remedy));
        }
        let score = if has_pasted_score { pasted.weight } else { row.signed_score(errors)? };
        Ok(scored_filter(codes?, score))
    }
}

pub fn scored_filter(codes: Vec<Code>, score: Score) -> ScoredFilter {
    ScoredFilter { matcher: Matcher::of(codes), score: Some(score) }
}

/// A typed zone may neither draw a stored key nor bring one that the page would then have to show.
pub fn parse_zone(text: &str) -> Result<String, String> {
    let zone = Zone::pattern(text)?;
    if hide_keys(&zone).contains(KEY_MARK) {
        return Err("a zone with a key is added from the catalogue, or in the configuration file".into());
    }
    Ok(zone)
}

/// The form as it starts for a new list.
pub fn blank() -> Fields {
    let mut fields = Fields::default();
    fields.set(RowField::Score.in_row(0), Score::ONE);
    fields
}

/// The form as it starts for a list of the file.
pub fn filled_in(entry: &ListEntry) -> Fields {
    let mut fields = Fields::default();
    fields.set(ZONE, &entry.source);
    if entry.scored_preset().is_some() {
        for response in &entry.responses {
            fields.set(response_score_field(response.label()), response.score);
        }
    }
    for (index, filter) in entry.filters.iter().enumerate() {
        let codes: Vec<_> = filter.matcher.codes.iter().map(ToString::to_string).collect();
        fields.set(RowField::Filter.in_row(index), codes.join(" "));
        let list_type = filter.score.map_or(ListType::of_entry(entry), ListType::of_score);
        fields.set(RowField::Type.in_row(index), list_type.value());
        if let Some(score) = filter.score {
            fields.set(RowField::Score.in_row(index), score.max(-score));
        }
    }
    fields
}
