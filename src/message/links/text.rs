//! The links in running text, as a mail program would make them clickable.

use super::{
    hosts::{Hosts, Rank},
    redirectors::scheme_before,
};
use crate::policy::name::{MAX_NAME, host_name};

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
        let rank = if word[..start].ends_with(['=', '/']) && word[..start].len() > 8 {
            Rank::Mention
        } else {
            Rank::Link
        };
        add_link(&word[start..starts.peek().copied().unwrap_or(word.len())], rank, hosts);
    }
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

/// The text round a link may touch its host, which a browser would then refuse.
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

/// Less closing punctuation, and the words of a script that puts no space after a link.
fn without_prose(host: &str) -> &str {
    let trim = |host| str::trim_end_matches(host, |c| FULL_STOPS.contains(&c) || c == '-' || c == '_');
    let host = trim(host);
    if host.is_ascii() || host.len() > 4 * MAX_NAME || has_known_suffix(host) {
        return host;
    }
    let ascii = trim(host.split(|c: char| !c.is_ascii()).next().unwrap_or_default());
    if has_known_suffix(ascii) { ascii } else { host }
}

fn has_known_suffix(text: &str) -> bool {
    host_name(text)
        .is_some_and(|name| psl::domain(name.as_bytes()).is_some_and(|domain| domain.suffix().is_known()))
}

/// Names without a scheme. Those of mail addresses and within paths are no links.
pub fn scan_names(word: &str, hosts: &mut Hosts) {
    let mut rest = word;
    while let Some(start) = rest.find(char::is_alphanumeric) {
        let (before, from_name) = rest.split_at(start);
        let (name, after) = from_name.split_at(from_name.find(|c| !is_in_host(c)).unwrap_or(from_name.len()));
        let follows_local_part = before.ends_with('@') && (before.len() > 1 || rest.len() < word.len());
        let is_address =
            follows_local_part || after.bytes().take(64).find(|byte| b"@/,;?".contains(byte)) == Some(b'@');
        rest = after;
        let name = without_prose(name);
        if is_address || !name.contains(FULL_STOPS) || name.len() > 4 * MAX_NAME {
            continue;
        }
        let is_www = name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("www."));
        let ending = name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
        let is_in_path = before.ends_with(['/', '\\']) && !before.ends_with("//");
        let is_file =
            !is_www && !after.starts_with('/') && (is_in_path || FILE_ENDINGS.contains(&ending.as_str()));
        // "It ended.It began" is a missing space.
        let is_surely_host =
            is_www || after.starts_with('/') || ["com", "net", "org"].contains(&ending.as_str());
        let is_prose = !is_surely_host && name.rsplit('.').next().is_some_and(is_capitalised);
        let is_reserved = is_www && ["example", "test"].contains(&ending.as_str());
        if !is_file && !is_prose && (is_reserved || has_known_suffix(name)) {
            let path = if after.starts_with(['/', '?']) { std::mem::take(&mut rest) } else { "" };
            hosts.add(&format!("http://{name}{path}"), if is_www { Rank::Link } else { Rank::Mention });
        }
    }
}

fn is_capitalised(label: &str) -> bool {
    label.starts_with(|c: char| c.is_ascii_uppercase())
        && label.bytes().skip(1).all(|byte| byte.is_ascii_lowercase())
}
