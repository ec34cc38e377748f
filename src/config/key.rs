//! Where a list's access key comes from: `key`, `key_file`, `key_env`, or the zone itself.

use std::ops::Range;

use super::{
    reader::{Item, Table},
    text,
};
use crate::policy::zone::{KEY_MARK, Key};

/// Providers whose zones hold a key: their suffix, and how many labels stand between the key and it.
const KEYED_PROVIDERS: [(&str, usize); 4] =
    [(".dq.spamhaus.", 1), (".mail.abusix.zone", 1), (".spamrats.com", 1), (".r.mail-abuse.com", 0)];
/// No sub-list has a name this long, so such a label is a key that was put in the wrong place.
const SHORTEST_STRAY_KEY: usize = 16;

/// Where `text` has keys that were written straight into a known provider's zone.
fn written_keys(text: &str) -> Vec<Range<usize>> {
    let (lower, mut keys) = (text.to_ascii_lowercase(), Vec::new());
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

/// The key that was written straight into `zone`.
pub fn written_key(zone: &str) -> Option<Key> {
    Key::parse(&zone[written_keys(zone).pop()?]).ok()
}

#[derive(Clone, Copy)]
pub struct KeySource<'a> {
    pub item: Item<'a>,
    fetch: fn(Item<'_>, &str) -> Result<String, String>,
}

impl<'a> KeySource<'a> {
    pub fn read(table: &mut Table<'a>) -> Option<Self> {
        let given = [
            table.get("key").map(|item| Self { item, fetch: |_, key| Ok(key.into()) }),
            table
                .get("key_file")
                .map(|item| Self { item, fetch: |item, name| read_secret(item, name, "key") }),
            table.get("key_env").map(|item| Self { item, fetch: |_, name| from_environment(name) }),
        ];
        let mut given = given.into_iter().flatten();
        let first = given.next()?;
        if given.next().is_some() {
            table.error::<()>("give only one of key, key_file and key_env");
        }
        Some(first)
    }

    pub fn load(self) -> Option<Key> {
        self.item.parse(|text| Key::parse(&(self.fetch)(self.item, text)?))
    }
}

/// The one line of a file that holds a secret, such as a key or a token.
pub fn read_secret(item: Item<'_>, name: &str, what: &str) -> Result<String, String> {
    let path = item.resolve(name);
    let text = text::read_file(&path, 1).map_err(|error| {
        format!(
            "cannot read the {what} file {}: {error}; check its path, and that this user may read it",
            path.display()
        )
    })?;
    let lines: Vec<_> =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    match lines[..] {
        [secret] => Ok(secret.into()),
        [] => Err(format!("the {what} file is empty; put the {what} in it")),
        _ => Err(format!("the {what} file has several lines; leave only the {what}")),
    }
}

fn from_environment(name: &str) -> Result<String, String> {
    std::env::var(name).map_err(|_| "this environment variable is not set; set it to the list's key".into())
}
