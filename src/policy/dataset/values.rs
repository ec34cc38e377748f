//! The A values and TXT templates of a dataset's entries. Entries that say the same share one.

use std::{collections::HashMap, net::Ipv4Addr, ops::Range};

use super::ranges::ipv4_prefix;

const DEFAULT_ANSWER: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);
/// rbldnsd cuts texts here.
const MAX_TEXT: usize = 254;
/// A file in which every text differs is not worth a table of them all.
const MAX_SHARED: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ValueId(u32);

impl ValueId {
    pub const EXCLUDED: Self = Self(u32::MAX);
    /// 127.0.0.2, with no text.
    pub const INITIAL: Self = Self(0);
}

pub struct Values {
    /// Each with its place in `texts`.
    all: Vec<(Ipv4Addr, Range<u32>)>,
    texts: String,
    default: ValueId,
    /// What was written after an entry, under the current default.
    shared: foldhash::HashMap<Box<str>, ValueId>,
    /// `$0` to `$9`, and the base template `$=`.
    variables: HashMap<char, String>,
}

impl Values {
    pub fn new() -> Self {
        Self {
            all: vec![(DEFAULT_ANSWER, 0..0)],
            texts: String::new(),
            default: ValueId::INITIAL,
            shared: foldhash::HashMap::default(),
            variables: HashMap::new(),
        }
    }

    /// With the same variables, and nothing else.
    pub fn inherited(&self) -> Self {
        Self { variables: self.variables.clone(), ..Self::new() }
    }

    /// For a trivial format, whose first default line holds for all entries, wherever it stands.
    pub fn set_only(&mut self, line: &str) -> Result<(), String> {
        if self.all.len() == 1 {
            self.add(line, ValueId::INITIAL)?;
            self.all.swap(0, 1);
        }
        Ok(())
    }

    /// The first definition stands.
    pub fn define(&mut self, variable: char, text: &str) {
        self.variables.entry(variable).or_insert_with(|| text.into());
    }

    pub fn set_default(&mut self, line: &str) -> Result<(), String> {
        self.shared.clear();
        self.default = self.add(line, ValueId::INITIAL)?;
        Ok(())
    }

    /// Reads what follows an entry: nothing, a comment, `text`, `:answer` or `:answer:text`.
    pub fn parse(&mut self, written: &str) -> Result<ValueId, String> {
        if is_comment(written) {
            return Ok(self.default);
        }
        if let Some(&id) = self.shared.get(written) {
            return Ok(id);
        }
        let id = self.add(written, self.default)?;
        if self.shared.len() < MAX_SHARED {
            self.shared.insert(written.into(), id);
        }
        Ok(id)
    }

    fn add(&mut self, written: &str, default: ValueId) -> Result<ValueId, String> {
        let (mut answer, mut place) = self.all[default.0 as usize].clone();
        let mut text = Some(written);
        if let Some(rest) = written.strip_prefix(':') {
            let (digits, rest) =
                rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(rest.len()));
            text = rest.trim_start().strip_prefix(':').map(str::trim_start);
            let ends_well = text.is_some() || is_comment(rest.trim_start());
            answer = match parse_answer(digits) {
                Some(parsed) if ends_well => parsed,
                _ => return Err("write the value as :127.0.0.2:text, :2:text or :2".into()),
            };
        }
        let position =
            |length: usize| u32::try_from(length).map_err(|_| "the file has over 4 GiB of distinct texts");
        if let Some(text) = text {
            let start = position(self.texts.len())?;
            self.texts.push_str(&text[..text.floor_char_boundary(MAX_TEXT + 1)]);
            place = start..position(self.texts.len())?;
        }
        self.all.push((answer, place));
        Ok(ValueId(position(self.all.len())? - 1))
    }

    pub fn finish(&mut self) {
        self.shared = <_>::default();
    }

    pub fn answer(&self, id: ValueId) -> Ipv4Addr {
        self.all[id.0 as usize].0
    }

    /// The TXT record for the address or name `entry`.
    pub fn text(&self, id: ValueId, entry: &str) -> String {
        let place = &self.all[id.0 as usize].1;
        let own = &self.texts[place.start as usize..place.end as usize];
        let (template, own) = match (own.strip_prefix('='), self.variables.get(&'=')) {
            (Some(own), _) => (own, own),
            (None, Some(base)) => (base.as_str(), if own.is_empty() { entry } else { own }),
            (None, None) => (own, own),
        };
        let mut text = String::new();
        let mut rest = template.chars().peekable();
        while let Some(c) = rest.next() {
            if c != '$' {
                text.push(c);
                continue;
            }
            match rest.next_if(|c| matches!(c, '$' | '=' | '0'..='9')) {
                Some('$') => text.push('$'),
                Some('=') => text.push_str(own),
                Some(digit) => text.push_str(self.variables.get(&digit).unwrap_or(&format!("${digit}"))),
                None => text.push_str(entry),
            }
        }
        text.truncate(text.floor_char_boundary(MAX_TEXT));
        text
    }
}

fn is_comment(text: &str) -> bool {
    text.is_empty() || text.starts_with(['#', ';'])
}

/// The last number is always the last octet, and one alone stands for 127.0.0.x.
fn parse_answer(text: &str) -> Option<Ipv4Addr> {
    let (prefix, bits) = ipv4_prefix(text).filter(|&(prefix, _)| prefix != 0)?;
    let mut octets = prefix.to_be_bytes();
    let given = bits as usize / 8;
    octets.swap(given - 1, 3);
    if given == 1 {
        octets[0] = 127;
    }
    Some(octets.into())
}
