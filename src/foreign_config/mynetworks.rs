//! The clients that Postfix's `mynetworks` trusts, with its files and exclusions.

use super::{
    files::File,
    maincf::{MainCf, Word},
};
use crate::{
    config::reader::{problems::excerpt, text},
    policy::{
        name::Domain,
        networks::{NetworkTable, Span, parse_network, span},
    },
};

#[derive(Default)]
pub struct MyNetworks {
    pub networks: Vec<Span>,
    /// As host patterns.
    pub names: Vec<String>,
    /// The items that are no network, name or readable file.
    pub unread: Vec<Word>,
}

/// `words` are the parameter's items.
pub fn read(main: &MainCf<'_>, words: Vec<Word>) -> MyNetworks {
    let parents = main.raw("parent_domain_matches_subdomains");
    let has_subdomains = parents.is_none_or(|features| features.contains("mynetworks"));
    let mut found = MyNetworks::default();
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
            .flat_map(|line| text::words(line).take(if kind.is_empty() { usize::MAX } else { 1 }))
            .collect();
        patterns.extend(file.is_none().then_some(pattern));
        for pattern in patterns {
            let (pattern, trusted) = match pattern.strip_prefix('!') {
                Some(negated) if kind.is_empty() => (negated, !trusted),
                _ => (pattern, trusted),
            };
            let parent = pattern.strip_prefix('.');
            match (parse_network(pattern), Domain::parse(parent.unwrap_or(pattern))) {
                (Ok(network), _) => entries.push((span(network), trusted)),
                _ if !trusted || pattern == "localhost" => {}
                (_, Some(name)) if parent.is_some() => found.names.push(format!("*.{name}")),
                (_, Some(name)) if has_subdomains => found.names.push(format!(".{name}")),
                (_, Some(name)) => found.names.push(name.to_string()),
                (_, None) => found.unread.push(Word { text: excerpt(pattern), place: place.clone() }),
            }
        }
    }
    let table: NetworkTable<_> = entries.into_iter().collect();
    found.networks = table.spans(|trusted| trusted).collect();
    found
}
