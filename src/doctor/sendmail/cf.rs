//! Reads sendmail.cf.

use std::{fs, path::Path};

use crate::{
    config::reader::endpoint::Endpoint,
    doctor::{finding::open, list_check::ListCheck, socket},
    foreign_config::exemption::sendmail::{AccessMap, DelayChecks},
    policy::{
        ip,
        networks::{Span, parse_partial, span},
        subject::Subject,
        zone::Zone,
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

    /// The zones in the rules that the features dnsbl, enhdnsbl and rhsbl make.
    pub fn list_checks(&self) -> Vec<ListCheck> {
        const QUERIES: [(&str, Subject); 3] = [
            ("$(dnsbl $4.$3.$2.$1.", Subject::ClientIp),
            ("$(ednsbl $4.$3.$2.$1.", Subject::ClientIp),
            ("$(dnsbl $2.", Subject::SenderDomain),
        ];
        let check = |rule: &str| {
            let (rest, subject) =
                QUERIES.iter().find_map(|&(start, subject)| Some((rule.split_once(start)?.1, subject)))?;
            let zone = Zone::pattern(&rest.split_whitespace().next()?.replace('"', "")).ok()?;
            Some(ListCheck { zone, filter: None, subject })
        };
        let mut checks: Vec<_> = self.starting("R").filter_map(check).collect();
        // Without delay_checks, Sendmail has no sender to look up.
        checks.retain(|check| check.subject == Subject::ClientIp || self.delay_checks() != DelayChecks::Off);
        checks
    }

    fn has_rule_with(&self, part: &str) -> bool {
        self.starting("R").any(|rule| rule.contains(part))
    }

    fn delay_checks(&self) -> DelayChecks {
        if self.has("R<FRIEND>") {
            DelayChecks::Friend
        } else if self.has("R<HATER>") {
            DelayChecks::Hater
        } else if self.has_rule_with("$>checkrelay") {
            DelayChecks::On
        } else {
            DelayChecks::Off
        }
    }

    /// `folder` has the file.
    pub fn access_map<'a>(&'a self, folder: Option<&'a Path>) -> Option<AccessMap<'a>> {
        Some(AccessMap {
            definition: self.starting("Kaccess ").last()?,
            folder,
            delay_checks: self.delay_checks(),
            has_rhsbl: self.has_rule_with("<+ rhs>"),
            dot_domains: self.has_rule_with("$(access .$2"),
            trusts_reverse_names: self.has_rule_with("$: $&{client_ptr} $| $2"),
        })
    }

    /// The site's own rule sets that can accept mail before the lists are asked.
    pub fn accepting_rule_sets(&self) -> Vec<&str> {
        let mut rule_set = "";
        let mut accepting = Vec::new();
        for line in &self.0 {
            if let Some(name) = line.strip_prefix('S') {
                rule_set = name.trim();
            }
            let results =
                line.strip_prefix('R').and_then(|rule| rule.split_once('\t')).map(|(_, results)| results);
            let mailer =
                results.and_then(|results| results.trim_start().strip_prefix("$#")).map(str::trim_start);
            let accepts =
                mailer.is_some_and(|mailer| !mailer.starts_with("error") && !mailer.starts_with("discard"));
            if accepts && rule_set.starts_with("Local_check_") && !accepting.contains(&rule_set) {
                accepting.push(rule_set);
            }
        }
        accepting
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
