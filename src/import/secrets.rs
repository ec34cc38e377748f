//! Finds the keys in zones, so that they become `key_env` references and are never printed.

use crate::{
    config::reader::key_hiding::hide_keys,
    policy::zone::{KEY_MARK, Zone},
};

/// No ordinary label is this long and has a digit in it.
const SHORTEST_RANDOM_KEY: usize = 16;
/// Or this long without a hyphen.
const SHORTEST_LETTERS_KEY: usize = 24;
/// A shorter key is hidden only as part of its zone, since it could be a word in any text.
const SHORTEST_DISTINCT_KEY: usize = 8;

struct Secret {
    zone: String,
    /// With [`KEY_MARK`].
    pattern: String,
    key: String,
    variable: String,
}

#[derive(Default)]
pub struct Secrets(Vec<Secret>);

impl Secrets {
    /// The zone's pattern and the environment variable for its key, if it has one. `hidden` says that the
    /// old system kept the zone's name from clients.
    pub fn find(&mut self, zone: &str, hidden: bool) -> Option<(String, String)> {
        if !self.0.iter().any(|secret| secret.zone == zone) {
            let secret = self.discover(zone, hidden)?;
            self.0.push(secret);
        }
        self.0
            .iter()
            .find(|secret| secret.zone == zone)
            .map(|secret| (secret.pattern.clone(), secret.variable.clone()))
    }

    fn discover(&self, zone: &str, hidden: bool) -> Option<Secret> {
        let (first, rest) = zone.split_once('.').filter(|(_, rest)| rest.contains('.'))?;
        let random = (first.len() >= SHORTEST_RANDOM_KEY
            && first.contains(|c: char| c.is_ascii_digit())
            && !first.starts_with("xn--"))
            || (first.len() >= SHORTEST_LETTERS_KEY && !first.contains('-'));
        let placeholder =
            first.split(['-', '_']).any(|word| matches!(word, "key" | "apikey" | "secret" | "token"));
        let pattern = Some(hide_keys(zone)).filter(|pattern| pattern != zone);
        let pattern =
            pattern.or_else(|| (hidden || random || placeholder).then(|| format!("{KEY_MARK}.{rest}")))?;
        let (before, after) = pattern.split_once(KEY_MARK)?;
        let key = zone.strip_prefix(before)?.strip_suffix(after)?.to_string();

        let provider = Zone::public_name(&pattern);
        let provider = psl::domain_str(&provider)
            .unwrap_or(&provider)
            .split('.')
            .next()?
            .to_uppercase()
            .replace('-', "_");
        let candidates = (1..).map(|number| {
            if number == 1 { format!("{provider}_KEY") } else { format!("{provider}_KEY_{number}") }
        });
        let variable = candidates
            .take(self.0.len() + 1)
            .find(|name| self.0.iter().all(|other| other.variable != *name || other.key == key))?;
        Some(Secret { zone: zone.into(), pattern, key, variable })
    }

    /// Like [`Self::find`], for a key that is known only from another zone.
    pub fn reused(&self, zone: &str) -> Option<(String, String)> {
        let secret = self
            .0
            .iter()
            .find(|secret| secret.key.len() >= SHORTEST_DISTINCT_KEY && zone.contains(&secret.key))?;
        Some((zone.replace(&secret.key, KEY_MARK), secret.variable.clone()))
    }

    pub fn hide(&self, text: &str) -> String {
        let replace = |text: String, secret: &str, stand_in: &str| {
            let places: Vec<_> = text.to_ascii_lowercase().match_indices(secret).map(|(at, _)| at).collect();
            places.into_iter().rev().fold(text, |mut text, at| {
                text.replace_range(at..at + secret.len(), stand_in);
                text
            })
        };
        self.0.iter().fold(text.into(), |text, secret| match secret.key.len() {
            ..SHORTEST_DISTINCT_KEY => replace(text, &secret.zone, &Zone::public_name(&secret.pattern)),
            _ => replace(text, &secret.key, "KEY"),
        })
    }
}
