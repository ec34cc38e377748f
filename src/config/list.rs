//! Builds lists from their drafts. A key comes from the list, else the catalogue, else `[defaults]`.

use super::{
    catalogue::{self, Entry},
    draft::Draft,
    key::{KeySource, hide_keys, written_key},
    lint,
    names::Names,
    options::Options,
    rules,
};
use crate::policy::{
    list::{AppliesTo, List, OnError},
    probes::{CleanPoint, Probes, Shape, TestPoint},
    subject::{Subject, reversed},
    zone::{KEY_MARK, Zone},
};

pub struct Defaults<'a> {
    pub options: Options,
    pub key: Option<KeySource<'a>>,
}

/// The lists, in the order of the file.
pub fn build_all<'a>(mut drafts: Vec<Draft<'a>>, defaults: &Defaults<'a>) -> Vec<List> {
    drafts.sort_by_key(|draft| draft.origin.at());
    let mut names = Names::default();
    for (name, item) in drafts.iter().flat_map(|draft| &draft.name) {
        if names.take(name) != *name {
            item.error::<()>("another list has this name; rename one");
        }
    }
    let mut lists = Vec::new();
    for draft in drafts {
        let name =
            draft.name.as_ref().map_or_else(|| names.take(&draft.default_name()), |(name, _)| name.clone());
        let Some(list) = build(&draft, name, defaults) else { continue };
        lint::list(&list, &lists)
            .into_iter()
            .for_each(|warning| draft.origin.warn(format!("{}: {warning}", list.name)));
        lists.push(list);
    }
    lists
}

fn build(draft: &Draft<'_>, name: String, defaults: &Defaults<'_>) -> Option<List> {
    let zone = zone(draft, defaults)?;
    let known = catalogue::entry_for(&zone.to_string()).or(draft.preset);
    let mut options = draft.options.clone();
    if let Some(preset) = draft.preset {
        options = options.or(&preset.options);
    }
    if let Some(Entry { options: Options { probe_listed, probe_clean, .. }, .. }) = known {
        options = options.or(&Options {
            probe_listed: probe_listed.clone(),
            probe_clean: probe_clean.clone(),
            ..<_>::default()
        });
    }
    let options = options.or(&defaults.options);
    let own_codes = draft.options.error_codes.iter().chain(&defaults.options.error_codes).next();
    let known_codes = [known, draft.preset].into_iter().flatten().flat_map(Entry::refusals);
    let mut list = List {
        name,
        zone,
        rules: rules::build(draft, &options),
        subjects: options.subjects.unwrap_or_else(|| [Subject::ClientIp].into_iter().collect()),
        ipv4: options.ipv4.unwrap_or(true),
        ipv6: options.ipv6.unwrap_or(true),
        error_codes: own_codes.into_iter().flatten().chain(known_codes).cloned().collect(),
        on_error: options.on_error.unwrap_or(OnError::DeferIfReject),
        applies_to: options.applies_to.unwrap_or(AppliesTo::Unauthenticated),
        exclude_private: options.exclude_private.unwrap_or(true),
        overridable: true,
        observe: false,
        monitor: options.monitor.unwrap_or(true),
        probes: Probes::default(),
    };
    list.probes = probes(&list, &options, known);
    Some(list)
}

fn zone(draft: &Draft<'_>, defaults: &Defaults<'_>) -> Option<Zone> {
    let source = draft.key.or(defaults.key);
    let pattern = draft.zone(source.is_some());
    let key = match source {
        _ if !pattern.contains(KEY_MARK) => written_key(pattern),
        Some(source) => Some(source.load()?),
        None => None,
    };
    Zone::new(&hide_keys(pattern), key).map_or_else(|remedy| draft.origin.error(remedy), Some)
}

fn probes(list: &List, options: &Options, known: Option<&Entry>) -> Probes {
    let (ips, names) = (list.subjects.iter().any(Subject::is_ip), !list.subjects.iter().all(Subject::is_ip));
    let asked = [(Shape::Ipv4, ips && list.ipv4), (Shape::Ipv6, ips && list.ipv6), (Shape::Name, names)];
    let mut shapes: Vec<_> = asked.into_iter().filter(|&(_, asked)| asked).map(|(shape, _)| shape).collect();
    // A domain list refuses addresses, and would be suspended for the operator's slip.
    shapes.retain(|&shape| known.is_none_or(|entry| entry.takes(shape)));
    let labels = |point: &TestPoint| match point {
        TestPoint::Off => None,
        TestPoint::Ip(address) => Some(reversed(*address)),
        TestPoint::Name(name) => Some(name.clone()),
    };
    let fitting = |labels: Option<String>| labels.filter(|labels| list.zone.fits(labels));
    let listed =
        fitting(options.probe_listed.as_ref().map_or_else(|| Some(shapes.first()?.listed_point()), labels));
    shapes.retain(|shape| {
        options.probe_clean != Some(TestPoint::Off) && list.zone.fits(&shape.varied_point(u32::MAX))
    });
    let point = |(index, shape): (usize, Shape)| {
        let fixed = match &options.probe_clean {
            Some(given) if index == 0 => labels(given),
            _ => Some(shape.clean_point()).filter(|_| !known.is_some_and(|entry| entry.lists_clean_point)),
        };
        CleanPoint { shape, fixed: fitting(fixed) }
    };
    Probes { listed, clean: shapes.into_iter().enumerate().map(point).collect() }
}
