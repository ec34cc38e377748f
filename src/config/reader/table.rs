//! One table, and the keys that were asked of it.

use std::{fmt::Display, ops::RangeInclusive, time::Duration};

use toml::de::{DeTable, DeValue};

use super::{
    Item, choose,
    document::Document,
    key_hiding::hide_keys,
    problems::{Problem, excerpt},
    suggest,
};
use crate::policy::score::Score;

pub const DAY: Duration = Duration::from_hours(24);

pub struct Table<'a> {
    document: &'a Document<'a>,
    title: String,
    entries: Option<&'a DeTable<'a>>,
    at: usize,
    known: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        document: &'a Document<'a>,
        title: String,
        entries: Option<&'a DeTable<'a>>,
        at: usize,
    ) -> Self {
        Self { document, title, entries, at, known: Vec::new() }
    }

    /// The value of `key`, written in any letter case.
    pub fn get(&mut self, key: &'static str) -> Option<Item<'a>> {
        self.known.push(key);
        self.document.homes.borrow_mut().entry(key).or_insert_with(|| self.title.clone());
        let mut found = self.entries?.iter().filter(|(name, _)| name.get_ref().eq_ignore_ascii_case(key));
        let (_, value) = found.next()?;
        if let Some((again, _)) = found.next() {
            let text = format!("{key} is written in two letter cases; use lower case for both");
            self.document.errors.borrow_mut().push(self.document.problem(again.span().start, text));
        }
        Some(Item { document: self.document, key, value })
    }

    pub fn boolean(&mut self, key: &'static str) -> Option<bool> {
        self.get(key)?.boolean()
    }

    pub fn score(&mut self, key: &'static str) -> Option<Score> {
        self.get(key)?.score()
    }

    pub fn number(&mut self, key: &'static str, range: RangeInclusive<usize>) -> Option<usize> {
        self.get(key)?.number(range)
    }

    pub fn parse<T>(&mut self, key: &'static str, parse: impl Fn(&str) -> Result<T, String>) -> Option<T> {
        self.get(key)?.parse(parse)
    }

    pub fn each<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Option<Vec<T>> {
        Some(self.get(key)?.each(parse))
    }

    pub fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Option<T> {
        self.parse(key, |text| choose(text, choices))
    }

    pub fn duration(&mut self, key: &'static str, range: RangeInclusive<Duration>) -> Option<Duration> {
        const FORM: &str =
            "write a time with its unit in quotes, such as \"500ms\", \"3s\", \"10m\" or \"1h\"";
        let item = self.get(key)?;
        let parsed = item
            .value
            .get_ref()
            .as_str()
            .and_then(|text| humantime::parse_duration(&text.to_lowercase()).ok());
        let [least, most] = [range.start(), range.end()].map(|&limit| humantime::format_duration(limit));
        match parsed {
            Some(duration) if range.contains(&duration) => Some(duration),
            Some(_) => item.error(format!("use a time from {least} to {most}")),
            None => item.error(FORM),
        }
    }

    /// The table `[key]`, which is empty if it is left out.
    pub fn table(&mut self, key: &'static str) -> Self {
        let item = self.get(key);
        let entries = item.and_then(|item| {
            item.value.get_ref().as_table().or_else(|| item.error(format!("write it as the table [{key}]")))
        });
        Self::new(self.document, format!("[{key}]"), entries, item.map_or(0, |item| item.at()))
    }

    /// The tables `[[path]]`, whose key is the last part of `path`.
    pub fn tables(&mut self, path: &'static str) -> Vec<Self> {
        let Some(item) = self.get(path.rsplit('.').next().unwrap_or(path)) else { return Vec::new() };
        let remedy = || format!("write each one as a table under [[{path}]], with double brackets");
        let table = |item: Item<'a>| {
            let entries = item.value.get_ref().as_table().or_else(|| item.error(remedy()))?;
            Some(Self::new(self.document, format!("[[{path}]]"), Some(entries), item.at()))
        };
        match item.value.get_ref() {
            DeValue::Array(_) => item.elements().into_iter().filter_map(table).collect(),
            _ => item.error(remedy()).unwrap_or_default(),
        }
    }

    /// Its keys in lower case with their values, in the order of the file.
    pub fn shown(&self) -> Vec<(String, String)> {
        let mut entries: Vec<_> = self.entries.into_iter().flatten().collect();
        entries.sort_by_key(|(name, _)| name.span().start);
        let shown = |value| Item { document: self.document, key: "", value }.shown();
        entries.into_iter().map(|(name, value)| (name.get_ref().to_lowercase(), shown(value))).collect()
    }

    /// The comment lines just above it. Settings that are commented out are left out, since they may hold a key.
    pub fn note(&self) -> String {
        let above = self.document.text[..self.at]
            .rsplit('\n')
            .skip(1)
            .map_while(|line| line.trim().strip_prefix('#'));
        let mut lines: Vec<_> = above.take_while(|line| !is_setting(line)).map(str::trim).collect();
        lines.reverse();
        hide_keys(&lines.join(" "))
    }

    /// The offset in the file at which the table starts.
    pub fn at(&self) -> usize {
        self.at
    }

    pub fn line(&self) -> usize {
        self.document.line(self.at)
    }

    /// Reports a problem with the table as a whole.
    pub fn error<T>(&self, remedy: impl Display) -> Option<T> {
        self.document
            .errors
            .borrow_mut()
            .push(self.document.problem(self.at, format!("{}: {remedy}", self.title)));
        None
    }

    pub fn warn(&self, text: impl Display) {
        let problem = self.document.problem(self.at, format!("{}: {text}", self.title));
        self.document
            .warnings
            .borrow_mut()
            .push(Problem { line: if self.entries.is_some() { problem.line } else { None }, ..problem });
    }

    /// Like [`Table::get`], but reports a missing key.
    pub fn require(&mut self, key: &'static str, example: &str) -> Option<Item<'a>> {
        self.get(key)
            .or_else(|| self.error(format!("{key} is missing; add a line such as {key} = {example}")))
    }
}

/// Whether a comment reads as `key = value` or `[table]`.
pub fn is_setting(comment: &str) -> bool {
    let comment = comment.trim_start_matches([' ', '\t', '#']);
    let is_key = |key: &str| key.trim_end().bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_');
    (comment.starts_with('[') && comment.trim_end().ends_with(']'))
        || comment.split_once('=').is_some_and(|(key, _)| is_key(key))
}

impl Drop for Table<'_> {
    fn drop(&mut self) {
        for key in self.entries.into_iter().flat_map(|entries| entries.keys()) {
            let name = key.get_ref();
            if !self.known.iter().any(|known| known.eq_ignore_ascii_case(name)) {
                let remedy = suggest(name, self.known.iter().copied());
                let problem = self.document.problem(
                    key.span().start,
                    format!("unknown key \"{}\" in {}; {remedy}", excerpt(name), self.title),
                );
                self.document.strays.borrow_mut().push((name.to_lowercase(), problem));
            }
        }
    }
}
