//! From a form to a new list.

use super::{
    changes::{Parsed, Proposal, check_unique, describe},
    fields::{Errors, Fields},
    list_form::{ListForm, ZONE, ZoneAndFilter},
};
use crate::{
    config::{
        edit::{Change, NewList},
        list::{
            catalogue::{self, KnownList},
            outline::Outline,
        },
    },
    policy::{list::Matcher, zone::Key},
};

pub fn by_preset<'a>(outline: &Outline, fields: &Fields) -> Parsed<'a> {
    let name = fields.get("preset").to_lowercase();
    let preset = catalogue::preset(&name).map_err(|_| Errors::one("preset", "choose a list"))?;
    if let Some(twin) = outline.entries.iter().find(|entry| entry.preset == Some(&name)) {
        return Err(Errors::one("preset", format!("it is already there, as {twin}")));
    }
    let key = fields.given("key");
    check_key(preset, key, outline).map_err(|remedy| Errors::one("key", remedy))?;
    let zone = preset.zone(key.is_some());
    let any_answer = Matcher::default();
    for matcher in preset.responses.iter().map(|response| &response.matcher).chain([&any_answer]) {
        check_unique(outline.entries.iter(), zone, preset.options.subjects(), matcher)
            .map_err(|twin| Errors::one("preset", twin))?;
    }
    let description = format!("added {name}");
    Ok(Proposal { change: Change::Add(NewList::Preset { name, key: key.map(String::from) }), description })
}

fn check_key(preset: &KnownList, key: Option<&str>, outline: &Outline) -> Result<(), String> {
    match key {
        Some(_) if !preset.takes_key() => Err("this list takes no key; leave it empty".into()),
        Some(key) => Key::parse(key).map(drop),
        None if preset.takes_key() && outline.has_default_key => {
            Err("enter its key: the page never sends the one in [defaults] to a new zone".into())
        }
        None if preset.needs_key() => Err("this list needs a key from its provider".into()),
        None => Ok(()),
    }
}

pub fn by_zone<'a>(outline: &Outline, fields: &Fields) -> Parsed<'a> {
    let form = ListForm::read(fields, 1);
    let mut errors = Errors::default();
    let ZoneAndFilter { zone: Ok(zone), filter: Ok(filter) } = form.zone_and_filter(&mut errors) else {
        return Err(errors);
    };
    let subjects = form.subjects;
    check_unique(outline.entries.iter(), &zone, subjects, &filter.matcher)
        .map_err(|twin| Errors::one(ZONE, twin))?;
    let description = format!("added {zone} with {}", describe(&filter));
    Ok(Proposal { change: Change::Add(NewList::Zone { zone, filter, subjects }), description })
}
