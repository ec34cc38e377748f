//! Builds lists. `[[list]]` and `sites` both yield a [`Draft`], so both get the same defaults.

use std::collections::HashSet;

use super::{
    options::Options,
    reader::{Item, Table},
    response::{Response, parse_name, unused_name},
};
use crate::policy::{
    codes::Code,
    list::{AppliesTo, List, Matcher, OnError, Rule},
    score::Score,
    subject::Subject,
    template::Template,
    zone::{KEY_MARK, Zone},
};

const DEFAULT_MESSAGE: &str = "Service unavailable; $rbl_what blocked using $rbl_domain";

/// A list as written.
pub struct Draft<'a> {
    /// The value that problems with the list as a whole point at.
    pub origin: Item<'a>,
    pub name: Option<(String, Item<'a>)>,
    /// As [`Zone::pattern`] returns it.
    pub zone: String,
    pub options: Options<'a>,
    pub responses: Vec<Response>,
}

impl<'a> Draft<'a> {
    pub fn new(zone: String, origin: Item<'a>) -> Self {
        Self { origin, name: None, zone, options: Options::default(), responses: Vec::new() }
    }

    pub fn read(mut table: Table<'a>) -> Option<Self> {
        let name = table.get("name").and_then(|item| Some((item.parse(parse_name)?, item)));
        let (options, responses) = (Options::read(&mut table), Response::read_all(&mut table));
        let origin = table.require("zone", "\"zen.spamhaus.org\"")?;
        let zone = origin.parse(Zone::pattern)?;
        if options.key.is_some() && !zone.contains(KEY_MARK) {
            return origin
                .error("the list has a key, but the zone has no place for it; write $key where it belongs");
        }
        if !responses.is_empty() && (options.score.is_some() || options.codes.is_some()) {
            origin.warn("the list's own score and codes have no effect, because it has responses");
        }
        Some(Self { origin, name, zone, options, responses })
    }

    fn build(self, name: String, defaults: &Options<'a>) -> Option<List> {
        let options = self.options.or(defaults);
        let key = match options.key {
            Some(source) if self.zone.contains(KEY_MARK) => Some(source.load()?),
            _ => None,
        };
        Some(List {
            name,
            zone: Zone::new(&self.zone, key).map_or_else(|remedy| self.origin.error(remedy), Some)?,
            rules: rules(&self.responses, &options, self.origin.at()),
            subjects: options.subjects.unwrap_or_else(|| [Subject::ClientIp].into_iter().collect()),
            ipv4: options.ipv4.unwrap_or(true),
            ipv6: options.ipv6.unwrap_or(true),
            error_codes: options.error_codes.unwrap_or_default(),
            on_error: options.on_error.unwrap_or(OnError::DeferIfReject),
            applies_to: options.applies_to.unwrap_or(AppliesTo::Unauthenticated),
            exclude_private: options.exclude_private.unwrap_or(true),
            overridable: true,
            observe: false,
        })
    }
}

fn rules(responses: &[Response], options: &Options<'_>, at: usize) -> Vec<Rule> {
    let plain = Rule {
        name: None,
        matchers: vec![Matcher {
            codes: options.codes.clone().unwrap_or_else(|| vec![Code::any_listing()]),
            mask: 0,
        }],
        score: options.score.unwrap_or(Score::ONE),
        message: options.message.clone().unwrap_or_else(|| Template::built_in(DEFAULT_MESSAGE)),
        overrides: false,
        position: (at, 0),
    };
    if responses.is_empty() {
        return vec![plain];
    }
    let mut names = Names::new(responses.iter().flat_map(|response| &response.name));
    let rule = |response: &Response| Rule {
        name: match (&response.name, response.default_name()) {
            (Some(name), _) => Some(name.clone()),
            (None, name) if name == plain.label() && responses.len() == 1 => None,
            (None, name) => Some(names.take(&name)),
        },
        matchers: vec![response.matcher.clone()],
        score: response.score,
        message: response.message.as_ref().unwrap_or(&plain.message).clone(),
        overrides: false,
        position: response.position,
    };
    responses.iter().map(rule).collect()
}

/// Hands out default names that differ from each other and from those that the operator chose.
struct Names(HashSet<String>);

impl Names {
    fn new<'a>(chosen: impl Iterator<Item = &'a String>) -> Self {
        Self(chosen.map(|name| name.to_lowercase()).collect())
    }

    fn take(&mut self, wanted: &str) -> String {
        let name = unused_name(wanted, |name| self.0.contains(&name.to_lowercase()));
        self.0.insert(name.to_lowercase());
        name
    }
}

/// The lists, in the order of the file.
pub fn build_all<'a>(mut drafts: Vec<Draft<'a>>, defaults: &Options<'a>) -> Vec<List> {
    drafts.sort_by_key(|draft| draft.origin.at());
    let mut names = Names(HashSet::new());
    for (name, item) in drafts.iter().flat_map(|draft| &draft.name) {
        if names.take(name) != *name {
            item.error::<()>("another list has this name; rename one");
        }
    }
    let build = |draft: Draft<'a>| {
        let name = match &draft.name {
            Some((name, _)) => name.clone(),
            None => names.take(&Zone::public_name(&draft.zone)),
        };
        draft.build(name, defaults)
    };
    drafts.into_iter().filter_map(build).collect()
}
