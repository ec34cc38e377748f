//! A list's test points: the operator's, else the catalogue's, else those of RFC 5782.

use std::time::Duration;

use super::{catalogue::KnownList, options::Options};
use crate::policy::{
    list::List,
    probes::{CleanPoint, Probes, Shape, TestPoint},
    subject::Subject,
};

pub fn build(list: &List, options: &Options, known: Option<&KnownList>) -> Probes {
    // A domain list refuses addresses, and would be suspended for the operator's slip.
    let taken: Vec<_> =
        list.subjects.iter().filter(|&subject| known.is_none_or(|entry| entry.takes(subject))).collect();
    let ips = taken.iter().any(|subject| subject.is_ip());
    let names = taken.iter().any(|subject| !subject.is_ip());
    let asked = [(Shape::Ipv4, ips && list.ipv4), (Shape::Ipv6, ips && list.ipv6), (Shape::Name, names)];
    let mut shapes: Vec<_> = asked.into_iter().filter(|&(_, asked)| asked).map(|(shape, _)| shape).collect();
    // A list of links is first of all one of names, so its test points are names.
    if names && taken.iter().all(|&subject| !subject.is_ip() || subject == Subject::LinkIp) {
        shapes.rotate_right(1);
    }

    let labels = |point: &TestPoint| match point {
        TestPoint::Off => None,
        TestPoint::Value(value) => list.shaping.labels(Subject::ClientIp, value),
        // Hashed like any other name, but never cut down: `test.uribl.com` is not `uribl.com`.
        TestPoint::Name(name) => match (list.shaping.hashing, name.contains('.')) {
            (Some(hashing), true) => Some(hashing.label(name)),
            _ => Some(name.clone()),
        },
    };
    let fitting = |labels: Option<String>| labels.filter(|labels| list.source.fits(labels));
    let listed =
        fitting(options.probe_listed.as_ref().map_or_else(|| Some(shapes.first()?.listed_point()), labels));
    shapes.retain(|shape| {
        options.probe_clean != Some(TestPoint::Off) && list.source.fits(&shape.random_clean_point(u32::MAX))
    });
    let point = |(index, shape): (usize, Shape)| {
        let fixed = match &options.probe_clean {
            Some(given) if index == 0 => labels(given),
            _ if known.is_some_and(|entry| entry.lists_clean_point) => None,
            _ => Some(shape.clean_point()),
        };
        let is_configured = index == 0
            && options.probe_clean.is_some()
            && known.is_none_or(|entry| entry.options.probe_clean != options.probe_clean);
        CleanPoint { shape, fixed: fitting(fixed), is_configured }
    };
    // A mirror has no quota.
    let least_interval = match known {
        Some(entry) if options.servers.is_none() => entry.probe_interval,
        _ => Duration::ZERO,
    };
    Probes { listed, clean: shapes.into_iter().enumerate().map(point).collect(), least_interval }
}
