//! One value, as the type that its key wants.

use std::{
    fmt::Display,
    ops::{Range, RangeInclusive},
    path::PathBuf,
};

use toml::{Spanned, de::DeValue};

use super::{
    document::Document,
    key_hiding::may_be_key,
    problems::{Problem, excerpt},
};
use crate::policy::score::Score;

/// A value, or one element of an array, with its place in the file.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub(super) document: &'a Document<'a>,
    pub(super) key: &'static str,
    pub(super) value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Item<'a> {
    pub fn at(self) -> usize {
        self.value.span().start
    }

    fn source(self, span: Range<usize>) -> &'a str {
        self.document.text.get(span).unwrap_or_default()
    }

    pub fn hides_value(self) -> bool {
        let is_source = matches!(self.key, "key_env" | "key_file");
        self.key == "key" || (is_source && self.value.get_ref().as_str().is_none_or(may_be_key))
    }

    fn problem(self, text: impl Display) -> Problem {
        let shown = match self.value.get_ref() {
            _ if self.hides_value() => self.key.into(),
            DeValue::Table(_) => self.key.into(),
            DeValue::Array(items) if items.iter().any(|item| item.get_ref().is_table()) => self.key.into(),
            _ => format!("{} = {}", self.key, excerpt(self.source(self.value.span()))),
        };
        self.document.problem(self.at(), format!("{shown}: {text}"))
    }

    /// Reports the value as wrong. Returns `None`, to stand in for it.
    pub fn error<T>(self, remedy: impl Display) -> Option<T> {
        self.document.errors.borrow_mut().push(self.problem(remedy));
        None
    }

    /// Reports a problem in the file that the value names.
    pub fn error_in<T>(self, problem: Problem) -> Option<T> {
        self.document.errors.borrow_mut().push(problem);
        None
    }

    /// The same for a warning.
    pub fn warn_in(self, problem: Problem) {
        self.document.warnings.borrow_mut().push(problem);
    }

    pub fn is_array(self) -> bool {
        self.value.get_ref().is_array()
    }

    pub fn is_false(self) -> bool {
        self.value.get_ref().as_bool() == Some(false)
    }

    /// Reports one word of a string as wrong, on the word's own line.
    pub fn word_error<T>(self, word: &str, remedy: impl Display) -> Option<T> {
        let at = self.at() + self.source(self.value.span()).find(word).unwrap_or(0);
        let text = format!("{}: \"{}\": {remedy}", self.key, excerpt(word));
        self.document.errors.borrow_mut().push(self.document.problem(at, text));
        None
    }

    pub fn warn(self, text: impl Display) {
        self.document.warnings.borrow_mut().push(self.problem(text));
    }

    pub fn text(self) -> Option<&'a str> {
        self.value.get_ref().as_str().or_else(|| self.error("write it as one text in quotes"))
    }

    pub fn parse<T>(self, parse: impl Fn(&str) -> Result<T, String>) -> Option<T> {
        parse(self.text()?).map_or_else(|remedy| self.error(remedy), Some)
    }

    /// The elements of an array; any other value is an array of one.
    pub fn elements(self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(values) => values.iter().map(|value| Self { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    /// The keys and values of a table whose keys are the user's own.
    pub fn entries(self, example: &str) -> Vec<(&'a str, Self)> {
        let table = self
            .value
            .get_ref()
            .as_table()
            .or_else(|| self.error(format!("write it as a table, such as {example}")));
        table
            .into_iter()
            .flatten()
            .map(|(name, value)| (name.get_ref().as_ref(), Self { value, ..self }))
            .collect()
    }

    /// For people: without quotes and brackets.
    pub(super) fn shown(self) -> String {
        let one = |item: Self| item.value.get_ref().as_str().unwrap_or(item.source(item.value.span()));
        self.elements().into_iter().map(one).collect::<Vec<_>>().join(", ")
    }

    pub fn each<T>(self, parse: impl Fn(&str) -> Result<T, String>) -> Vec<T> {
        self.elements().into_iter().filter_map(|item| item.parse(&parse)).collect()
    }

    /// Like [`Item::each`], but an empty array is an error.
    pub fn some<T>(self, parse: impl Fn(&str) -> Result<T, String>) -> Vec<T> {
        if self.elements().is_empty() {
            self.error::<()>("give at least one, or leave the key out");
        }
        self.each(parse)
    }

    pub fn boolean(self) -> Option<bool> {
        self.value.get_ref().as_bool().or_else(|| self.error("write true or false, without quotes"))
    }

    fn integer(self) -> Option<i64> {
        let integer = self.value.get_ref().as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    pub fn number(self, range: RangeInclusive<usize>) -> Option<usize> {
        let number =
            self.integer().and_then(|number| number.try_into().ok()).filter(|number| range.contains(number));
        number.or_else(|| {
            self.error(format!(
                "write a whole number from {} to {}, without quotes",
                range.start(),
                range.end()
            ))
        })
    }

    pub fn score(self) -> Option<Score> {
        let text = self.integer().map(|number| number.to_string());
        let text = text.or_else(|| Some(self.value.get_ref().as_float()?.as_str().into()));
        let text = text.or_else(|| self.error("write a number such as 2 or -0.5, without quotes"))?;
        text.parse().map_or_else(|remedy| self.error(remedy), Some)
    }

    /// `path` as seen from the configuration file.
    pub fn resolve(self, path: &str) -> PathBuf {
        self.document.folder.join(path)
    }
}
