//! Takes a file line by line, so that it is never in memory as text.

use super::{
    part::{Dataset, DatasetPart, Format},
    ranges,
    values::Values,
};

/// What a line was.
pub enum Line<'a> {
    /// Its key, and what follows.
    Entry(&'a str, &'a str),
    /// It starts a part of a combined file that is left out, for this reason.
    Unused(&'static str),
    Other,
}

pub struct Builder {
    done: Vec<DatasetPart>,
    /// `None` in a part that is left out.
    current: Option<DatasetPart>,
    /// In a combined file, the variables from before the first part.
    common: Option<Values>,
    entries: usize,
    /// `$MAXRANGE4`: larger entries are left out.
    max_range: u64,
}

impl Builder {
    pub fn new(format: Format) -> Self {
        Self {
            done: Vec::new(),
            current: Some(DatasetPart::new(format, Values::new())),
            common: None,
            entries: 0,
            max_range: u64::MAX,
        }
    }

    /// That of the part that is being read.
    pub fn format(&self) -> Option<Format> {
        self.current.as_ref().map(|part| part.format)
    }

    pub fn line<'a>(&mut self, line: &'a str) -> Result<Line<'a>, String> {
        let line = line.trim();
        let (entry, excluded) = match line.as_bytes() {
            [b'$', ..] => return self.directive(&line[1..], false),
            // It may be a directive in disguise, or just a comment such as "#$Id$".
            [b'#' | b';', b'$', ..] => return self.directive(&line[2..], true).or(Ok(Line::Other)),
            [b':', b'$', ..] => return self.directive(&line[2..], false),
            [] | [b'#' | b';', ..] => return Ok(Line::Other),
            [b'!', ..] => (line[1..].trim_start(), true),
            _ => (line, false),
        };
        let Some(part) = &mut self.current else { return Ok(Line::Other) };
        if line.starts_with(':') && (!line.starts_with("::") || part.format == Format::Dnset) {
            return part.set_default(line).map(|()| Line::Other);
        }
        let (key, rest) = part.add(entry, excluded, self.max_range)?;
        self.entries += 1;
        Ok(Line::Entry(key, rest))
    }

    fn directive(&mut self, text: &str, in_comment: bool) -> Result<Line<'static>, String> {
        let (name, rest) =
            text.split_once(char::is_whitespace).map_or((text, ""), |(name, rest)| (name, rest.trim_start()));
        match name.to_ascii_uppercase().as_bytes() {
            b"SOA" | b"NS" | b"TTL" | b"TIMESTAMP" => {}
            b"MAXRANGE4" => self.max_range = self.max_range.min(ranges::size(rest)?),
            &[variable @ (b'0'..=b'9' | b'=')] => {
                self.current.iter_mut().for_each(|part| part.values.define(variable.into(), rest));
            }
            b"DATASET" if !in_comment || self.common.is_some() || self.entries == 0 => {
                return self.start_part(rest);
            }
            _ => return Err("rbldnsd has no such directive".into()),
        }
        Ok(Line::Other)
    }

    /// `TYPE[:NAME] SUBZONE...`
    fn start_part(&mut self, text: &str) -> Result<Line<'static>, String> {
        const MAX_PARTS: usize = 1000;
        let mut words = text.split_whitespace().take_while(|word| !word.starts_with(['#', ';']));
        let kind =
            words.next().and_then(|word| word.split(':').next()).unwrap_or_default().to_ascii_lowercase();
        let format = Format::NAMES.iter().find(|(name, format)| *name == kind && *format != Format::Combined);
        if format.is_none() && !["generic", "acl"].contains(&kind.as_str()) {
            return Err("rbldnsd has no such type of dataset for a combined file".into());
        }
        if self.done.len() == MAX_PARTS {
            return Err(format!("use no more than {MAX_PARTS} datasets"));
        }
        let ended = self.current.take();
        let is_preamble = self.common.is_none() && self.entries == 0;
        let common = self
            .common
            .get_or_insert_with(|| ended.as_ref().map_or_else(Values::new, |part| part.values.inherited()));
        if !is_preamble {
            self.done.extend(ended);
        }
        match format {
            None => return Ok(Line::Unused("this type of dataset is not read")),
            Some(_) if !words.any(|zone| zone == "@") => {
                return Ok(Line::Unused("this dataset is for subzones only; add @ to use it"));
            }
            Some(&(_, format)) => self.current = Some(DatasetPart::new(format, common.inherited())),
        }
        Ok(Line::Other)
    }

    pub fn finish(mut self) -> Dataset {
        self.done.extend(self.current);
        self.done.iter_mut().for_each(DatasetPart::finish);
        Dataset(self.done)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::policy::subject::Value;
    use crate::testing::{damaged, seeded};
    use std::net::Ipv4Addr;

    const SAMPLE: &str = "$1 see $\n$= $= ($1)\n$MAXRANGE4 /8\n:3:a $$ $2\n192.0.2.1-9 :4:b\n!192.0.2/24 ;c\n10.0-10.9\n\
                          2001:db8:0/48 =d\n::1\n.example.org :127.1.2:\n*.é.example e\n$DATASET ip6tset:a b @\n:5\n2001:db8:0:0";

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn damaged_lines_are_taken_or_rejected(text in damaged(SAMPLE)) {
            for (_, format) in Format::NAMES {
                let mut builder = Builder::new(format);
                text.lines().for_each(|line| drop(builder.line(line)));
                let dataset = builder.finish();
                for subject in ["192.0.2.5", "10.3.0.0", "2001:db8::1"].map(|ip| Value::Ip(ip.parse().unwrap())) {
                    let answers = dataset.answers(&subject, "a.example.org");
                    let texts = dataset.texts(&subject, "a.example.org");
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
