//! The fields of a form or a query, and what is wrong with them.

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

    /// `None` if it is missing or empty.
    pub fn given(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// Empty if it is missing.
    pub fn get(&self, name: &str) -> &str {
        self.given(name).unwrap_or_default()
    }

    /// The value, fit to show again.
    pub fn shown(&self, name: &str) -> String {
        hide_keys(self.get(name))
    }
}

/// A field has an error, which has been added to [`Errors`].
#[derive(Clone, Copy)]
pub struct Reported;

/// What a field gives. A form is read to its end, so that all errors show at once.
pub type Checked<T> = Result<T, Reported>;

/// By field.
#[derive(Default)]
pub struct Errors(Vec<(String, String)>);

impl Errors {
    /// The name under which errors of the form as a whole are kept.
    pub const FORM: &str = "";

    pub fn one(field: &str, text: impl Display) -> Self {
        Self(vec![(field.into(), text.to_string())])
    }

    pub fn add(&mut self, field: &str, text: impl Display) -> Reported {
        self.0.push((field.into(), text.to_string()));
        Reported
    }

    pub fn check<T>(&mut self, field: &str, result: Result<T, impl Display>) -> Checked<T> {
        result.map_err(|text| self.add(field, text))
    }

    pub fn of(&self, field: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name == field).map(|(_, text)| text.as_str())
    }

    pub fn is_first(&self, field: &str) -> bool {
        self.0.first().is_some_and(|(name, _)| name == field)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
