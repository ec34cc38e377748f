//! A list as written. `[[list]]` and `sites` both yield one, so both get the same defaults.

use std::collections::HashSet;

use super::{
    catalogue::{self, KnownList},
    data::Data,
    key::KeySource,
    options::Options,
    response::{ResponseDraft, parse_name},
};
use crate::{
    config::{
        feed::url::Url,
        reader::{Item, Table, key_hiding::hide_keys, problems::excerpt},
    },
    policy::{
        ResponseId,
        score::Score,
        zone::{KEY_MARK, Zone},
    },
};

pub struct Draft<'a> {
    /// The value that problems with the list as a whole point at.
    pub origin: Item<'a>,
    /// For a list from `sites`: which of its words each response is.
    pub words: Vec<usize>,
    pub name: Option<(String, Item<'a>)>,
    /// As [`Zone::pattern`] returns it, so it may hold a key. `None` leaves it to the preset.
    pub zone: Option<String>,
    pub preset: Option<&'static KnownList>,
    /// With a file or a URL, a preset gives only its other keys.
    pub data: Option<Data<'a>>,
    pub key: Option<KeySource<'a>>,
    pub options: Options,
    pub responses: Vec<ResponseDraft>,
    /// Those of the preset's responses that are changed, by their places.
    pub scores: Vec<(ResponseId, Score)>,
}

impl<'a> Draft<'a> {
    pub fn new(zone: String, origin: Item<'a>) -> Self {
        Self {
            origin,
            words: Vec::new(),
            name: None,
            zone: Some(zone),
            preset: None,
            data: None,
            key: None,
            options: Options::default(),
            responses: Vec::new(),
            scores: Vec::new(),
        }
    }

    pub fn read(mut table: Table<'a>) -> Option<Self> {
        let name = table.get("name").and_then(|item| Some((item.parse(parse_name)?, item)));
        let scores = table.get("scores");
        let [zone, preset, file, url] = ["zone", "preset", "file", "url"].map(|key| table.get(key));
        let key = KeySource::read(&mut table);
        let options = Options::read(&mut table);
        let responses = ResponseDraft::read_all(&mut table);
        let origin = file
            .or(url)
            .or(zone)
            .or(preset)
            .or_else(|| table.error("say which list it is: add a zone, a preset, a file or a url"))?;
        let zone = zone.map(|item| item.parse(Zone::pattern));
        let preset = preset.map(|item| item.parse(catalogue::preset));
        if matches!(zone, Some(None)) || matches!(preset, Some(None)) {
            return None;
        }
        let data = match (file, url) {
            (Some(_), Some(_)) => return origin.error("a list has a file or a url, not both; remove one"),
            (Some(item), _) if Url::looks_like(item.text()?) => {
                return item.error("this is a URL; write url in place of file");
            }
            (Some(item), _) | (_, Some(item)) => {
                Some(Data { item, location: item.text()?, is_url: url.is_some() })
            }
            _ if zone.is_some() => None,
            _ => {
                let location = preset.flatten().and_then(KnownList::url);
                location.map(|location| Data { item: origin, location, is_url: true })
            }
        };
        if data.is_some() && (zone.is_some() || key.is_some() || options.servers.is_some()) {
            return origin
                .error("a local list takes no zone, key or servers; remove them, or the file or url");
        }
        if data.is_none() && options.format.is_some() {
            return origin.error("format can only be used with file or url; remove it");
        }
        if options.refresh.is_some() && !data.is_some_and(|data| data.is_url) {
            return origin.error("refresh can only be used with url; remove it");
        }
        if !responses.is_empty() && (options.score.is_some() || options.codes.is_some()) {
            origin.warn("the list's own score and codes have no effect, because it has responses");
        }
        let has_own = !responses.is_empty() || options.score.is_some() || options.codes.is_some();
        let scores = match (scores, preset.flatten()) {
            (None, _) => Vec::new(),
            (Some(item), Some(preset)) if !has_own => read_scores(item, preset),
            (Some(item), Some(_)) => {
                return item.error(
                    "scores cannot be combined with score, codes or response; remove one or the other",
                );
            }
            (Some(item), None) => {
                return item.error(
                    "scores only changes the responses of a preset; for a zone, give each response its score",
                );
            }
        };
        let draft = Self {
            scores,
            origin,
            words: Vec::new(),
            name,
            zone: zone.flatten(),
            preset: preset.flatten(),
            data,
            key,
            options,
            responses,
        };
        match &draft.zone {
            _ if key.is_none() || draft.zone_with_key().contains(KEY_MARK) => Some(draft),
            Some(_) => origin
                .error("the list has a key, but the zone has no place for it; write $key where it belongs"),
            None => origin.error("this list has no keyed zone; leave the key out"),
        }
    }

    /// The zone to ask. With a key, a preset or a known zone switches to its keyed zone.
    pub fn zone(&self, has_key: bool) -> &str {
        match &self.zone {
            Some(zone) if has_key => catalogue::keyed_twin(zone).unwrap_or(zone),
            Some(zone) => zone,
            None => self.preset.map(|preset| preset.zone(has_key)).unwrap_or_default(),
        }
    }

    pub fn zone_without_key(&self) -> &str {
        self.zone(false)
    }

    pub fn zone_with_key(&self) -> &str {
        self.zone(true)
    }

    pub fn default_name(&self) -> String {
        match (self.preset.and_then(|entry| entry.preset.as_ref()), self.data) {
            (Some(preset), _) => preset.name.clone(),
            (None, Some(data)) => data.default_name(),
            (None, None) => Zone::public_name(&hide_keys(self.zone_without_key())),
        }
    }
}

fn read_scores(item: Item<'_>, preset: &KnownList) -> Vec<(ResponseId, Score)> {
    let names: Vec<_> =
        preset.responses.iter().map(|response| response.name.as_deref().unwrap_or_default()).collect();
    let read = |(name, value): (&str, Item<'_>)| match names
        .iter()
        .position(|known| known.eq_ignore_ascii_case(name))
    {
        Some(rule) => Some((rule, value.score()?)),
        None => item.error(format!(
            "the preset has no response \"{}\"; it has {}",
            excerpt(name),
            names.join(", ")
        )),
    };
    item.entries("{ css = 6 }").into_iter().filter_map(read).collect()
}

/// Gives out default names for lists and responses, which differ from each other and from the chosen ones.
#[derive(Default)]
pub struct Names(HashSet<String>);

impl Names {
    /// `wanted`, or the first of `wanted-2`, `wanted-3` and so on that is free.
    pub fn take(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_string();
        let mut number = 1;
        while !self.0.insert(name.to_lowercase()) {
            number += 1;
            name = format!("{wanted}-{number}");
        }
        name
    }
}
