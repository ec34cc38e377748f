//! The warnings about one file. A few lines get one each, and many share one.

use std::{fmt::Display, io::Read, sync::LazyLock};

use regex_lite::Regex;

use super::unpack;
use crate::config::reader::{
    problems::excerpt,
    text::{self, LineError},
};

const MOST_NAMED: usize = 5;
const SAMPLE_LINES: usize = 5;

/// The settings are rbldnsd's, such as `$TTL 60` and `:127.0.0.2:text`.
pub fn is_comment_or_setting(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with(['#', ';', '$', ':']) && !line.starts_with("::")
}

#[derive(Default)]
struct Tally {
    count: usize,
    first: Vec<LineError>,
}

impl Tally {
    fn add(&mut self, number: usize, line: &str, text: impl Display) {
        self.count += 1;
        if self.first.len() < MOST_NAMED {
            self.first.push(LineError {
                line: Some(number),
                text: format!("\"{}\": {text}", excerpt(line.trim())),
            });
        }
    }

    fn into_warnings(mut self, others: &str) -> Vec<LineError> {
        if self.count > MOST_NAMED {
            self.first.truncate(1);
            self.first[0].text += &format!("; {} more lines {others}", self.count - 1);
        }
        self.first
    }
}

#[derive(Default)]
pub struct Notes {
    /// The number of the line that is being read.
    pub line: usize,
    /// How many entries have been taken.
    pub entries: usize,
    /// Not every line is blank, a comment or a setting.
    pub has_data_lines: bool,
    /// The first lines that are no comments.
    sample: Vec<String>,
    skipped: Tally,
    doubtful: Tally,
    whole: Vec<LineError>,
}

impl Notes {
    /// Hands over each line of a file that may be gzipped. `take` returns the remedy for a line that ends the reading.
    pub fn read(
        input: impl Read,
        mut take: impl FnMut(&str, &mut Self) -> Result<(), String>,
    ) -> Result<Self, LineError> {
        let mut notes = Self::default();
        let result = text::for_each_line(unpack::bounded(input)?, |line| {
            notes.line += 1;
            notes.has_data_lines =
                notes.has_data_lines || !(line.trim().is_empty() || is_comment_or_setting(line));
            if notes.sample.len() < SAMPLE_LINES && line.trim_start().starts_with(|c| c != '#' && c != ';') {
                notes.sample.push(line.trim().chars().take(200).collect());
            }
            take(line, &mut notes)
        });
        let Err(error) = result else { return Ok(notes) };
        Err(match kind_of(&notes.sample) {
            Some(kind) if notes.entries == 0 => {
                LineError { text: format!("the file seems to be {kind}"), ..error }
            }
            _ => error,
        })
    }

    pub fn skip(&mut self, line: &str, reason: impl Display) {
        self.skip_at(self.line, line, reason);
    }

    pub fn skip_at(&mut self, number: usize, line: &str, reason: impl Display) {
        self.skipped.add(number, line, format_args!("skipped: {reason}"));
    }

    /// For a line that is used, though perhaps not as it was meant.
    pub fn doubt(&mut self, line: &str, text: impl Display) {
        self.doubtful.add(self.line, line, text);
    }

    pub fn warn(&mut self, text: impl Into<String>) {
        self.whole.push(LineError::whole(text));
    }

    /// Why there are no entries, if there are none.
    pub fn emptiness(&self) -> Option<LineError> {
        if self.entries > 0 {
            return None;
        }
        let Some(first) = self.skipped.first.first() else {
            return Some(LineError::whole("it is empty: it has no entries, as after a failed export"));
        };
        Some(match kind_of(&self.sample) {
            Some(kind) => LineError::whole(format!("it has no usable line, and seems to be {kind}")),
            None => LineError { line: first.line, text: format!("{}; no line is usable", first.text) },
        })
    }

    pub fn has_skipped(&self) -> bool {
        self.skipped.count > 0
    }

    pub fn into_warnings(self) -> Vec<LineError> {
        if let Some(emptiness) = self.emptiness() {
            return vec![emptiness];
        }
        [self.skipped.into_warnings("are skipped"), self.doubtful.into_warnings("are doubtful"), self.whole]
            .concat()
    }
}

/// The first pattern that one of the first lines matches.
const KINDS: [(&str, &str); 12] = [
    (r"^<\?xml", "XML"),
    (r"^<[!a-z]", "an HTML page, such as an error page; use the address of the raw file"),
    (r"^version https://git-lfs", "a Git LFS pointer; use the address of the file itself"),
    (r#"^\{.*"asn""#, "JSON lines of autonomous systems, such as ASN-DROP; only networks can be looked up"),
    (r#"^\{.*"cidr""#, "JSON lines of networks, which are for client_ip"),
    (r#"^(\{|\[\s*($|[{"]))"#, "a JSON document; only JSON lines with \"cidr\", as in DROP, are read"),
    (r"^(\[adblock|\|\||! title)", "an Adblock filter; use its publisher's list of domains or hosts file"),
    (r"^(address|local|server)=/|^local-(zone|data):", "configuration for dnsmasq or unbound"),
    (r"^\$origin\s|\s(in\s+(a|soa|txt)|cname)\s", "a DNS zone file"),
    (r"^(0\.0\.0\.0|127\.0\.0\.1)\s+\S+\.[a-z]", "a hosts file, which suits a [[list]] that checks names"),
    (r"^[a-z]+://", "a list of URLs; use its publisher's list of hosts"),
    (r"^[^\s,]*,.*,|^[^\s,]+,\S*[a-z]", "CSV; cut out the column with the addresses or names"),
];

/// What a text seems to be, for the message when it cannot be used.
fn kind_of(lines: &[String]) -> Option<&'static str> {
    static PATTERNS: LazyLock<[Regex; 12]> =
        LazyLock::new(|| KINDS.map(|(pattern, _)| Regex::new(pattern).expect("the patterns are valid")));
    let lines: Vec<_> = lines.iter().map(|line| line.to_lowercase()).collect();
    let found = PATTERNS.iter().position(|pattern| lines.iter().any(|line| pattern.is_match(line)));
    let is_binary = || lines.iter().any(|line| line.contains('\0'));
    found.map(|index| KINDS[index].1).or_else(|| is_binary().then_some("binary data"))
}
