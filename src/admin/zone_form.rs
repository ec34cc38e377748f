//! Reads a zone, its filters and its weights as they were typed. Each error goes to its field.

use super::fields::{Errors, Fields};
use crate::config::reader::text::words;
use crate::{
    config::{
        list::{
            catalogue,
            outline::{Entry, Place, Weighting},
            response::parse_name,
            sites::Site,
        },
        reader::key_hiding::hide_keys,
    },
    policy::{
        codes::Code,
        list::{Matcher, Response},
        score::Score,
        zone::{KEY_MARK, Zone},
    },
};

/// A typed zone may neither draw a stored key nor bring one that the page would then have to show.
pub fn parse_zone(text: &str) -> Result<String, String> {
    let zone = Zone::pattern(text)?;
    if hide_keys(&zone).contains(KEY_MARK) {
        return Err("a zone with a key is added from the catalogue, or in the configuration file".into());
    }
    Ok(zone)
}

/// The zone and the first weighting. What is pasted as `zone=filter*weight` goes before the other fields.
pub fn site(fields: &Fields, errors: &mut Errors) -> (Option<String>, Option<Weighting>) {
    let text = fields.get("zone");
    let Some(site) = errors.check("zone", Site::parse(text)) else { return (None, None) };
    let zone = errors.check("zone", parse_zone(&site.zone));
    let codes = site.filter.map(|code| vec![code]).or_else(|| filter(fields, 0, errors));
    let score = if !text.contains('*') {
        weight(fields, 0, errors)
    } else if site.weight.is_positive() && fields.get("kind0") == "allow" {
        errors.check(
            "zone",
            Err("the pasted weight is positive, but the type is Allow; write *-3, or leave the weight out"),
        )
    } else {
        Some(site.weight)
    };
    let weighting = |(codes, score)| Weighting { matcher: Matcher::of(codes), score: Some(score) };
    (zone, codes.zip(score).map(weighting))
}

pub fn reweigh(
    entry: &Entry,
    old: &Weighting,
    index: usize,
    fields: &Fields,
    errors: &mut Errors,
) -> Option<Weighting> {
    let mut codes = filter(fields, index, errors);
    let mask = old.matcher.mask;
    let unfiltered = codes.as_ref().is_some_and(Vec::is_empty);
    if entry.has_responses && unfiltered && mask == 0 {
        codes = errors.check(&format!("filter{index}"), Err("a response needs a filter, such as 127.0.0.2"));
    }
    let by_catalogue = entry.preset.is_some() && !entry.has_responses && unfiltered;
    let score = match fields.get(&format!("weight{index}")) {
        "" if by_catalogue
            && old.score.is_none()
            && fields.get("kind0") == if entry.kind() == "allow" { "block" } else { "allow" } =>
        {
            return errors.check("weight0", Err("give a weight to go with the new type"));
        }
        "" if by_catalogue => None,
        _ => Some(weight(fields, index, errors)?),
    };
    let responses =
        entry.preset.and_then(|name| catalogue::preset(name).ok()).map(|preset| &preset.responses);
    if let (true, Some(score), Some(responses)) = (by_catalogue, score, responses)
        && !responses.is_empty()
        && !responses.iter().any(|response| response.goes_with(score))
    {
        let remedy =
            "the catalogue has no answer of this type for the list; change the type, or give a filter";
        return errors.check(&format!("weight{index}"), Err(remedy));
    }
    Some(Weighting { matcher: Matcher { codes: codes?, ..old.matcher.clone() }, score })
}

/// Whether the page can add a response to it.
pub fn takes_responses(entry: &Entry) -> bool {
    matches!(entry.place, Place::Table(_)) && (entry.has_responses || entry.preset.is_none())
}

/// Its fields follow those of the entry's `weightings`.
pub fn new_response(
    entry: &Entry,
    weightings: &[Option<Weighting>],
    fields: &Fields,
    errors: &mut Errors,
) -> Option<(Option<String>, Weighting)> {
    let index = weightings.len();
    let is_empty = |field: &str| fields.get(&format!("{field}{index}")).is_empty();
    if !takes_responses(entry) || ["name", "filter", "weight"].into_iter().all(is_empty) {
        return None;
    }
    if !entry.has_responses && weightings.iter().flatten().any(|plain| plain.matcher.codes.is_empty()) {
        errors.check::<()>(
            "filter0",
            Err("give this response a filter too, or the new response's answers would count twice"),
        );
    }
    let field = format!("name{index}");
    let name = (!is_empty("name")).then(|| errors.check(&field, parse_name(fields.get(&field)))).flatten();
    let codes = if is_empty("filter") {
        errors.check(&format!("filter{index}"), Err("a response needs a filter, such as 127.0.0.2"))
    } else {
        filter(fields, index, errors)
    };
    let score = weight(fields, index, errors)?;
    Some((name, Weighting { matcher: Matcher::of(codes?), score: Some(score) }))
}

/// A preset's scores that differ from the catalogue's. `None` leaves them as they are.
pub fn scores(
    entry: &Entry,
    weightings: &[Option<Weighting>],
    fields: &Fields,
    errors: &mut Errors,
) -> Option<Vec<(String, Score)>> {
    let preset = entry.scored_preset()?;
    // One score or filter for all takes their place.
    if weightings.iter().flatten().ne(&entry.weightings) {
        let is_changed = |response: &Response| {
            fields.all(&format!("score-{}", response.label())).any(|text| text.parse() != Ok(response.score))
        };
        if entry.responses.iter().any(is_changed) {
            errors.check::<()>("weight0", Err("change single scores, or give one for all, but not both"));
        }
        return Some(Vec::new());
    }
    fields.names().find(|name| name.starts_with("score-"))?;
    let changed = preset.responses.iter().filter_map(|response| {
        let name = response.name.clone()?;
        let field = format!("score-{}", response.name.as_ref()?);
        let score = errors.check(&field, fields.all(&field).next()?.parse::<Score>())?;
        (score != response.score).then_some((name, score))
    });
    Some(changed.collect())
}

fn filter(fields: &Fields, index: usize, errors: &mut Errors) -> Option<Vec<Code>> {
    let field = format!("filter{index}");
    errors.check(&field, words(fields.get(&field)).map(str::parse).collect())
}

fn weight(fields: &Fields, index: usize, errors: &mut Errors) -> Option<Score> {
    let field = format!("weight{index}");
    let score = match fields.get(&field).parse::<Score>() {
        Ok(score) if score.is_negative() => Err("leave out the sign, and choose Allow".into()),
        Ok(score) if fields.get(&format!("kind{index}")) == "allow" => Ok(-score),
        Err(_) if fields.get(&field).parse::<f64>().is_err() => Err("write a number such as 2 or 0.5".into()),
        score => score,
    };
    errors.check(&field, score)
}
