//! A local list in one of rbldnsd's formats, which gives the answers that rbldnsd would.
//!
//! Each format keeps its entries in sorted arrays of 12 to 24 bytes each; see rbldnsd(8) for the syntax.

mod dnset;
mod ip4set;
mod ranges;
mod room;
mod trie;
mod values;

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr},
};

use super::subject::Value;
use dnset::Dnset;
use ip4set::Ip4set;
use trie::Trie;
use values::{ValueId, Values};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Ip4set,
    Ip4trie,
    Ip6trie,
    Dnset,
}

impl Format {
    pub const NAMES: [(&str, Self); 4] = [
        ("ip4set", Self::Ip4set),
        ("ip4trie", Self::Ip4trie),
        ("ip6trie", Self::Ip6trie),
        ("dnset", Self::Dnset),
    ];
}

enum Index {
    Ip4set(Ip4set),
    Ip4trie(Trie<4>),
    Ip6trie(Trie<16>),
    Dnset(Dnset),
}

pub struct Dataset {
    index: Index,
    values: Values,
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset").finish_non_exhaustive()
    }
}

impl Dataset {
    /// The values for a subject, and what `$` stands for in their texts.
    fn find(&self, subject: &Value, labels: &str) -> (Vec<ValueId>, String) {
        let found = match (&self.index, subject) {
            (Index::Dnset(names), _) => names.find(labels).map(|(values, name)| (values, name.into())),
            (Index::Ip4set(set), Value::Ip(IpAddr::V4(ip))) => {
                set.find(*ip).map(|values| (values, ip.to_string()))
            }
            (Index::Ip4trie(trie), Value::Ip(IpAddr::V4(ip))) => {
                trie.find(ip.octets()).map(|id| (vec![id], ip.to_string()))
            }
            (Index::Ip6trie(trie), Value::Ip(IpAddr::V6(ip))) => {
                trie.find(ip.octets()).map(|id| (vec![id], ip.to_string()))
            }
            _ => None,
        };
        found.filter(|(values, _)| !values.contains(&ValueId::EXCLUDED)).unwrap_or_default()
    }

    /// Sorted, without repeats.
    pub fn answers(&self, subject: &Value, labels: &str) -> Vec<Ipv4Addr> {
        let mut answers: Vec<_> =
            self.find(subject, labels).0.into_iter().map(|id| self.values.answer(id)).collect();
        answers.sort_unstable();
        answers.dedup();
        answers
    }

    pub fn texts(&self, subject: &Value, labels: &str) -> Vec<String> {
        let (values, entry) = self.find(subject, labels);
        values.into_iter().map(|id| self.values.text(id, &entry)).filter(|text| !text.is_empty()).collect()
    }
}

/// Takes a file line by line, so that it is never in memory as text.
pub struct Builder {
    dataset: Dataset,
    /// `$MAXRANGE4`: larger entries are left out.
    max_range: u64,
}

impl Builder {
    pub fn new(format: Format) -> Self {
        let index = match format {
            Format::Ip4set => Index::Ip4set(Ip4set::default()),
            Format::Ip4trie => Index::Ip4trie(Trie::new()),
            Format::Ip6trie => Index::Ip6trie(Trie::new()),
            Format::Dnset => Index::Dnset(Dnset::default()),
        };
        Self { dataset: Dataset { index, values: Values::new() }, max_range: u64::MAX }
    }

    pub fn line(&mut self, line: &str) -> Result<(), String> {
        let line = line.trim();
        let is_ipv6 = matches!(self.dataset.index, Index::Ip6trie(_)) && line.starts_with("::");
        match line.as_bytes() {
            [b'$', ..] => self.directive(&line[1..]),
            // It may be a directive in disguise, or just a comment such as "#$Id$".
            [b'#' | b';', b'$', ..] => self.directive(&line[2..]).or(Ok(())),
            [b':', b'$', ..] => self.directive(&line[2..]),
            [] | [b'#' | b';', ..] => Ok(()),
            [b':', ..] if !is_ipv6 => self.dataset.values.set_default(line),
            [b'!', ..] => self.entry(line[1..].trim_start(), true),
            _ => self.entry(line, false),
        }
    }

    fn directive(&mut self, text: &str) -> Result<(), String> {
        let (name, rest) =
            text.split_once(char::is_whitespace).map_or((text, ""), |(name, rest)| (name, rest.trim_start()));
        match name.to_ascii_uppercase().as_bytes() {
            b"SOA" | b"NS" | b"TTL" | b"TIMESTAMP" => {}
            b"MAXRANGE4" => self.max_range = self.max_range.min(ranges::size(rest)?),
            &[variable @ (b'0'..=b'9' | b'=')] => self.dataset.values.define(variable.into(), rest),
            b"DATASET" => {
                return Err(
                    "combined files are not read; give each dataset a file and a list of its own".into()
                );
            }
            _ => return Err("rbldnsd has no such directive".into()),
        }
        Ok(())
    }

    fn entry(&mut self, line: &str, excluded: bool) -> Result<(), String> {
        let Dataset { index, values } = &mut self.dataset;
        let colon_ends = matches!(index, Index::Ip4set(_) | Index::Ip4trie(_));
        let ends = |c: char| c.is_whitespace() || c == '#' || c == ';' || (c == ':' && colon_ends);
        let (key, rest) = line.split_at(line.find(ends).unwrap_or(line.len()));
        let mut value = || if excluded { Ok(ValueId::EXCLUDED) } else { values.parse(rest.trim_start()) };
        let remedy = |remedy: String| match line.split_whitespace().next().map(ranges::ipv6) {
            Some(Ok(_)) if colon_ends => {
                "IPv6 needs a file and a list of its own, with format = \"ip6trie\"".into()
            }
            _ => remedy,
        };
        match index {
            Index::Ip4set(set) => {
                let (first, last) = ranges::ipv4_range(key).map_err(remedy)?;
                if u64::from(last - first) < self.max_range {
                    set.add(first, last, value()?);
                }
            }
            Index::Ip4trie(trie) => {
                let (address, length) = ranges::ipv4_network(key).map_err(remedy)?;
                if 1 << (32 - length) <= self.max_range {
                    trie.add(address.to_be_bytes(), length, value()?);
                }
            }
            Index::Ip6trie(trie) => {
                let (address, length) = ranges::ipv6(key)?;
                trie.add(address.to_be_bytes(), length, value()?);
            }
            Index::Dnset(names) => names.add(key, value()?)?,
        }
        Ok(())
    }

    pub fn finish(mut self) -> Dataset {
        match &mut self.dataset.index {
            Index::Ip4set(set) => set.finish(),
            Index::Ip4trie(trie) => trie.finish(),
            Index::Ip6trie(trie) => trie.finish(),
            Index::Dnset(names) => names.finish(),
        }
        self.dataset.values.finish();
        self.dataset
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    const SAMPLE: &str = "$1 see $\n$= $= ($1)\n$MAXRANGE4 /8\n:3:a $$ $2\n192.0.2.1-9 :4:b\n!192.0.2/24 ;c\n10.0-10.9\n\
                          2001:db8:0/48 =d\n::1\n.example.org :127.1.2:\n*.é.example e";

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn damaged_lines_are_taken_or_refused(text in damaged(SAMPLE)) {
            for (_, format) in Format::NAMES {
                let mut builder = Builder::new(format);
                text.lines().for_each(|line| drop(builder.line(line)));
                let dataset = builder.finish();
                for subject in ["192.0.2.5", "10.3.0.0", "2001:db8::1"].map(|ip| Value::Ip(ip.parse().unwrap())) {
                    let (answers, texts) = (dataset.answers(&subject, "a.example.org"), dataset.texts(&subject, "a.example.org"));
                    prop_assert!(texts.is_empty() || !answers.is_empty());
                }
            }
        }

        #[test]
        fn a_range_lists_exactly_its_addresses(first: u32, size in prop_oneof![0..600u32, 0..200_000u32, any::<u32>()], offset in 0..70_000u32) {
            let last = first.saturating_add(size);
            let mut builder = Builder::new(Format::Ip4set);
            builder.line(&format!("{}-{}", Ipv4Addr::from(first), Ipv4Addr::from(last))).unwrap();
            let dataset = builder.finish();
            for address in [first, last].into_iter().flat_map(|end| [0, 1, offset].map(|d| [end.wrapping_add(d), end.wrapping_sub(d)])).flatten() {
                let listed = !dataset.answers(&Value::Ip(Ipv4Addr::from(address).into()), "").is_empty();
                prop_assert_eq!(listed, (first..=last).contains(&address));
            }
        }
    }
}
