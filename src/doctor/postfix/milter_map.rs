//! Reads `smtpd_milter_maps`, which gives some clients a list of milters in place of `smtpd_milters`.

use std::path::Path;

use crate::{
    foreign_config::{
        files::File,
        maincf::{inline_lines, logical_lines},
    },
    policy::networks::{Span, parse_network, span},
};

pub struct MapLine {
    pub clients: Span,
    pub milters: String,
}

pub fn all_ipv4() -> Span {
    span(ipnet::Ipv4Net::default().into())
}

pub fn all_clients() -> [Span; 2] {
    [all_ipv4(), span(ipnet::Ipv6Net::default().into())]
}

/// The entries in the order in which Postfix tries them. `None` if the table cannot be read here.
pub fn read(table: &str) -> Option<Vec<MapLine>> {
    let (kind, source) = table.strip_prefix("proxy:").unwrap_or(table).split_once(':')?;
    match kind {
        "static" => {
            let milters = inline_lines(source).join(" ");
            Some(all_clients().map(|clients| MapLine { clients, milters: milters.clone() }).into())
        }
        "cidr" => lines(source)?.iter().map(|line| entry(line.split_once(char::is_whitespace)?)).collect(),
        "inline" => single_addresses(lines(source)?.iter().map(|line| line.split_once('='))),
        "hash" | "btree" | "lmdb" | "cdb" | "texthash" => {
            single_addresses(lines(source)?.iter().map(|line| line.split_once(char::is_whitespace)))
        }
        _ => None,
    }
}

/// The lines of a table's file, or of a table that is written out in braces.
fn lines(source: &str) -> Option<Vec<String>> {
    if source.starts_with('{') {
        return Some(inline_lines(source));
    }
    let file = File::open(Path::new(source)).ok()?;
    let joined = |parts: Vec<(usize, &str)>| parts.into_iter().map(|(_, text)| text).collect();
    Some(logical_lines(&file, &mut Vec::new()).into_iter().map(joined).collect())
}

fn entry((network, milters): (&str, &str)) -> Option<MapLine> {
    Some(MapLine { clients: span(parse_network(network).ok()?), milters: milters.trim().into() })
}

/// Postfix asks these tables for the client's exact address, so a key that is a network never matches.
fn single_addresses<'a>(lines: impl Iterator<Item = Option<(&'a str, &'a str)>>) -> Option<Vec<MapLine>> {
    let pairs: Vec<_> = lines.collect::<Option<_>>()?;
    let entries = pairs.into_iter().filter_map(entry);
    Some(entries.filter(|entry| entry.clients.start() == entry.clients.end()).collect())
}
