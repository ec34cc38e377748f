//! A dataset, and its parts: one, or several in a combined file.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use super::{
    dnset::Dnset,
    ip4set::Ip4set,
    ranges,
    trie::Trie,
    values::{ValueId, Values},
};
use crate::policy::subject::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Ip4set,
    Ip4trie,
    Ip4tset,
    Ip6trie,
    Ip6tset,
    Dnset,
    Combined,
}

impl Format {
    pub const NAMES: [(&str, Self); 7] = [
        ("ip4set", Self::Ip4set),
        ("ip4trie", Self::Ip4trie),
        ("ip4tset", Self::Ip4tset),
        ("ip6trie", Self::Ip6trie),
        ("ip6tset", Self::Ip6tset),
        ("dnset", Self::Dnset),
        ("combined", Self::Combined),
    ];

    /// All its entries share one answer and text.
    fn is_trivial(self) -> bool {
        matches!(self, Self::Ip4tset | Self::Ip6tset)
    }
}

/// Every format for addresses takes both families. The indexes that a format does not use stay empty.
pub struct DatasetPart {
    pub format: Format,
    pub values: Values,
    /// The format's own index for IPv4, where it is `ip4set`.
    ranges: Ip4set,
    ipv4: Trie<4>,
    ipv6: Trie<16>,
    names: Dnset,
}

impl DatasetPart {
    pub fn new(format: Format, values: Values) -> Self {
        Self {
            format,
            values,
            ranges: Ip4set::default(),
            ipv4: Trie::new(),
            ipv6: Trie::new(),
            names: Dnset::default(),
        }
    }

    pub fn set_default(&mut self, line: &str) -> Result<(), String> {
        if self.format.is_trivial() { self.values.set_only(line) } else { self.values.set_default(line) }
    }

    /// Returns the entry's key and what follows it. IPv4 entries of more than `max_range` addresses are left out.
    pub fn add<'a>(
        &mut self,
        line: &'a str,
        excluded: bool,
        max_range: u64,
    ) -> Result<(&'a str, &'a str), String> {
        let end = line.bytes().position(|byte| byte.is_ascii_whitespace() || byte == b'#' || byte == b';');
        let word = &line[..end.unwrap_or(line.len())];
        let is_name = self.format == Format::Dnset;
        let is_ipv6 = match word.find([':', '.', '/']).map(|at| word.as_bytes()[at]) {
            Some(b'/') => matches!(self.format, Format::Ip6trie | Format::Ip6tset),
            first => first == Some(b':'),
        };
        let key = if is_name || is_ipv6 { word } else { word.split(':').next().unwrap_or_default() };
        let rest = line[key.len()..].trim_start();
        let value = if excluded {
            ValueId::EXCLUDED
        } else if self.format.is_trivial() {
            ValueId::INITIAL
        } else {
            self.values.parse(rest)?
        };
        match (is_name, is_ipv6) {
            (true, _) => self.names.add(key, value),
            (_, true) => self.add_ipv6(key, value, max_range),
            _ => self.add_ipv4(key, value, max_range),
        }?;
        Ok((key, rest))
    }

    fn add_ipv4(&mut self, key: &str, value: ValueId, max_range: u64) -> Result<(), String> {
        if self.format == Format::Ip4set {
            let (first, last) = ranges::ipv4_range(key)?;
            if u64::from(last - first) < max_range {
                self.ranges.add(first, last, value);
            }
            return Ok(());
        }
        let (address, length) = ranges::ipv4_network(key)?;
        if self.format == Format::Ip4tset && (key.contains('/') || length < 32 || value == ValueId::EXCLUDED)
        {
            return Err("ip4tset takes single addresses, and no exclusions".into());
        }
        if 1 << (32 - length) <= max_range {
            self.ipv4.add(address.to_be_bytes(), length, value);
        }
        Ok(())
    }

    fn add_ipv6(&mut self, key: &str, value: ValueId, max_range: u64) -> Result<(), String> {
        let (address, length) = ranges::ipv6(key)?;
        if self.format == Format::Ip6tset && length != if value == ValueId::EXCLUDED { 128 } else { 64 } {
            return Err("ip6tset takes /64 networks, and single addresses as exclusions".into());
        }
        // Such a client is looked up as IPv4. A bogon list has the whole prefix, and does not mean all of IPv4 by it.
        match Ipv6Addr::from(address).to_ipv4_mapped() {
            Some(inner) if length > 96 && !self.format.is_trivial() => {
                self.add_ipv4(&format!("{inner}/{}", length - 96), value, max_range)?
            }
            _ => self.ipv6.add(address.to_be_bytes(), length, value),
        }
        Ok(())
    }

    pub fn finish(&mut self) {
        self.ranges.finish();
        self.ipv4.finish();
        self.ipv6.finish();
        self.names.finish();
        self.values.finish();
    }

    /// The values for a subject, and the name of the entry that has them.
    fn find<'a>(&self, subject: &Value, labels: &'a str) -> Option<(Vec<ValueId>, Option<&'a str>)> {
        let found = match subject {
            _ if self.format == Format::Dnset => {
                self.names.find(labels).map(|(values, name)| (values, Some(name)))
            }
            Value::Ip(IpAddr::V4(ip)) => {
                let values = self.ranges.find(*ip).or_else(|| Some(vec![self.ipv4.find(ip.octets())?]));
                values.map(|values| (values, None))
            }
            Value::Ip(IpAddr::V6(ip)) => self.ipv6.find(ip.octets()).map(|id| (vec![id], None)),
            _ => None,
        };
        found.filter(|(values, _)| !values.contains(&ValueId::EXCLUDED))
    }
}

pub struct Dataset(pub(super) Vec<DatasetPart>);

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset").finish_non_exhaustive()
    }
}

impl Dataset {
    /// Whether a part of it is for IP addresses, or else for names.
    pub fn takes(&self, ips: bool) -> bool {
        self.0.iter().any(|part| ips != (part.format == Format::Dnset))
    }

    /// Sorted, without repeats.
    pub fn answers(&self, subject: &Value, labels: &str) -> Vec<Ipv4Addr> {
        let mut answers = Vec::new();
        for part in &self.0 {
            let Some((values, _)) = part.find(subject, labels) else { continue };
            answers.extend(values.into_iter().map(|id| part.values.answer(id)));
        }
        answers.sort_unstable();
        answers.dedup();
        answers
    }

    pub fn texts(&self, subject: &Value, labels: &str) -> Vec<String> {
        let mut texts = Vec::new();
        for part in &self.0 {
            let Some((values, name)) = part.find(subject, labels) else { continue };
            let entry = name.map_or_else(|| subject.to_string(), String::from);
            texts.extend(values.into_iter().map(|id| part.values.text(id, &entry)));
        }
        texts.retain(|text| !text.is_empty());
        texts
    }
}
