//! Builds lists from their drafts. A key comes from the list, else the catalogue, else `[defaults]`.

use super::{
    catalogue::{self, KnownList},
    data::Data,
    draft::{Draft, Names},
    key::KeySource,
    lint,
    options::Options,
    outline::Outline,
    probes, scoring,
};
use crate::{
    config::{
        feed::FeedRegistry,
        reader::{
            Item,
            key_hiding::{hide_keys, written_key},
            suggest,
        },
    },
    policy::{
        ListId,
        list::{AppliesTo, List, OnError},
        name::MAX_LABEL,
        probes::Probes,
        shaping::{HashFormat, Hashing, Shaping},
        source::Source,
        subject::Subject,
        zone::{KEY_MARK, Zone},
    },
};

pub struct Defaults<'a> {
    pub options: Options,
    pub key: Option<KeySource<'a>>,
}

#[derive(Default)]
pub struct Lists {
    /// In the order of the file.
    pub enabled: Vec<List>,
    /// Names only: neither their keys nor their files are read.
    pub disabled: Vec<String>,
    /// Rules and classes may call a download by its file's name even if that is hidden as a key. Each with the name in use.
    hidden_names: Vec<(String, String)>,
}

impl Lists {
    pub fn build<'a>(
        mut drafts: Vec<Draft<'a>>,
        defaults: &Defaults<'a>,
        feeds: &mut FeedRegistry<'_>,
        outline: &mut Outline,
    ) -> Self {
        outline.has_default_key = defaults.key.is_some();
        drafts.sort_by_key(|draft| draft.origin.at());
        let mut names = Names::default();
        for (name, item) in drafts.iter().flat_map(|draft| &draft.name) {
            if names.take(name) != *name {
                item.error::<()>("another list has this name; rename one");
            }
        }
        let mut lists = Self::default();
        for draft in drafts {
            let name = draft
                .name
                .as_ref()
                .map_or_else(|| names.take(&draft.default_name()), |(name, _)| name.clone());
            lists
                .hidden_names
                .extend(draft.data.and_then(Data::hidden_name).map(|hidden| (hidden, name.clone())));
            let enabled = draft.options.enabled.or(defaults.options.enabled).unwrap_or(true);
            outline.add(&draft, &name, &options(&draft, draft.preset, &defaults.options));
            // A list with an error counts as disabled, so that references to it add no errors of their own.
            let Some(list) = enabled.then(|| build(&draft, &name, defaults, feeds)).flatten() else {
                lists.disabled.push(name);
                continue;
            };
            lint::list(&list, !draft.responses.is_empty(), &lists.enabled)
                .into_iter()
                .for_each(|warning| draft.origin.warn(format!("{name}: {warning}")));
            lists.enabled.push(list);
        }
        lists
    }

    /// `None` if the list is disabled.
    pub fn find(&self, name: &str) -> Result<Option<ListId>, String> {
        let hidden = self.hidden_names.iter().find(|(hidden, _)| hidden.eq_ignore_ascii_case(name.trim()));
        let name = hidden.map_or(name, |(_, shown)| shown);
        let names = self.enabled.iter().map(|list| &list.name).chain(&self.disabled).map(String::as_str);
        match names.clone().position(|known| known.eq_ignore_ascii_case(name.trim())) {
            Some(id) => Ok((id < self.enabled.len()).then_some(id)),
            None => Err(format!("there is no such list; {}", suggest(name, names))),
        }
    }
}

fn build(
    draft: &Draft<'_>,
    name: &str,
    defaults: &Defaults<'_>,
    feeds: &mut FeedRegistry<'_>,
) -> Option<List> {
    let zone = if draft.data.is_some() { None } else { Some(zone(draft, defaults)?) };
    let known = zone.as_ref().and_then(|zone| catalogue::entry_for(&zone.to_string())).or(draft.preset);
    let options = options(draft, known, &defaults.options);
    let mut subjects = options.subjects();
    if subjects.contains(Subject::LinkIp) && known.is_some_and(|known| !known.takes(Subject::LinkIp)) {
        draft.origin.warn(format!(
            "{name}: the zone refuses IP addresses, so link_ip is not looked up; take it out of check"
        ));
        subjects.remove(Subject::LinkIp);
    }
    // With servers of its own, it is a mirror that may well outlive the original.
    let dead = match &zone {
        Some(zone) if options.servers.is_none() => catalogue::dead(&zone.to_string()),
        _ => None,
    };
    let responses = scoring::build(draft, &options);
    let source = match zone {
        Some(zone) => Source::Dns { zone, servers: options.servers.clone() },
        None => draft.data?.source(&options, &responses, feeds)?,
    };
    let own_codes = draft.options.error_codes.iter().chain(&defaults.options.error_codes).next();
    let known_codes = [known, draft.preset].into_iter().flatten().flat_map(KnownList::refusals);
    let mut list = List {
        name: name.into(),
        monitor: options.monitor.unwrap_or(true) && source.zone().is_some(),
        source,
        responses,
        subjects,
        shaping: shaping(&options, draft.origin)?,
        ipv4: options.ipv4.unwrap_or(true),
        ipv6: options.ipv6.unwrap_or(true),
        error_codes: own_codes.into_iter().flatten().chain(known_codes).cloned().collect(),
        on_error: options.on_error.unwrap_or(OnError::DeferIfReject),
        applies_to: options.applies_to.unwrap_or(AppliesTo::Unauthenticated),
        senders: options.senders.clone(),
        skip: options.skip.clone().unwrap_or_default(),
        exclude_private: options.exclude_private.unwrap_or(true),
        overridable: options.overridable.unwrap_or(true),
        observe: options.observe.unwrap_or(false),
        probes: Probes::default(),
        dead,
    };
    known.iter().for_each(|known| scoring::narrow(&mut list.responses, known));
    if list.source.zone().is_some() {
        list.probes = probes::build(&list, &options, known);
    }
    Some(list)
}

fn options(draft: &Draft<'_>, known: Option<&KnownList>, defaults: &Options) -> Options {
    let mut options = draft.options.clone();
    if let Some(preset) = draft.preset {
        options = options.or(&preset.options);
    }
    if let Some(KnownList { options: Options { probe_listed, probe_clean, .. }, .. }) = known {
        options = options.or(&Options {
            probe_listed: probe_listed.clone(),
            probe_clean: probe_clean.clone(),
            ..<_>::default()
        });
    }
    options.or(defaults)
}

fn zone(draft: &Draft<'_>, defaults: &Defaults<'_>) -> Option<Zone> {
    // A key in [defaults] may be another provider's, so it leaves a written zone as it is.
    let takes_default_key = draft.zone.as_ref().is_none_or(|zone| zone.contains(KEY_MARK));
    let mut source = if takes_default_key { draft.key.or(defaults.key) } else { draft.key };
    let has_both_zones = draft.zone_with_key() != draft.zone_without_key();
    if has_both_zones && let Some(empty) = source.take_if(|source| source.is_empty_variable()) {
        empty
            .item
            .warn(format!("this variable is empty, so {} is asked without a key", draft.zone_without_key()));
    }
    let pattern = draft.zone(source.is_some());
    let key = match source {
        _ if !pattern.contains(KEY_MARK) => written_key(pattern),
        Some(source) => Some(source.load()?),
        None => None,
    };
    Zone::new(&hide_keys(pattern), key).map_or_else(|remedy| draft.origin.error(remedy), Some)
}

fn shaping(options: &Options, origin: Item<'_>) -> Option<Shaping> {
    let hashing = options.hash.flatten().map(|algorithm| Hashing {
        algorithm,
        format: options.hash_format.unwrap_or(HashFormat::Hex),
        length: options.hash_length,
        separator: options.hash_separator.unwrap_or('@'),
    });
    if let Some(length) = hashing.map(|hashing| hashing.label("").len()).filter(|&length| length > MAX_LABEL)
    {
        return origin.error(format!("its hash has {length} characters, but a DNS label holds {MAX_LABEL}; set hash_length or hash_format"));
    }
    Some(Shaping {
        registered_domain: options.registered_domain.unwrap_or_default(),
        normalize: options.normalize.unwrap_or(false),
        hashing,
    })
}
