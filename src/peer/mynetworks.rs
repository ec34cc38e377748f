//! The addresses that Postfix's `mynetworks` trusts, with its files and exclusions.

use super::{
    files::File,
    maincf::{MainCf, Word},
};
use crate::{
    config::{
        list::sites,
        reader::problems::{Problem, excerpt},
    },
    policy::networks::{NetworkTable, Span, parse_network, span},
};

/// `words` are the parameter's items.
pub fn read(main: &MainCf<'_>, words: Vec<Word>, notes: &mut Vec<Problem>) -> Vec<Span> {
    let mut entries = Vec::new();
    for Word { text, place } in words {
        let (pattern, trusted) =
            text.strip_prefix('!').map_or((text.as_str(), true), |pattern| (pattern, false));
        let (kind, path) =
            pattern.split_once(":/").map_or(("", pattern), |(kind, _)| (kind, &pattern[kind.len() + 1..]));
        let file = Some(path)
            .filter(|path| path.starts_with('/'))
            .and_then(|path| main.locate(path))
            .and_then(|path| File::open(&path).ok());
        // In a table only the keys count.
        let lines = file
            .iter()
            .flat_map(|file| file.text.lines())
            .map(|line| line.split('#').next().unwrap_or_default());
        let mut patterns: Vec<_> = lines
            .flat_map(|line| sites::words(line).take(if kind.is_empty() { usize::MAX } else { 1 }))
            .collect();
        patterns.extend(file.is_none().then_some(pattern));
        for pattern in patterns {
            let (pattern, trusted) = match pattern.strip_prefix('!') {
                Some(negated) if kind.is_empty() => (negated, !trusted),
                _ => (pattern, trusted),
            };
            match parse_network(pattern) {
                Ok(network) => entries.push((span(network), trusted)),
                Err(_) => notes.push(place.problem(format!(
                    "mynetworks: {} is not carried over: it is no network or readable file",
                    excerpt(pattern)
                ))),
            }
        }
    }
    let table: NetworkTable<_> = entries.into_iter().collect();
    table.into_entries().into_iter().filter_map(|(span, trusted)| trusted.then_some(span)).collect()
}
