//! Typed access to a TOML document that collects every problem instead of stopping at the first.
//!
//! A getter reports a bad value and returns `None`, so callers go on with the default. A key that
//! nobody asked for is reported when its [`Table`] is dropped.

mod item;
mod table;

use std::{cell::RefCell, collections::HashMap, fmt::Display, path::Path};

pub use item::Item;
pub use table::Table;
use toml::de::DeTable;

use super::problems::{Problem, Problems, excerpt};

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
