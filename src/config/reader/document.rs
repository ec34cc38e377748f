//! A TOML text, and the problems that have been found in it.

use std::{cell::RefCell, collections::HashMap, fmt::Display, path::Path};

use super::problems::{Problem, Problems, excerpt};

pub struct Document<'a> {
    file: &'a str,
    pub(super) text: &'a str,
    /// Where relative paths start.
    pub(super) folder: &'a Path,
    line_ends: Vec<usize>,
    pub(super) errors: RefCell<Vec<Problem>>,
    pub(super) warnings: RefCell<Vec<Problem>>,
    /// For each key that was asked for, the first table that takes it.
    pub(super) homes: RefCell<HashMap<&'static str, String>>,
    /// Unknown keys, which wait until it is known whether another table takes them.
    pub(super) strays: RefCell<Vec<(String, Problem)>>,
}

impl<'a> Document<'a> {
    pub(super) fn new(file: &'a str, text: &'a str, folder: &'a Path) -> Self {
        Self {
            file,
            text,
            folder,
            line_ends: text.match_indices('\n').map(|(at, _)| at).collect(),
            errors: <_>::default(),
            warnings: <_>::default(),
            homes: <_>::default(),
            strays: <_>::default(),
        }
    }

    /// The warnings, unless there are errors.
    pub(super) fn finish(self) -> Result<Vec<Problem>, Problems> {
        for (key, mut problem) in self.strays.take() {
            if let Some(title) = self.homes.borrow().get(key.as_str()) {
                problem.text += &format!(" (or move it under {title})");
            }
            self.errors.borrow_mut().push(problem);
        }
        let [errors, warnings] = [self.errors, self.warnings].map(|problems| {
            let mut problems = problems.into_inner();
            problems.sort();
            problems.dedup();
            problems
        });
        if errors.is_empty() { Ok(warnings) } else { Err(Problems(errors)) }
    }

    pub(super) fn line(&self, at: usize) -> usize {
        self.line_ends.partition_point(|&end| end < at) + 1
    }

    pub(super) fn problem(&self, at: usize, text: impl Display) -> Problem {
        Problem { file: self.file.into(), line: Some(self.line(at)), text: text.to_string() }
    }

    pub(super) fn syntax_problem(&self, error: &toml::de::Error) -> Problem {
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
