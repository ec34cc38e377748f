//! `postscreen_dnsbl_sites`, with its threshold, action and reply map.

use std::collections::HashMap;

use crate::{
    config::{
        list::sites::SitesEntry,
        reader::problems::{Problem, excerpt},
    },
    foreign_config::{
        files::{File, Place},
        maincf::{MainCf, Word},
        mastercf::Service,
    },
    import::plan::{Keys, List, Plan},
    policy::{score::Score, zone::Zone},
};

const MESSAGE: &str = "Service unavailable; client [$client_address] blocked using $rbl_domain";
/// A site without a filter: all of 127.0.0.0/8 but the part where refusals lie.
const ANY_LISTING: &str = "127.[0..254].[0..255].[0..255]";

pub struct Screen {
    pub place: Place,
    pub threshold: Score,
    /// `None` if postscreen only logs.
    pub reject_code: Option<&'static str>,
    zones: Vec<(List, Vec<SitesEntry>)>,
}

/// The reply of the action that `word` names, or `None` for "ignore".
pub fn action(word: Option<&Word>) -> Result<Option<&'static str>, Problem> {
    let Some(word) = word else { return Ok(None) };
    match word.text.to_ascii_lowercase().as_str() {
        "ignore" => Ok(None),
        "enforce" => Ok(Some("550 5.7.1")),
        "drop" => Ok(Some("521 5.7.1")),
        other => Err(word.place.problem(format!(
            "the action \"{}\" is not ignore, enforce or drop{}",
            excerpt(other),
            comment_hint(other)
        ))),
    }
}

pub fn comment_hint(text: &str) -> &'static str {
    if text.contains('#') { "; in main.cf a comment needs a line of its own" } else { "" }
}

/// `services` are those of master.cf, if it is at hand.
pub fn read(
    main: &MainCf<'_>,
    services: Option<&[Service]>,
    plan: &mut Plan,
) -> Result<Option<Screen>, Problem> {
    let words = main.words("postscreen_dnsbl_sites", &mut plan.notes)?.unwrap_or_default();
    let Some(place) = words.first().map(|word| word.place.clone()) else {
        for (name, place) in main
            .names()
            .filter(|(name, _)| name.starts_with("postscreen_") && super::parameters::CARRIED.contains(name))
        {
            plan.note(&place, format!("{name} is not carried over: postscreen has no sites"));
        }
        return Ok(None);
    };
    let public_names = reply_map(main, plan)?;
    let mut zones = Vec::<(List, Vec<SitesEntry>)>::new();
    for Word { text, place } in &words {
        let site = SitesEntry::parse(text).map_err(|remedy| {
            place.problem(format!(
                "postscreen_dnsbl_sites: \"{}\": {remedy}{}",
                excerpt(text),
                comment_hint(text)
            ))
        });
        // Its key must be known before an error can quote the entry.
        let zone = text.split(['=', '*']).next().unwrap_or_default();
        let public = Zone::pattern(zone).ok().and_then(|zone| public_names.get(&zone));
        let hidden = public.is_some_and(|public| {
            !public
                .to_lowercase()
                .split('.')
                .any(|label| zone.to_lowercase().starts_with(&format!("{label}.")))
        });
        let draft = plan.draft(place, zone, hidden);
        let site = site?;
        match zones.iter_mut().find(|(_, sites)| sites[0].zone == site.zone) {
            Some((_, sites)) => sites.push(site),
            None => zones.push((
                draft.map(|list| List { name: public.cloned().unwrap_or(list.name), ..list })?,
                vec![site],
            )),
        }
    }
    let threshold = main.get("postscreen_dnsbl_threshold", &mut plan.notes)?.map(|Word { text, place }| {
        let threshold = text.parse().ok().filter(|&threshold| threshold >= Score::ONE);
        threshold.ok_or_else(|| {
            place.problem(format!(
                "the threshold \"{}\" is no number from 1 up{}",
                excerpt(&text),
                comment_hint(&text)
            ))
        })
    });
    let given = main.get("postscreen_dnsbl_action", &mut plan.notes)?;
    let mut reject_code = action(given.as_ref())?;
    let is_running =
        services.is_none_or(|services| services.iter().any(|service| service.command == "postscreen"));
    if reject_code.is_none() || !is_running {
        let cause = if is_running {
            "postscreen_dnsbl_action is ignore"
        } else {
            "master.cf does not run postscreen"
        };
        let place = given.as_ref().map_or(&place, |word| &word.place);
        plan.note(place, format!("clients on postscreen's lists will only be logged, because {cause}. To reject them, remove observe from those lists"));
        reject_code = None;
    }
    Ok(Some(Screen { place, threshold: threshold.unwrap_or(Ok(Score::ONE))?, reject_code, zones }))
}

/// From each secret zone to its public name.
fn reply_map(main: &MainCf<'_>, plan: &mut Plan) -> Result<HashMap<String, String>, Problem> {
    let mut names = HashMap::new();
    for Word { text, place } in main.words("postscreen_dnsbl_reply_map", &mut plan.notes)?.unwrap_or_default()
    {
        let (kind, source) = text.trim_start_matches("proxy:").split_once(':').unwrap_or_default();
        let table = match kind {
            "inline" => Some(source.replace(['{', '}'], " ").replace('=', " ").replace(',', "\n")),
            "texthash" | "hash" | "btree" | "lmdb" | "cdb" | "dbm" => {
                main.locate(source).and_then(|path| File::open(&path).ok()).map(|file| file.text)
            }
            _ => None,
        };
        let Some(table) = table else {
            plan.note(&place, format!("rejected senders may see a secret zone's name, because postscreen_dnsbl_reply_map ({kind}) cannot be read as text. Check the zones for keys, and give each list a name"));
            continue;
        };
        for line in table
            .replace("\n ", " ")
            .replace("\n\t", " ")
            .lines()
            .filter(|line| !line.trim_start().starts_with('#'))
        {
            let words: Vec<_> = line.split_whitespace().collect();
            names.extend(
                words
                    .chunks_exact(2)
                    .filter_map(|pair| Some((Zone::pattern(pair[0]).ok()?, pair[1].to_string()))),
            );
        }
    }
    Ok(names)
}

impl Screen {
    /// All that its allow lists can take off the score.
    pub fn credit(&self) -> Score {
        if self.reject_code.is_none() {
            return Score::ZERO;
        }
        let sites = self.zones.iter().flat_map(|(_, sites)| sites);
        -sites.map(|site| site.weight.min(Score::ZERO)).sum::<Score>()
    }

    /// Returns the lists' names. With `beside_permits`, smtpd's allow lists must not override these.
    pub fn add_lists(&self, beside_permits: bool, plan: &mut Plan) -> Vec<String> {
        plan.policy.set("message", MESSAGE);
        if self.credit().is_positive() {
            plan.note(&self.place, "while an allow list fails, mail that it might have saved will be deferred (451). To reject that mail as postscreen does, set on_error = \"ignore\"");
        }
        let add = |(list, sites): &(List, Vec<SitesEntry>)| {
            let mut list = list.clone();
            list.keys.switch("observe", self.reject_code.is_none(), false).switch(
                "overridable",
                !beside_permits,
                true,
            );
            let rule = |site: &SitesEntry| {
                let codes = site.filter.as_ref().map_or(ANY_LISTING.into(), ToString::to_string);
                Keys::default().with("codes", &[codes][..]).with("score", site.weight)
            };
            match &sites[..] {
                [SitesEntry { filter: None, weight, .. }] => _ = list.keys.set("score", *weight),
                [site] => list.keys.0.extend(rule(site).0),
                _ => list.responses = sites.iter().map(rule).collect(),
            }
            plan.add(list)
        };
        self.zones.iter().map(add).collect()
    }
}
