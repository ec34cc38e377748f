//! postscreen's `zone[=filter][*weight]` syntax: each zone becomes a list, and each entry a response.

use super::{draft::Draft, response::ResponseDraft};
use crate::{
    config::reader::{Item, text::words},
    policy::{codes::Code, list::Matcher, score::Score, zone::Zone},
};

pub struct SitesEntry {
    /// As [`Zone::pattern`] returns it.
    pub zone: String,
    pub filter: Option<Code>,
    pub weight: Score,
}

impl SitesEntry {
    pub fn parse(entry: &str) -> Result<Self, String> {
        let (rest, weight) = entry.split_once('*').unwrap_or((entry, "1"));
        let (zone, filter) = rest.split_once('=').map_or((rest, None), |(zone, filter)| (zone, Some(filter)));
        Ok(Self {
            zone: Zone::pattern(zone)?,
            filter: filter.map(str::parse).transpose()?,
            weight: weight.parse().map_err(|remedy| format!("after the \"*\", {remedy}"))?,
        })
    }
}

pub fn read(sites: Item<'_>) -> Vec<Draft<'_>> {
    let mut drafts = Vec::<Draft>::new();
    let mut count = 0;
    for item in sites.elements() {
        for (index, entry) in words(item.text().unwrap_or_default()).enumerate() {
            let Some(site) =
                SitesEntry::parse(entry).map_or_else(|remedy| item.word_error(entry, remedy), Some)
            else {
                continue;
            };
            let position = (item.at(), index);
            let matcher = Matcher::of(Vec::from_iter(site.filter));
            let response = ResponseDraft {
                name: None,
                matcher,
                score: site.weight,
                message: None,
                overrides: None,
                position,
            };
            let known =
                drafts.iter().position(|draft| draft.zone_without_key() == site.zone).unwrap_or_else(|| {
                    drafts.push(Draft::new(site.zone, item));
                    drafts.len() - 1
                });
            drafts[known].responses.push(response);
            drafts[known].words.push(count);
            count += 1;
        }
    }
    drafts
}
