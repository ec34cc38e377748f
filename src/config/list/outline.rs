//! The lists, rules and classes as the file has them, disabled lists included: what the admin page shows and edits.

use std::{fmt, str::FromStr};

use super::{
    catalogue::{self, KnownList},
    data::Data,
    draft::Draft,
    options::Options,
    response::ResponseDraft,
    scoring,
};
use crate::{
    config::{
        feed::url::Url,
        reader::{Table, key_hiding::hide_keys},
    },
    policy::{
        list::{Matcher, Response},
        score::Score,
        subject::Subjects,
        zone::KEY_MARK,
    },
};

/// Where an entry stands, counted from 0. It holds for one version of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ListPlace {
    /// A word of `sites`.
    SitesEntry(usize),
    /// A `[[list]]`.
    Table(usize),
}

impl fmt::Display for ListPlace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SitesEntry(index) => write!(f, "site-{index}"),
            Self::Table(index) => write!(f, "list-{index}"),
        }
    }
}

impl FromStr for ListPlace {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        match text.split_once('-').map(|(kind, index)| (kind, index.parse())) {
            Some(("site", Ok(index))) => Ok(Self::SitesEntry(index)),
            Some(("list", Ok(index))) => Ok(Self::Table(index)),
            _ => Err(()),
        }
    }
}

/// A filter and its score, as an operator can set them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScoredFilter {
    pub matcher: Matcher,
    /// `None` leaves the scores to a preset.
    pub score: Option<Score>,
}

#[derive(Debug)]
pub struct ListEntry {
    pub place: ListPlace,
    /// The name of its list, which the words of `sites` with one zone share.
    pub list: String,
    /// Whether the file gives that name.
    pub is_named: bool,
    /// The zone less its key, or the file's name.
    pub source: String,
    pub preset: Option<&'static str>,
    pub is_file: bool,
    pub enabled: bool,
    pub subjects: Subjects,
    /// What counts, with presets and defaults applied.
    pub responses: Vec<Response>,
    /// One for each of its own responses, or else one for the entry as a whole.
    pub filters: Vec<ScoredFilter>,
    pub has_responses: bool,
    /// Its zone as it would be with a key, if its provider has such a one. A mirror has none.
    pub keyed_zone: Option<&'static str>,
    /// Whether the file gives its zone.
    pub has_zone: bool,
}

/// A rule or a class.
#[derive(Debug)]
pub struct TableSummary {
    pub line: usize,
    pub note: String,
    /// Each key with its value. A URL is without its secrets.
    pub keys: Vec<(String, String)>,
}

impl TableSummary {
    pub fn summary(&self) -> String {
        self.keys.iter().map(|(key, value)| format!("{key} {value}")).collect::<Vec<_>>().join("; ")
    }

    pub fn of(table: &Table<'_>) -> Self {
        let safe = |(key, value): (String, String)| {
            if key.ends_with("_from") && Url::looks_like(&value) {
                (key, Url::shown(&value))
            } else {
                (key, value)
            }
        };
        Self { line: table.line(), note: table.note(), keys: table.shown().into_iter().map(safe).collect() }
    }
}

impl ListEntry {
    pub fn is_keyed(&self) -> bool {
        !self.is_file && self.source.contains(KEY_MARK)
    }

    /// The preset whose responses it has, each with a score that `scores` can change.
    pub fn scored_preset(&self) -> Option<&'static KnownList> {
        let is_whole = !self.has_responses
            && self.filters[0] == ScoredFilter { matcher: Matcher::default(), score: None };
        if is_whole { catalogue::preset(self.preset?).ok() } else { None }
    }

    /// Who gives out the key for it.
    pub fn provider(&self) -> Option<&'static str> {
        psl::domain_str(self.keyed_zone?)?.split('.').next()
    }

    /// `block`, `allow`, `mixed` or `neutral`.
    pub fn kind(&self) -> &'static str {
        let blocks = self.responses.iter().any(|response| response.score.is_positive());
        match (blocks, self.responses.iter().any(Response::gives_credit)) {
            (true, true) => "mixed",
            (true, false) => "block",
            (false, true) => "allow",
            (false, false) => "neutral",
        }
    }
}

/// The list's name, and for a word of `sites` the response's too.
impl fmt::Display for ListEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.list)?;
        match (self.place, self.filters[0].matcher.codes.first()) {
            (ListPlace::SitesEntry(_), Some(filter)) => write!(f, "={filter}"),
            _ => Ok(()),
        }
    }
}

#[derive(Debug, Default)]
pub struct Outline {
    pub entries: Vec<ListEntry>,
    pub access: Vec<TableSummary>,
    pub classes: Vec<TableSummary>,
    /// Whether `[defaults]` has a key, which any keyed zone would be sent.
    pub has_default_key: bool,
    tables: usize,
}

impl Outline {
    pub fn find(&self, place: ListPlace) -> Option<&ListEntry> {
        self.entries.iter().find(|entry| entry.place == place)
    }

    /// Drafts come in the order of the file. `options` have all fallbacks applied.
    pub(super) fn add(&mut self, draft: &Draft<'_>, name: &str, options: &Options) {
        let zone = hide_keys(draft.zone(draft.key.is_some() || self.has_default_key));
        let is_mirror = draft.data.is_some() || options.servers.is_some();
        let known = if is_mirror { None } else { catalogue::entry_for(&zone) };
        let entry = |place, responses, filters| ListEntry {
            place,
            list: name.into(),
            is_named: draft.name.is_some(),
            source: draft.data.map_or_else(|| zone.clone(), Data::shown),
            preset: draft.preset.and_then(|entry| Some(entry.preset.as_ref()?.name.as_str())),
            is_file: draft.data.is_some(),
            enabled: options.enabled.unwrap_or(true),
            subjects: options.subjects(),
            responses,
            filters,
            keyed_zone: known.filter(|known| known.takes_key()).map(|known| known.zone_with_key()),
            has_zone: draft.zone.is_some(),
            has_responses: draft.words.is_empty() && !draft.responses.is_empty(),
        };
        let filter = |response: &ResponseDraft| ScoredFilter {
            matcher: response.matcher.clone(),
            score: Some(response.score),
        };
        let responses = scoring::build(draft, options);
        if !draft.words.is_empty() {
            for ((&word, written), response) in draft.words.iter().zip(&draft.responses).zip(responses) {
                self.entries.push(entry(ListPlace::SitesEntry(word), vec![response], vec![filter(written)]));
            }
            return;
        }
        let whole = |options: &Options, score| {
            vec![ScoredFilter { matcher: Matcher::of(options.codes.clone().unwrap_or_default()), score }]
        };
        let filters = match draft.preset {
            _ if !draft.responses.is_empty() => draft.responses.iter().map(filter).collect(),
            Some(_) if draft.options.codes.is_none() => whole(&draft.options, draft.options.score),
            _ => whole(options, Some(responses[0].score)),
        };
        self.entries.push(entry(ListPlace::Table(self.tables), responses, filters));
        self.tables += 1;
    }
}
