//! Typed access to a TOML document that collects every problem instead of stopping at the first.
//!
//! A getter reports a bad value and returns `None`, so callers go on with the default. A key that
//! nobody asked for is reported when its [`Table`] is dropped.

use std::{
    cell::RefCell,
    collections::HashMap,
    fmt::Display,
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
    time::Duration,
};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::problems::{Problem, Problems, excerpt};
use crate::policy::score::Score;

pub struct Document<'a> {
    file: &'a str,
    text: &'a str,
    /// Where relative paths start.
    folder: &'a Path,
    line_ends: Vec<usize>,
    errors: RefCell<Vec<Problem>>,
    warnings: RefCell<Vec<Problem>>,
    /// For each key that was asked for, the first table that takes it.
    homes: RefCell<HashMap<&'static str, String>>,
    /// Unknown keys, which wait until it is known whether another table takes them.
    strays: RefCell<Vec<(String, Problem)>>,
}

impl<'a> Document<'a> {
    /// Runs `read` on the top-level table, and returns its result with the warnings.
    pub fn read<T>(
        file: &'a str,
        text: &'a str,
        folder: &'a Path,
        read: impl FnOnce(Table<'_>) -> T,
    ) -> Result<(T, Vec<Problem>), Problems> {
        let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
        let document = Self {
            file,
            text,
            folder,
            line_ends,
            errors: <_>::default(),
            warnings: <_>::default(),
            homes: <_>::default(),
            strays: <_>::default(),
        };
        let (root, syntax_errors) = DeTable::parse_recoverable(text);
        if !syntax_errors.is_empty() {
            let mut problems: Vec<_> =
                syntax_errors.iter().map(|error| document.syntax_problem(error)).collect();
            problems.sort_by_key(|problem| problem.line);
            problems.dedup_by_key(|problem| problem.line);
            return Err(Problems(problems));
        }
        let value = read(Table::new(&document, "the top level".into(), Some(root.get_ref()), 0));
        for (key, mut problem) in document.strays.take() {
            if let Some(title) = document.homes.borrow().get(key.as_str()) {
                problem.text += &format!(" (or move it under {title})");
            }
            document.errors.borrow_mut().push(problem);
        }
        let [errors, warnings] = [document.errors, document.warnings].map(|problems| {
            let mut problems = problems.into_inner();
            problems.sort();
            problems.dedup();
            problems
        });
        if errors.is_empty() { Ok((value, warnings)) } else { Err(Problems(errors)) }
    }

    fn line(&self, at: usize) -> usize {
        self.line_ends.partition_point(|&end| end < at) + 1
    }

    fn problem(&self, at: usize, text: impl Display) -> Problem {
        Problem { file: self.file.into(), line: Some(self.line(at)), text: text.to_string() }
    }

    fn syntax_problem(&self, error: &toml::de::Error) -> Problem {
        let at = error.span().map_or(0, |span| span.start);
        let line = self.text.lines().nth(self.line(at) - 1).unwrap_or_default().trim();
        let hint = match line.chars().find(|c| "“”‘’\u{a0}".contains(*c)) {
            Some('\u{a0}') => "; replace the no-break space with a plain one",
            Some(_) => "; use straight quotes",
            None if ["yes", "no", "on", "off", "True", "False"]
                .iter()
                .any(|word| line.ends_with(&format!("= {word}"))) =>
            {
                "; for a switch, write true or false"
            }
            None if line.starts_with('[') && error.message().contains("duplicate") => {
                "; move these keys up to the first table of this name"
            }
            None => "",
        };
        // A line that mentions a key may hold one.
        let quoted = if line.is_empty() || line.to_lowercase().contains("key") {
            String::new()
        } else {
            excerpt(line) + ": "
        };
        self.problem(at, format!("{quoted}not valid TOML: {}{hint}", error.message()))
    }
}

pub struct Table<'a> {
    document: &'a Document<'a>,
    title: String,
    entries: Option<&'a DeTable<'a>>,
    at: usize,
    known: Vec<&'static str>,
}

impl<'a> Table<'a> {
    fn new(document: &'a Document<'a>, title: String, entries: Option<&'a DeTable<'a>>, at: usize) -> Self {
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
            .push(Problem { line: problem.line.filter(|_| self.entries.is_some()), ..problem });
    }

    /// Like [`Table::get`], but reports a missing key.
    pub fn require(&mut self, key: &'static str, example: &str) -> Option<Item<'a>> {
        self.get(key)
            .or_else(|| self.error(format!("{key} is missing; add a line such as {key} = {example}")))
    }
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

/// Names the closest of `known` if `word` looks like a slip of the pen, and else all of them.
pub fn suggest<'a>(word: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let distance = |candidate: &&str| strsim::damerau_levenshtein(&excerpt(word).to_lowercase(), candidate);
    match known.clone().min_by_key(distance) {
        Some(closest) if distance(&closest) <= 2.min(closest.len() / 2) => {
            format!("did you mean \"{closest}\"?")
        }
        Some(_) => format!("use one of {}", known.collect::<Vec<_>>().join(", ")),
        None => "there is none to choose from".into(),
    }
}

pub fn choose<T: Copy>(word: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
    let names = || choices.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", ");
    found.map(|&(_, choice)| choice).ok_or_else(|| format!("use one of {}", names()))
}

/// A value, or one element of an array, with its place in the file.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    document: &'a Document<'a>,
    key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Item<'a> {
    pub fn at(self) -> usize {
        self.value.span().start
    }

    fn source(self, span: Range<usize>) -> &'a str {
        self.document.text.get(span).unwrap_or_default()
    }

    fn problem(self, text: impl Display) -> Problem {
        let shown = match self.value.get_ref() {
            _ if self.key == "key" => self.key.into(),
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
