//! What is known of public lists: presets, refusal codes, test points and dead zones. The data is in
//! catalogue.toml, and is read by the same code as the operator's lists.

use std::{path::Path, sync::LazyLock, time::Duration};

use super::{
    options::{Options, read_refresh},
    response::{ResponseDraft, parse_code},
};
use crate::{
    config::{
        feed::url::Url,
        reader::{DAY, Table, choose, read_toml, suggest},
    },
    policy::{codes::Code, list::Matcher, name::is_under, score::Score, subject::Subject, zone::KEY_MARK},
};

pub struct Preset {
    pub name: String,
    pub about: String,
    pub terms: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Takes {
    Ips,
    Names,
    /// Numeric hosts, but no clients.
    LinkIps,
}

/// Zones that share their codes and test points.
pub struct KnownList {
    pub preset: Option<Preset>,
    /// Never empty. `*` stands for any one label. For a download, its URL alone.
    pub zones: Vec<String>,
    takes: Vec<Takes>,
    /// It answers RFC 5782's clean point, so only the random ones can be used.
    pub lists_clean_point: bool,
    /// The least time between two probes, for a provider with a small quota.
    pub probe_interval: Duration,
    /// Refusals that look like regular answers, so that no sensible pattern can leave them out.
    hidden_refusals: Vec<Code>,
    /// `None` for the usual range.
    listings: Option<Vec<Code>>,
    pub options: Options,
    pub responses: Vec<ResponseDraft>,
}

impl KnownList {
    fn read(mut table: Table<'_>) -> Option<Self> {
        let takes = table.require("takes", "\"ips\"")?.some(|text| {
            choose(text, &[("ips", Takes::Ips), ("names", Takes::Names), ("link_ips", Takes::LinkIps)])
        });
        let mut field = |key| table.parse(key, text);
        let name = field("preset");
        let about = field("about");
        let terms = field("terms");
        Some(Self {
            preset: name.zip(about.zip(terms)).map(|(name, (about, terms))| Preset { name, about, terms }),
            zones: table.get("url").or_else(|| table.require("zones", "[]"))?.some(text),
            takes,
            lists_clean_point: table.boolean("lists_clean_point").unwrap_or(false),
            probe_interval: table.duration("probe_interval", Duration::ZERO..=DAY).unwrap_or_default(),
            hidden_refusals: table.each("hidden_refusals", parse_code).unwrap_or_default(),
            listings: table.each("listings", parse_code),
            options: Options::read(&mut table),
            responses: ResponseDraft::read_all(&mut table).into_iter().map(without_forged_credit).collect(),
        })
    }

    /// The first zone that does or does not take a key, as asked, or else the first of all.
    pub fn zone(&self, keyed: bool) -> &str {
        self.zones.iter().find(|zone| zone.contains(KEY_MARK) == keyed).unwrap_or(&self.zones[0])
    }

    pub fn zone_without_key(&self) -> &str {
        self.zone(false)
    }

    pub fn zone_with_key(&self) -> &str {
        self.zone(true)
    }

    /// Where to download it, if it is not a DNS list.
    pub fn url(&self) -> Option<&str> {
        Some(self.zone_without_key()).filter(|source| Url::looks_like(source))
    }

    pub fn takes_key(&self) -> bool {
        self.zone_with_key().contains(KEY_MARK)
    }

    pub fn needs_key(&self) -> bool {
        self.zone_without_key().contains(KEY_MARK)
    }

    pub fn takes(&self, subject: Subject) -> bool {
        self.takes.contains(if subject.is_ip() { &Takes::Ips } else { &Takes::Names })
            || (subject == Subject::LinkIp && self.takes.contains(&Takes::LinkIps))
    }

    pub fn refusals(&self) -> impl Iterator<Item = &Code> {
        self.options.error_codes.iter().flatten().chain(&self.hidden_refusals)
    }

    /// The answers that a plain `score` stands for. Where good and bad share a zone, its sign picks one kind.
    pub fn listings(&self, score: Score) -> Vec<Matcher> {
        let has = |sign: Score| self.responses.iter().any(|response| response.goes_with(sign));
        if has(Score::ONE) && has(-Score::ONE) {
            let alike = self.responses.iter().filter(|response| response.goes_with(score));
            return alike.map(|response| response.matcher.clone()).collect();
        }
        let usual = || Vec::from_iter(parse_code("127.0.0.[2..254]"));
        vec![Matcher::of(self.listings.clone().unwrap_or_else(usual))]
    }

    /// All that the provider answers for a listing. Empty if that is not known.
    pub fn documented_answers(&self) -> Vec<Code> {
        if let Some(listings) = &self.listings {
            return listings.clone();
        }
        let codes = self.responses.iter().flat_map(|response| response.matcher.codes.clone());
        let usual: Vec<_> = parse_code("127.0.0.[1..254]").into_iter().collect();
        let unusual = codes.filter(|code| !usual.iter().any(|usual| code.is_within(usual)));
        if self.responses.is_empty() { Vec::new() } else { usual.iter().cloned().chain(unusual).collect() }
    }

    pub fn is_allow_list(&self) -> bool {
        !self.responses.is_empty() && !self.responses.iter().any(|response| response.score.is_positive())
    }
}

/// Anyone can write a Received header that names a relay of good repute.
fn without_forged_credit(mut response: ResponseDraft) -> ResponseDraft {
    if response.score.is_negative() {
        let others = Subject::NAMES
            .iter()
            .map(|&(_, subject)| subject)
            .filter(|&subject| subject != Subject::ReceivedIp);
        response.matcher.subjects.get_or_insert_with(|| others.collect());
    }
    response
}

struct Catalogue {
    entries: Vec<KnownList>,
    /// Domains with all zones under them, and what became of them.
    dead: Vec<(Vec<String>, String)>,
    /// Domains with all hosts under them, and the least time between two downloads of one file.
    publishers: Vec<(String, Duration)>,
}

fn text(text: &str) -> Result<String, String> {
    Ok(text.into())
}

static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| {
    let read = |mut root: Table<'_>| {
        let dead = |mut table: Table<'_>| table.each("zones", text).zip(table.parse("reason", text));
        let publisher = |mut table: Table<'_>| table.parse("domain", text).zip(read_refresh(&mut table));
        Catalogue {
            publishers: root.tables("publisher").into_iter().filter_map(publisher).collect(),
            entries: root.tables("list").into_iter().filter_map(KnownList::read).collect(),
            dead: root.tables("dead").into_iter().filter_map(dead).collect(),
        }
    };
    read_toml("catalogue", include_str!("catalogue.toml"), Path::new(""), read)
        .expect("the catalogue is valid")
        .0
});

pub fn presets() -> impl Iterator<Item = (&'static Preset, &'static KnownList)> + Clone {
    CATALOGUE.entries.iter().filter_map(|entry| Some((entry.preset.as_ref()?, entry)))
}

pub fn preset(name: &str) -> Result<&'static KnownList, String> {
    let found = presets().find(|(preset, _)| preset.name.eq_ignore_ascii_case(name.trim()));
    found.map(|(_, entry)| entry).ok_or_else(|| {
        format!("no such preset; {}", suggest(name, presets().map(|(preset, _)| preset.name.as_str())))
    })
}

/// `zone` has `$key` in place of its key.
pub fn entry_for(zone: &str) -> Option<&'static KnownList> {
    let matches = |pattern: &String| {
        pattern.split('.').count() == zone.split('.').count()
            && pattern.split('.').zip(zone.split('.')).all(|(wanted, label)| wanted == "*" || wanted == label)
    };
    CATALOGUE.entries.iter().find(|entry| entry.zones.iter().any(matches))
}

/// The keyed zone that has the same data as `zone`, if there is one.
pub fn keyed_twin(zone: &str) -> Option<&'static str> {
    let known = entry_for(zone)?;
    (known.takes_key() && known.zone_without_key() == zone).then(|| known.zone_with_key())
}

/// Whether two zones have the same data. A key, written out or as `$key`, makes no difference.
pub fn is_same_zone(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(|zone| keyed_twin(zone).unwrap_or(zone).split('.').collect::<Vec<_>>());
    a.len() == b.len() && a.iter().zip(b).all(|(&a, b)| a == b || a == KEY_MARK || b == KEY_MARK)
}

/// What became of `zone`, if it is no longer in service.
pub fn dead(zone: &str) -> Option<&'static str> {
    let found =
        CATALOGUE.dead.iter().find(|(domains, _)| domains.iter().any(|domain| is_under(zone, domain)));
    found.map(|(_, reason)| reason.as_str())
}

pub fn least_refresh(host: &str) -> Duration {
    let found = CATALOGUE.publishers.iter().find(|(domain, _)| is_under(host, domain));
    found.map_or(Duration::ZERO, |&(_, least)| least)
}
