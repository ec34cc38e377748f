//! Finds the keys that were written straight into a known provider's zone, so that no output shows them.

use std::ops::Range;

use crate::policy::zone::{KEY_MARK, Key};

/// Providers whose zones hold a key: their suffix, and how many labels stand between the key and it.
const KEYED_PROVIDERS: [(&str, usize); 4] =
    [(".dq.spamhaus.", 1), (".mail.abusix.zone", 1), (".spamrats.com", 1), (".r.mail-abuse.com", 0)];
/// No sub-list has a name this long, so such a label is a key that was put in the wrong place.
const SHORTEST_STRAY_KEY: usize = 16;

/// Where `text` has keys that were written straight into a known provider's zone.
fn written_keys(text: &str) -> Vec<Range<usize>> {
    let lower = text.to_ascii_lowercase();
    let mut keys = Vec::new();
    for (suffix, between) in KEYED_PROVIDERS {
        for (mut end, _) in lower.match_indices(suffix) {
            let word = lower[..end].rsplit(|c: char| c.is_whitespace() || "\"'=,[/".contains(c)).next();
            for (depth, label) in word.unwrap_or_default().rsplit('.').enumerate().take(between + 1) {
                if !label.is_empty()
                    && !label.replace(['{', '}'], "").contains(KEY_MARK)
                    && (depth == between || label.len() >= SHORTEST_STRAY_KEY)
                {
                    keys.push(end - label.len()..end);
                    break;
                }
                end = end.saturating_sub(label.len() + 1);
            }
        }
    }
    keys.sort_by_key(|key| key.start);
    keys.dedup_by(|later, earlier| later.start < earlier.end);
    keys
}

/// `text` with `$key` in place of each key in a known provider's zone.
pub fn hide_keys(text: &str) -> String {
    let mut text = text.to_string();
    written_keys(&text).into_iter().rev().for_each(|key| text.replace_range(key, KEY_MARK));
    text
}

/// Whether the value of `key_env` or `key_file` reads more like the key itself than like a name.
pub fn may_be_key(text: &str) -> bool {
    let is_name = text.contains(['/', '.']) || (text.contains('_') && !text.contains(char::is_lowercase));
    !is_name && (text.len() >= 12 || text.contains(|c: char| c.is_ascii_digit()))
}

/// The key that was written straight into `zone`.
pub fn written_key(zone: &str) -> Option<Key> {
    Key::parse(&zone[written_keys(zone).pop()?]).ok()
}

/// If `text` holds a URL: the text less the URL's login, its keys, and all from its query on.
pub fn without_url_secrets(text: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://") else { return text.into() };
    let after_login = rest.rsplit('@').next().unwrap_or_default();
    let before_query = after_login.split('?').next().unwrap_or_default();
    format!("{scheme}://{}", hide_url_keys(before_query))
}

/// `url` with `$key` in place of each word that looks like a key, or that follows a word such as `token`.
pub fn hide_url_keys(url: &str) -> String {
    const KEY_NAMES: [&str; 8] =
        ["key", "apikey", "api-key", "api_key", "token", "auth", "secret", "password"];
    let is_separator = |c: char| !c.is_ascii_alphanumeric() && !"-_%+".contains(c);
    let mut shown = String::new();
    let mut follows_key_name = false;
    for piece in url.split_inclusive(is_separator) {
        let word = piece.trim_end_matches(is_separator);
        let separator = &piece[word.len()..];
        let is_key = !word.is_empty() && (follows_key_name || looks_random(word));
        shown.extend([if is_key { KEY_MARK } else { word }, separator]);
        follows_key_name = !shown.trim_end_matches(is_separator).ends_with(KEY_MARK)
            && matches!(separator, "/" | "=")
            && KEY_NAMES.contains(&word.to_ascii_lowercase().as_str());
    }
    shown
}

/// Names such as `firehol_level1` and `StevenBlack` are words; keys are long runs, or change often between kinds of character.
fn looks_random(word: &str) -> bool {
    let is_hex = word.len() >= 16 && word.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    let is_random_run = |run: &str| {
        let pairs = || run.as_bytes().windows(2);
        let digit_changes =
            pairs().filter(|pair| pair[0].is_ascii_digit() != pair[1].is_ascii_digit()).count();
        let case_changes =
            pairs().filter(|pair| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase()).count();
        match run.len() {
            0..8 => false,
            8..16 => digit_changes >= 3,
            16..24 => digit_changes >= 1 || case_changes >= 4,
            24.. => true,
        }
    };
    is_hex || word.split(['-', '_']).any(is_random_run)
}
