//! The fields of a form or a query.

use std::fmt::Display;

use crate::config::reader::key_hiding::hide_keys;

#[derive(Default)]
pub struct Fields(Vec<(String, String)>);

impl Fields {
    pub fn parse(encoded: &[u8]) -> Self {
        Self(
            form_urlencoded::parse(encoded).map(|(name, value)| (name.into(), value.trim().into())).collect(),
        )
    }

    pub fn set(&mut self, name: impl Into<String>, value: impl Display) {
        self.0.insert(0, (name.into(), value.to_string()));
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// The values that are not empty.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(key, value)| key == name && !value.is_empty())
            .map(|(_, value)| value.as_str())
    }

    /// Empty if it is missing.
    pub fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// The value, fit to show again.
    pub fn shown(&self, name: &str) -> String {
        hide_keys(self.get(name))
    }
}
