//! As much of m4 as it takes to find the features of a .mc file. Running m4 would run the file's commands.

use std::collections::HashMap;

use crate::{
    config::reader::problems::Problem,
    foreign_config::files::{File, Includes, MAX_DEPTH, Place},
    import::plan::Plan,
};

const MAX_ARGUMENT: usize = 4096;

pub struct Feature {
    pub place: Place,
    /// Its name first. Definitions are filled in, and all quotes are gone.
    pub arguments: Vec<String>,
    /// It follows a `#`, which is no comment in a .mc file.
    pub looks_disabled: bool,
}

impl Feature {
    pub fn argument(&self, index: usize) -> &str {
        self.arguments.get(index).map_or("", String::as_str)
    }
}

pub struct M4Reader<'a> {
    pub features: Vec<Feature>,
    definitions: HashMap<String, String>,
    includes: Includes,
    plan: &'a mut Plan,
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// The next name, quoted text or single character. `None` if a quote is not closed.
fn token(text: &str) -> Option<&str> {
    let mut depth = 0;
    let end = match text.chars().next()? {
        '`' => {
            1 + text.find(|c| {
                depth += i32::from(c == '`') - i32::from(c == '\'');
                depth == 0
            })?
        }
        c if is_in_name(c) => text.find(|c| !is_in_name(c)).unwrap_or(text.len()),
        c => c.len_utf8(),
    };
    Some(&text[..end])
}

fn to_line_end(text: &str) -> &str {
    text.split_inclusive('\n').next().unwrap_or_default()
}

/// The arguments in the brackets that `text` starts with, as written, and the length of it all.
fn arguments(text: &str) -> Option<(Vec<String>, usize)> {
    let mut arguments = Vec::new();
    let mut current = String::new();
    let mut at = 1;
    let mut depth = 1;
    while depth > 0 {
        let mut token = token(&text[at..])?;
        depth += i32::from(token == "(") - i32::from(token == ")");
        match (token, depth) {
            (")", 0) | (",", 1) => arguments.push(std::mem::take(&mut current).trim().to_string()),
            ("dnl", _) => token = to_line_end(&text[at..]),
            _ => current += token,
        }
        at += token.len();
    }
    Some((arguments, at))
}

fn unquoted(text: &str) -> &str {
    match text.strip_prefix('`') {
        Some(rest) if token(text) == Some(text) => &rest[..rest.len() - 1],
        _ => text,
    }
}

impl<'a> M4Reader<'a> {
    pub fn new(plan: &'a mut Plan) -> Self {
        Self { features: Vec::new(), definitions: HashMap::new(), includes: Includes::default(), plan }
    }

    /// `text` is a part of `file` that starts on `line`.
    pub fn read(&mut self, file: &File, text: &str, mut line: usize, depth: usize) -> Result<(), Problem> {
        let mut rest = text;
        let mut after_hash = false;
        while !rest.is_empty() {
            let place = file.at(line);
            let unclosed = || place.problem("a quote or a bracket is not closed; m4 quotes `like this'");
            let word = token(rest).ok_or_else(unclosed)?;
            let mut length = word.len();
            match word {
                _ if depth > MAX_DEPTH => {
                    return Err(place.problem("this nests too far; does a file include itself?"));
                }
                "dnl" => length = to_line_end(rest).len(),
                // In the preamble that most files have, # is still a comment and its quotes do not count.
                "#" if !to_line_end(rest).contains("FEATURE(") => length = to_line_end(rest).len(),
                "#" => after_hash = true,
                "FEATURE" | "define" | "undefine" | "include" | "sinclude" | "ifdef" | "ifelse"
                    if rest[length..].starts_with('(') =>
                {
                    let (arguments, used) = arguments(&rest[length..]).ok_or_else(unclosed)?;
                    length += used;
                    self.call(word, &arguments, file, &place, after_hash, depth)?;
                }
                _ => {}
            }
            let lines = rest[..length].matches('\n').count();
            (line, rest, after_hash) = (line + lines, &rest[length..], after_hash && lines == 0);
        }
        Ok(())
    }

    fn call(
        &mut self,
        name: &str,
        arguments: &[String],
        file: &File,
        place: &Place,
        after_hash: bool,
        depth: usize,
    ) -> Result<(), Problem> {
        let argument = |index: usize| arguments.get(index).map_or("", |text| unquoted(text));
        match name {
            "FEATURE" => {
                let arguments = arguments.iter().map(|text| self.expanded(text)).collect();
                self.features.push(Feature { place: place.clone(), arguments, looks_disabled: after_hash });
            }
            "define" => drop(self.definitions.insert(argument(0).into(), self.expanded(argument(1)))),
            "undefine" => drop(self.definitions.remove(argument(0))),
            "ifdef" => {
                let branch = argument(if self.definitions.contains_key(argument(0)) { 1 } else { 2 });
                self.read(file, branch, place.line.unwrap_or(1), depth + 1)?;
            }
            "ifelse" if arguments.iter().any(|text| text.contains("bl") && text.contains("FEATURE(")) => {
                self.plan.note(place, "the features inside ifelse are not carried over: it is not evaluated");
            }
            "ifelse" => {}
            // Sendmail's own macros.
            _ if argument(0).ends_with("/cf.m4") => {}
            _ => {
                let path = file.folder().unwrap_or(".".as_ref()).join(self.expanded(argument(0)));
                match self.includes.open(&path, place)? {
                    Some(included) => self.read(&included, &included.text, 1, depth + 1)?,
                    None if name == "sinclude" => {}
                    None => self.plan.note(
                        place,
                        format!(
                            "{} is not carried over: it is no file that can be read here",
                            path.display()
                        ),
                    ),
                }
            }
        }
        Ok(())
    }

    fn expanded(&self, text: &str) -> String {
        let mut expanded = String::new();
        let mut rest = text;
        while expanded.len() < MAX_ARGUMENT
            && let Some(c) = rest.chars().next()
        {
            let word = if c == '`' { "`" } else { token(rest).unwrap_or(rest) };
            rest = &rest[word.len()..];
            if !matches!(word, "`" | "'") {
                expanded += self.definitions.get(word).map_or(word, String::as_str);
            }
        }
        expanded.trim().into()
    }
}
