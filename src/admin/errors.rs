//! What is wrong with a form, by field.

use std::fmt::Display;

#[derive(Default)]
pub struct Errors(Vec<(String, String)>);

impl Errors {
    /// The name under which errors of the form as a whole are kept.
    pub const FORM: &str = "";

    pub fn one(field: &str, text: impl Display) -> Self {
        Self(vec![(field.into(), text.to_string())])
    }

    /// Notes the error, if it is one.
    pub fn check<T>(&mut self, field: &str, result: Result<T, impl Display>) -> Option<T> {
        result.map_err(|text| self.0.push((field.into(), text.to_string()))).ok()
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
