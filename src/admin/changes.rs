//! What the forms that change the configuration have in common, and the small ones among them.

use super::{
    fields::{Checked, Errors, Fields},
    logins::Undo,
};
use crate::{
    config::{
        edit::Change,
        list::outline::{ListEntry, ScoredFilter},
    },
    policy::{class::Thresholds, list::Matcher, score::Score, subject::Subjects},
};

/// A change that a form asks for.
pub struct Proposal<'a> {
    pub change: Change<'a>,
    /// For the log and the page.
    pub description: String,
}

pub type Parsed<'a> = Result<Proposal<'a>, Errors>;

impl<'a> Proposal<'a> {
    /// `verb` says what the change does to the entries.
    pub fn for_entries(verb: &str, entries: &[&ListEntry], change: Change<'a>) -> Self {
        let names: Vec<_> = entries.iter().map(ToString::to_string).collect();
        Self { change, description: format!("{verb} {}", names.join(", ")) }
    }

    /// Undoing an undo makes the change again.
    pub fn undoing(Undo { text_before, description, .. }: Undo) -> Self {
        const UNDID: &str = "undid this change: ";
        let description = match description.strip_prefix(UNDID) {
            Some(original) => original.into(),
            None => format!("{UNDID}{description}"),
        };
        Self { change: Change::Restore(text_before), description }
    }
}

/// `None` if the field is empty.
pub fn threshold(fields: &Fields, field: &str, errors: &mut Errors) -> Checked<Option<Score>> {
    let Some(text) = fields.given(field) else { return Ok(None) };
    let score: Score = errors.check(field, text.parse())?;
    if !score.is_positive() {
        return Err(errors.add(field, "use a number above 0, or leave it empty"));
    }
    Ok(Some(score))
}

pub fn thresholds<'a>(fields: &Fields) -> Parsed<'a> {
    let mut errors = Errors::default();
    let quarantine = threshold(fields, "quarantine", &mut errors);
    let reject = threshold(fields, "reject", &mut errors);
    let (Ok(quarantine), Ok(reject)) = (quarantine, reject) else { return Err(errors) };
    let shown = |score: Option<Score>| score.map_or("off".into(), |score| format!("at {score}"));
    let description = format!("set quarantine {} and rejection {}", shown(quarantine), shown(reject));
    Ok(Proposal { change: Change::Thresholds(Thresholds { quarantine, reject }), description })
}

/// An entry is a duplicate if it would count the same answers of the same zone again, at whatever score.
pub fn check_unique<'a>(
    others: impl Iterator<Item = &'a ListEntry>,
    zone: &str,
    subjects: Subjects,
    matcher: &Matcher,
) -> Result<(), String> {
    for other in others {
        let asks_the_same =
            other.source == zone && other.subjects.iter().any(|subject| subjects.contains(subject));
        let of_responses = other.responses.iter().flat_map(|response| &response.matchers);
        let mut its_matchers = of_responses.chain(other.filters.iter().map(|filter| &filter.matcher));
        if asks_the_same && its_matchers.any(|its| match_the_same(its, matcher)) {
            return Err(format!("this zone and filter are already there, in {other}; edit that entry"));
        }
    }
    Ok(())
}

fn match_the_same(one: &Matcher, other: &Matcher) -> bool {
    let has_all_codes_of = |a: &Matcher, b: &Matcher| {
        b.codes.iter().all(|wanted| a.codes.iter().any(|code| code.is_same(wanted)))
    };
    one.mask == other.mask && has_all_codes_of(one, other) && has_all_codes_of(other, one)
}

pub fn describe(ScoredFilter { matcher, score }: &ScoredFilter) -> String {
    let codes: String = matcher.codes.iter().map(|code| format!(" {code}")).collect();
    let score = score.map_or("the catalogue's scores".into(), |score| format!("score {score}"));
    format!("{score}{}{codes}", if codes.is_empty() { "" } else { " for" })
}
