//! Reads sendmail.cf.

use std::{fs, path::Path};

use crate::{
    config::reader::endpoint::Endpoint,
    doctor::{finding::open, socket},
    policy::{
        ip,
        networks::{Span, parse_partial, span},
    },
};

/// The lines of a sendmail.cf, with their continuations.
pub struct Cf(Vec<String>);

impl Cf {
    pub fn read(path: &Path) -> Result<Self, String> {
        let text = open(path)?.text.replace("\n\t", " ").replace("\n ", " ");
        let cf = Self(text.lines().map(String::from).collect());
        if ["FEATURE(", "INPUT_MAIL_FILTER(", "divert("].iter().any(|start| cf.has(start)) {
            return Err(format!(
                "{} is a .mc file; give the sendmail.cf that is made from it",
                path.display()
            ));
        }
        Ok(cf)
    }

    /// Whether a line starts so.
    pub fn has(&self, start: &str) -> bool {
        self.starting(start).next().is_some()
    }

    pub fn starting<'a>(&'a self, start: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(move |line| line.strip_prefix(start))
    }

    pub fn options<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let settings = self.starting("O ").filter_map(|setting| setting.split_once('='));
        settings
            .filter(move |(known, _)| known.trim().eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    /// The filters that lead to one of `ours`, by name.
    pub fn our_filters(&self, ours: &[Endpoint]) -> Vec<(&str, Endpoint)> {
        let filter = |line| {
            let endpoint = match field(line, 'S')?.split_once(':') {
                Some(("inet" | "inet6", address)) => {
                    address.split_once('@').and_then(|(port, host)| socket::find_tcp(ours, host, port))
                }
                Some((_, path)) => socket::find_unix(ours, Path::new(path)),
                None => socket::find_unix(ours, Path::new(field(line, 'S')?)),
            };
            Some((line.split(',').next()?.trim(), endpoint?))
        };
        self.starting("X").filter_map(filter).collect()
    }

    /// Class R, and the entries of the access table's source that relay.
    pub fn relayed_networks(&self) -> Vec<Span> {
        let read = |line: &str| {
            let path = line.split_whitespace().find(|word| word.starts_with('/'))?;
            fs::read_to_string(path.trim_end_matches(".db")).ok()
        };
        let inline = self.starting("CR").chain(self.starting("C{R}")).map(String::from);
        let class: Vec<_> =
            inline.chain(self.starting("FR").chain(self.starting("F{R}")).filter_map(read)).collect();
        let access = self.starting("Kaccess ").find_map(read).unwrap_or_default();
        let relays = access.lines().filter_map(|line| {
            let (key, value) = line.split_once(char::is_whitespace)?;
            value.trim().eq_ignore_ascii_case("RELAY").then(|| key.strip_prefix("Connect:").unwrap_or(key))
        });
        let in_class = class.iter().flat_map(|text| text.lines()).filter(|line| !line.starts_with('#'));
        let words = in_class.flat_map(str::split_whitespace).chain(relays);
        words.filter_map(|word| parse_partial(&ip::bare(word))).map(span).collect()
    }
}

/// Sendmail knows the fields of `name=value, ...` by their first letters.
pub fn field(fields: &str, letter: char) -> Option<&str> {
    let mut pairs = fields.split(',').filter_map(|field| field.split_once('='));
    pairs.find(|(name, _)| name.trim().starts_with(letter)).map(|(_, value)| value.trim())
}

pub fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ';', ' ']).filter(|name| !name.is_empty())
}

pub const REBUILD: &str = "Then rebuild sendmail.cf, and restart Sendmail";
