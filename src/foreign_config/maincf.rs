//! main.cf's grammar, from postconf(5): logical lines, and the last definition wins.

use std::{collections::BTreeMap, path::PathBuf};

use super::{
    expand::expand,
    files::{File, Place},
};
use crate::config::reader::problems::{Problem, excerpt};

pub const USUAL_FOLDER: &str = "/etc/postfix";

/// The lines of a parameter, the first less its name.
struct Definition<'a>(Vec<(usize, &'a str)>);

impl Definition<'_> {
    fn value(&self) -> String {
        self.0.iter().map(|&(_, text)| text).collect::<String>().trim().into()
    }
}

pub struct MainCf<'a> {
    pub file: &'a File,
    definitions: BTreeMap<&'a str, Definition<'a>>,
    pub replaced: Vec<Replaced<'a>>,
}

/// A definition that a later one with another value replaces.
pub struct Replaced<'a> {
    pub name: &'a str,
    pub place: Place,
    /// Not yet expanded.
    pub value: String,
    pub later_line: usize,
}

/// A parameter's expanded value, or one word of it.
#[derive(Clone)]
pub struct Word {
    pub text: String,
    pub place: Place,
}

/// The items of a list, which commas and white space separate outside of braces.
pub fn items(value: &str) -> impl Iterator<Item = &str> {
    split_outside_braces(value, |c| c == ',' || c.is_whitespace())
}

pub fn split_outside_braces(value: &str, separates: fn(char) -> bool) -> impl Iterator<Item = &str> {
    let mut depth = 0usize;
    let texts = value.split(move |c: char| {
        depth = (depth + usize::from(c == '{')).saturating_sub((c == '}').into());
        depth == 0 && separates(c)
    });
    texts.filter(|text| !text.is_empty())
}

fn without_braces(text: &str) -> &str {
    text.strip_prefix('{').and_then(|text| text.strip_suffix('}')).unwrap_or(text).trim()
}

/// One item of a list of milters, less the settings that braces can give it.
pub fn milter_socket(item: &str) -> &str {
    items(without_braces(item)).next().unwrap_or_default()
}

/// The lines of a table that is written out in braces.
pub fn inline_lines(source: &str) -> Vec<String> {
    items(without_braces(source)).map(|line| without_braces(line).into()).collect()
}

/// Each with the numbers of its lines. Only a whole line is a comment, and it does not end a value.
pub fn logical_lines<'a>(file: &'a File, notes: &mut Vec<Problem>) -> Vec<Vec<(usize, &'a str)>> {
    let mut logical = Vec::<Vec<(usize, &str)>>::new();
    let is_content = |line: &str| line.trim_start().chars().next().is_some_and(|c| c != '#');
    for (line, number) in file.text.lines().zip(1..).filter(|(line, _)| is_content(line)) {
        match (line.starts_with(char::is_whitespace), logical.last_mut()) {
            (true, Some(lines)) => lines.push((number, line)),
            (true, None) => notes.push(
                file.at(number).problem("Postfix ignores this line, which is indented but continues nothing"),
            ),
            (false, _) => logical.push(vec![(number, line)]),
        }
    }
    logical
}

impl<'a> MainCf<'a> {
    pub fn parse(file: &'a File, notes: &mut Vec<Problem>) -> Result<Self, Problem> {
        let logical = logical_lines(file, notes);
        let mut replaced = Vec::new();
        let mut definitions = BTreeMap::<&str, Definition>::new();
        for mut lines in logical {
            let (number, first) = lines[0];
            let name = first.split(|c: char| c == '=' || c.is_whitespace()).next().unwrap_or_default();
            lines[0].1 = &first[name.len()..];
            let equals = if name.is_empty() {
                None
            } else {
                lines.iter_mut().find(|(_, text)| !text.trim().is_empty())
            };
            let missing = || {
                file.at(number).problem(format!(
                    "expected \"name = value\" at \"{}\"; a line that continues a value starts with a space",
                    excerpt(name)
                ))
            };
            let (_, text) = equals.ok_or_else(missing)?;
            *text = text.trim_start().strip_prefix('=').ok_or_else(missing)?;
            let definition = Definition(lines);
            if let Some(earlier) =
                definitions.get(name).filter(|earlier| earlier.value() != definition.value())
            {
                let place = file.at(earlier.0[0].0);
                replaced.push(Replaced { name, place, value: earlier.value(), later_line: number });
            }
            definitions.insert(name, definition);
        }
        Ok(Self { file, definitions, replaced })
    }

    /// Each parameter with its place.
    pub fn names(&self) -> impl Iterator<Item = (&'a str, Place)> {
        self.definitions.iter().map(|(&name, definition)| (name, self.file.at(definition.0[0].0)))
    }

    pub fn raw(&self, name: &str) -> Option<String> {
        let folder = || self.file.folder().map_or(USUAL_FOLDER.into(), |folder| folder.display().to_string());
        self.definitions
            .get(name)
            .map(Definition::value)
            .or_else(|| (name == "config_directory").then(folder))
    }

    pub fn get(&self, name: &str, notes: &mut Vec<Problem>) -> Result<Option<Word>, Problem> {
        let Some(definition) = self.definitions.get(name) else { return Ok(None) };
        let place = self.file.at(definition.0[0].0);
        let (text, unset) = expand(&definition.value(), &|name| self.raw(name))
            .map_err(|fault| place.problem(format!("{name}: {fault}")))?;
        for missing in unset {
            notes.push(place.problem(format!(
                "{name}: ${} is not set in this file, and is taken as empty",
                excerpt(&missing)
            )));
        }
        Ok(Some(Word { text: text.trim().into(), place }))
    }

    /// The [`items`] of a parameter, each with its place.
    pub fn words(&self, name: &str, notes: &mut Vec<Problem>) -> Result<Option<Vec<Word>>, Problem> {
        let Some(value) = self.get(name, notes)? else { return Ok(None) };
        // Words that came from the lines themselves are found there in order.
        let written = self.definitions[name].0.iter().flat_map(|&(number, text)| {
            crate::config::reader::text::words(text).map(move |word| (number, word))
        });
        let written = written.collect::<Vec<_>>();
        let mut next = 0;
        let word = |text: &str| {
            let found = written[next..]
                .iter()
                .take(100)
                .position(|&(_, word)| word == text)
                .inspect(|offset| next += offset + 1);
            Word {
                text: text.into(),
                place: found.map_or(value.place.clone(), |_| self.file.at(written[next - 1].0)),
            }
        };
        Ok(Some(items(&value.text).map(word).collect()))
    }

    /// A file that main.cf names. If main.cf was copied from its host, the file may lie beside it.
    pub fn locate(&self, path: &str) -> Option<PathBuf> {
        let beside = self.file.folder().zip(path.rsplit('/').next()).map(|(folder, name)| folder.join(name));
        let copied = self.file.folder().is_some_and(|folder| folder.as_os_str() != USUAL_FOLDER)
            && path.starts_with(USUAL_FOLDER);
        let mut candidates = [Some(PathBuf::from(path)).filter(|path| path.is_absolute()), beside];
        if copied {
            candidates.reverse();
        }
        candidates.into_iter().flatten().find(|path| path.is_file())
    }
}
