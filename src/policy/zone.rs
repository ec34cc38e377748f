//! A list's DNS zone. It may hold an access key, which only [`Zone::query_name`] gives out.

use std::fmt;

use super::name::{MAX_NAME, host_name, is_label};

/// Stands for the key wherever a zone is written or shown.
pub const KEY_MARK: &str = "$key";

/// An access key: one DNS label.
#[derive(Clone, PartialEq, Eq)]
pub struct Key(String);

impl Key {
    pub fn parse(text: &str) -> Result<Self, String> {
        let key = text.trim().to_ascii_lowercase();
        if !is_label(&key) {
            return Err("a key is 1 to 63 letters, digits and inner hyphens, with nothing around it".into());
        }
        Ok(Self(key))
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Zone {
    /// With [`KEY_MARK`] in place of the key.
    shown: String,
    real: String,
    key: Option<Key>,
}

impl Zone {
    /// Checks a zone as the operator wrote it, and returns its clean form, still with [`KEY_MARK`].
    pub fn pattern(text: &str) -> Result<String, String> {
        const STAND_IN: &str = "0_key_0";
        let marked = text.trim().to_lowercase().replace("${key}", KEY_MARK).replace(KEY_MARK, STAND_IN);
        let name = host_name(&marked).ok_or("write a DNS name such as \"zen.spamhaus.org\"")?;
        Ok(name.replace(STAND_IN, KEY_MARK))
    }

    /// `pattern` comes from [`Zone::pattern`]. A key that it has no place for is dropped.
    pub fn new(pattern: &str, key: Option<Key>) -> Result<Self, String> {
        let key = if pattern.contains(KEY_MARK) { key } else { None };
        let real = match &key {
            Some(key) => pattern.replace(KEY_MARK, &key.0),
            None if pattern.contains(KEY_MARK) => {
                return Err("the zone needs a key: add key, key_file or key_env".into());
            }
            None => pattern.into(),
        };
        host_name(&real).ok_or("the zone is too long with its key")?;
        Ok(Self { shown: pattern.into(), real, key })
    }

    /// The zone less the label that holds its key.
    pub fn public_name(pattern: &str) -> String {
        pattern.split('.').filter(|label| !label.contains(KEY_MARK)).collect::<Vec<_>>().join(".")
    }

    pub fn is_keyed(&self) -> bool {
        self.key.is_some()
    }

    /// Whether `labels` and the zone together make a name that DNS can carry.
    pub fn fits(&self, labels: &str) -> bool {
        labels.len() + 1 + self.real.len() <= MAX_NAME
    }

    /// The name to send, key included; the zone itself if `labels` is empty. Never show it.
    pub fn query_name(&self, labels: &str) -> String {
        if labels.is_empty() { self.real.clone() } else { [labels, &self.real].join(".") }
    }

    /// Removes the key from a list's own text, which may repeat the query.
    pub fn redact(&self, text: &str) -> String {
        let Some(Key(key)) = &self.key else { return text.into() };
        let mut clean = String::new();
        let mut done = 0;
        for (at, _) in text.to_ascii_lowercase().match_indices(key) {
            clean.extend([&text[done..at], KEY_MARK]);
            done = at + key.len();
        }
        clean + &text[done..]
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl fmt::Debug for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shown.fmt(f)
    }
}
