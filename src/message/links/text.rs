//! The links in running text, as a mail program would make them clickable.

use super::{
    hosts::{Hosts, Rank},
    redirectors::scheme_before,
};
use crate::{
    message::addresses::MAX_LOCAL_PART,
    policy::name::{MAX_NAME, host_name},
};

/// Top-level domains that are more often the ending of a file's name.
const FILE_ENDINGS: [&str; 23] = [
    "ac",
    "am",
    "cab",
    "cf",
    "java",
    "la",
    "map",
    "mc",
    "md",
    "mk",
    "mo",
    "mov",
    "pl",
    "pm",
    "properties",
    "ps",
    "pub",
    "py",
    "rs",
    "sh",
    "so",
    "tf",
    "zip",
];
/// An international name can take four bytes for each character.
const MAX_NAME_BYTES: usize = 4 * MAX_NAME;
const FULL_STOPS: [char; 4] = ['.', '\u{3002}', '\u{ff0e}', '\u{ff61}'];

pub fn scan(text: &str, hosts: &mut Hosts) {
    for word in text.split(|c: char| c.is_whitespace() || matches!(c, '<' | '>' | '"')) {
        if word.bytes().any(|byte| matches!(byte, b'.' | b':' | 0x80..)) {
            scan_word(word, hosts);
        }
    }
}

/// Each link ends where the next begins.
fn scan_word(word: &str, hosts: &mut Hosts) {
    let mut starts = word.match_indices(':').filter_map(|(colon, _)| scheme_start(word, colon)).peekable();
    scan_names(&word[..starts.peek().copied().unwrap_or(word.len())], hosts);
    while let Some(start) = starts.next() {
        let rank = if is_inside_url(&word[..start]) { Rank::Mention } else { Rank::Link };
        add_link(&word[start..starts.peek().copied().unwrap_or(word.len())], rank, hosts);
    }
}

/// Whether a link that follows `before` is in the query or the path of another.
fn is_inside_url(before: &str) -> bool {
    before.ends_with(['=', '/']) && before.len() > "https://".len()
}

fn scheme_start(word: &str, colon: usize) -> Option<usize> {
    let has_slash = word[colon + 1..].starts_with(['/', '\\']);
    if has_slash { scheme_before(word, colon) } else { None }
}

/// Also escapes, and the invisible characters and full stops that IDNA sees through.
fn is_in_host(c: char) -> bool {
    c.is_alphanumeric()
        || FULL_STOPS.contains(&c)
        || matches!(c, '-' | '_' | '%' | '\u{ad}' | '\u{300}'..='\u{36f}' | '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}')
}

/// The text round a link may touch its host, which a browser would then reject.
fn add_link(link: &str, rank: Rank, hosts: &mut Hosts) {
    let rest = link.split_once(':').unwrap_or_default().1.trim_start_matches(['/', '\\']);
    let (authority, tail) = rest.split_at(rest.find(['/', '\\', '?', '#']).unwrap_or(rest.len()));
    let host = authority.rsplit('@').next().unwrap_or_default();
    let host = if host.starts_with('[') {
        host.split_inclusive(']').next().unwrap_or_default()
    } else {
        without_prose(host.split(|c| !is_in_host(c)).next().unwrap_or_default())
    };
    // "http://1" is an address to a browser, but in a text it is the start of something else.
    if host.len() > 3 {
        hosts.add(
            &format!("http://{host}{}", tail.trim_end_matches(|c: char| c.is_ascii_punctuation())),
            rank,
        );
    }
}

/// Removes closing punctuation, and the words of a script that puts no space after a link.
fn without_prose(host: &str) -> &str {
    let trim = |host| str::trim_end_matches(host, |c| FULL_STOPS.contains(&c) || c == '-' || c == '_');
    let host = trim(host);
    if host.is_ascii() || host.len() > MAX_NAME_BYTES || has_known_suffix(host) {
        return host;
    }
    let ascii = trim(host.split(|c: char| !c.is_ascii()).next().unwrap_or_default());
    if has_known_suffix(ascii) { ascii } else { host }
}

fn has_known_suffix(text: &str) -> bool {
    host_name(text)
        .is_some_and(|name| psl::domain(name.as_bytes()).is_some_and(|domain| domain.suffix().is_known()))
}

/// Finds the host names that have no scheme.
pub fn scan_names(word: &str, hosts: &mut Hosts) {
    let mut rest = word;
    while let Some(start) = rest.find(char::is_alphanumeric) {
        let is_first = rest.len() == word.len();
        let (before, from_name) = rest.split_at(start);
        let (name, after) = from_name.split_at(from_name.find(|c| !is_in_host(c)).unwrap_or(from_name.len()));
        rest = after;
        let candidate = Candidate { is_first, before, name: without_prose(name), after };
        if !candidate.is_host() {
            continue;
        }
        let rank = if candidate.is_www() { Rank::Link } else { Rank::Mention };
        if after.starts_with(['/', '?']) {
            // The rest of the word is this host's path.
            hosts.add(&format!("http://{}{after}", candidate.name), rank);
            return;
        }
        hosts.add(&format!("http://{}", candidate.name), rank);
    }
}

/// Text that may be a host name, with its neighbours in the same word.
struct Candidate<'a> {
    /// No other name comes before it in the word.
    is_first: bool,
    /// The punctuation since the last name.
    before: &'a str,
    name: &'a str,
    after: &'a str,
}

impl Candidate<'_> {
    fn is_host(&self) -> bool {
        if !self.name.contains(FULL_STOPS) || self.name.len() > MAX_NAME_BYTES || self.is_in_mail_address() {
            return false;
        }
        if self.is_www() {
            return self.ends_in(&["example", "test"]) || has_known_suffix(self.name);
        }
        let has_path = self.after.starts_with('/');
        if !has_path && (self.is_file_name() || self.is_missing_space()) {
            return false;
        }
        has_known_suffix(self.name)
    }

    fn is_www(&self) -> bool {
        self.name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("www."))
    }

    fn last_label(&self) -> &str {
        self.name.rsplit('.').next().unwrap_or_default()
    }

    fn ends_in(&self, labels: &[&str]) -> bool {
        labels.iter().any(|label| label.eq_ignore_ascii_case(self.last_label()))
    }

    fn is_in_mail_address(&self) -> bool {
        let is_handle = self.is_first && self.before == "@";
        let is_domain = self.before.ends_with('@') && !is_handle;
        let next_separator = self.after.bytes().take(MAX_LOCAL_PART).find(|byte| b"@/,;?".contains(byte));
        let is_local_part = next_separator == Some(b'@');
        is_domain || is_local_part
    }

    fn is_file_name(&self) -> bool {
        let is_in_path = self.before.ends_with(['/', '\\']) && !self.before.ends_with("//");
        is_in_path || self.ends_in(&FILE_ENDINGS)
    }

    /// As in "It ended.It began".
    fn is_missing_space(&self) -> bool {
        is_capitalised(self.last_label()) && !self.ends_in(&["com", "net", "org"])
    }
}

fn is_capitalised(label: &str) -> bool {
    label.starts_with(|c: char| c.is_ascii_uppercase())
        && label.bytes().skip(1).all(|byte| byte.is_ascii_lowercase())
}
