//! From a form to a change of the configuration. What the page may not do is refused here.

use super::{
    fields::{Errors, Fields},
    zone_form::{new_response, parse_zone, reweigh, scores, site},
};
use crate::{
    config::{
        edit::{Change, NewList},
        list::{
            catalogue,
            outline::{Entry, Outline, Place, Weighting},
        },
    },
    policy::{
        class::Thresholds,
        list::Matcher,
        score::Score,
        subject::{Subject, Subjects},
        zone::Key,
    },
};

/// A change, and its description for the log and the page.
pub type Parsed<'a> = Result<(Change<'a>, String), Errors>;

/// Why the page leaves an entry's source alone, if it does.
pub fn lock(entry: &Entry) -> Option<&'static str> {
    match entry {
        Entry { is_file: true, .. } => Some("Paths are set in the configuration file only."),
        _ if entry.is_keyed() => {
            Some("This zone has a key, so it is changed in the configuration file only.")
        }
        Entry { preset: Some(_), .. } => {
            Some("The zone of a list from the catalogue is changed in the configuration file only.")
        }
        _ => None,
    }
}

pub fn add_preset<'a>(outline: &Outline, fields: &Fields) -> Parsed<'a> {
    let name = fields.get("preset").to_lowercase();
    let preset = catalogue::preset(&name).map_err(|_| Errors::one("preset", "choose a list"))?;
    if let Some(twin) = outline.entries.iter().find(|entry| entry.preset == Some(&name)) {
        return Err(Errors::one("preset", format!("it is already there, as {twin}")));
    }
    let key = Some(fields.get("key")).filter(|key| !key.is_empty());
    let checked = match key {
        Some(_) if !preset.takes_key() => Err("this list takes no key; leave it empty".into()),
        Some(key) => Key::parse(key).map(drop),
        None if preset.takes_key() && outline.has_default_key => {
            Err("enter its key: the page never sends the one in [defaults] to a new zone".into())
        }
        None if preset.needs_key() => Err("this list needs a key from its provider".into()),
        None => Ok(()),
    };
    checked.map_err(|remedy| Errors::one("key", remedy))?;
    let zone = preset.zone(key.is_some());
    let subjects = preset.options.subjects();
    for matcher in preset.responses.iter().map(|response| &response.matcher).chain([&Matcher::default()]) {
        unique(outline.entries.iter(), zone, subjects, matcher)
            .map_err(|twin| Errors::one("preset", twin))?;
    }
    let done = format!("added {name}");
    Ok((Change::Add(NewList::Preset { name, key: key.map(String::from) }), done))
}

pub fn add_zone<'a>(outline: &Outline, fields: &Fields) -> Parsed<'a> {
    let mut errors = Errors::default();
    let (zone, weighting) = site(fields, &mut errors);
    let (Some(zone), Some(weighting)) = (zone, weighting) else { return Err(errors) };
    let subjects: Subjects = match fields.get("check") {
        "names" => [Subject::ClientName, Subject::Helo, Subject::SenderDomain].into_iter().collect(),
        _ => [Subject::ClientIp].into_iter().collect(),
    };
    unique(outline.entries.iter(), &zone, subjects, &weighting.matcher)
        .map_err(|twin| Errors::one("zone", twin))?;
    let done = format!("added {zone} with {}", describe(&weighting));
    Ok((Change::Add(NewList::Zone { zone, weighting, subjects }), done))
}

pub fn edit<'a>(outline: &Outline, entry: &'a Entry, fields: &Fields) -> Parsed<'a> {
    let mut errors = Errors::default();
    let mut zone = None;
    let mut weightings = Vec::new();
    match lock(entry) {
        Some(reason) if !["", &entry.source].contains(&fields.get("zone")) => {
            return Err(Errors::one("zone", reason));
        }
        Some(_) => {}
        None if entry.has_responses => zone = errors.check("zone", parse_zone(fields.get("zone"))),
        None => {
            let (new_zone, weighting) = site(fields, &mut errors);
            (zone, weightings) = (new_zone, vec![weighting]);
        }
    }
    for (index, old) in entry.weightings.iter().enumerate().skip(weightings.len()) {
        let kept = !entry.has_responses || fields.get(&format!("remove{index}")).is_empty();
        weightings.push(kept.then(|| reweigh(entry, old, index, fields, &mut errors)).flatten());
    }
    let source = zone.as_ref().unwrap_or(&entry.source);
    for (index, (old, new)) in entry.weightings.iter().zip(&weightings).enumerate() {
        let Some(new) = new.as_ref().filter(|new| *source != entry.source || new.matcher != old.matcher)
        else {
            continue;
        };
        let field = format!("filter{index}");
        let others = outline.entries.iter();
        errors.check(
            &field,
            unique(others.filter(|other| other.place != entry.place), source, entry.subjects, &new.matcher),
        );
        if matches!(entry.place, Place::Site(_)) && new.matcher.codes.len() > 1 {
            errors.check::<()>(&field, Err("an entry of sites takes one filter, such as 127.0.0.[2;4]"));
        }
    }
    let added = new_response(entry, &weightings, fields, &mut errors);
    let scores = scores(entry, &weightings, fields, &mut errors);
    if !errors.is_empty() {
        return Err(errors);
    }
    let mut new: Vec<_> =
        weightings.iter().flatten().chain(added.iter().map(|(_, added)| added)).map(describe).collect();
    if new.is_empty() {
        return Err(Errors::one(Errors::FORM, "Keep one response, or delete the whole list."));
    }
    new.extend(scores.iter().flatten().map(|(name, score)| format!("{name} {score}")));
    let moved = if *source == entry.source { String::new() } else { format!("{source} with ") };
    let done = format!("changed {entry} to {moved}{}", new.join("; "));
    Ok((
        Change::Edit { entry, zone: zone.filter(|zone| *zone != entry.source), weightings, added, scores },
        done,
    ))
}

/// `None` if the field is empty, or has an error.
pub fn threshold(fields: &Fields, field: &str, errors: &mut Errors) -> Option<Score> {
    let text = Some(fields.get(field)).filter(|text| !text.is_empty())?;
    let positive = |score: Score| {
        if score.is_positive() { Ok(score) } else { Err("use a number above 0, or leave it empty".into()) }
    };
    errors.check(field, text.parse().and_then(positive))
}

pub fn thresholds<'a>(fields: &Fields) -> Parsed<'a> {
    let mut errors = Errors::default();
    let [quarantine, reject] = ["quarantine", "reject"].map(|field| threshold(fields, field, &mut errors));
    let shown = |score: Option<Score>| score.map_or("off".into(), |score| format!("at {score}"));
    let done = format!("set quarantine {} and rejection {}", shown(quarantine), shown(reject));
    if errors.is_empty() {
        Ok((Change::Thresholds(Thresholds { quarantine, reject }), done))
    } else {
        Err(errors)
    }
}

/// An entry is a duplicate if it would count the same answers of the same zone again, at whatever weight.
fn unique<'a>(
    mut others: impl Iterator<Item = &'a Entry>,
    zone: &str,
    subjects: Subjects,
    new: &Matcher,
) -> Result<(), String> {
    let covers = |a: &Matcher, b: &Matcher| a.codes.iter().all(|a| b.codes.iter().any(|b| a.is_same(b)));
    let is_same = |old: &Matcher| old.mask == new.mask && covers(old, new) && covers(new, old);
    let twin = others.find(|other| {
        let matchers = other.responses.iter().flat_map(|rule| &rule.matchers);
        other.source == zone
            && other.subjects.iter().any(|subject| subjects.contains(subject))
            && matchers.chain(other.weightings.iter().map(|old| &old.matcher)).any(is_same)
    });
    twin.map_or(Ok(()), |twin| {
        Err(format!("this zone and filter are already there, in {twin}; edit that entry"))
    })
}

fn describe(Weighting { matcher, score }: &Weighting) -> String {
    let codes: String = matcher.codes.iter().map(|code| format!(" {code}")).collect();
    let score = score.map_or("the catalogue's scores".into(), |score| format!("score {score}"));
    format!("{score}{}{codes}", if codes.is_empty() { "" } else { " for" })
}
