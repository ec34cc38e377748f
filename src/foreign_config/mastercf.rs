//! The services of master.cf, from master(5).

use super::{
    files::File,
    maincf::{logical_lines, split_outside_braces},
};
use crate::config::reader::problems::Problem;

#[derive(Clone)]
pub struct Service {
    pub name: String,
    /// `inet`, `unix` or `pass`.
    pub kind: String,
    /// `None` leaves it to the compatibility level.
    pub chroot: Option<bool>,
    pub command: String,
    /// The parameters that `-o` sets, not yet expanded.
    pub overrides: Vec<(String, String)>,
}

impl Service {
    pub fn is_same(&self, other: &Self) -> bool {
        self.name == other.name && self.kind == other.kind
    }

    pub fn raw(&self, name: &str) -> Option<&str> {
        self.overrides.iter().rfind(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }
}

pub fn read(file: &File, notes: &mut Vec<Problem>) -> Result<Vec<Service>, Problem> {
    let service = |lines: Vec<(usize, &str)>| {
        let text: String = lines.iter().map(|&(_, text)| text).collect();
        let [name, kind, _, _, chroot, _, _, command, arguments @ ..] = &words(&text)[..] else {
            return Err(file
                .at(lines[0].0)
                .problem("a service needs eight fields; a line that continues one starts with a space"));
        };
        Ok(Service {
            name: name.to_string(),
            kind: kind.to_string(),
            chroot: (*chroot != "-").then_some(*chroot == "y"),
            command: command.to_string(),
            overrides: overrides(arguments),
        })
    };
    logical_lines(file, notes).into_iter().map(service).collect()
}

/// White space separates them, outside of braces.
fn words(text: &str) -> Vec<&str> {
    split_outside_braces(text, char::is_whitespace).collect()
}

/// From `-o name=value`, `-oname=value` and `-o { name = value }`.
fn overrides(arguments: &[&str]) -> Vec<(String, String)> {
    let mut overrides = Vec::new();
    let mut rest = arguments.iter().copied();
    while let Some(argument) = rest.next() {
        let setting = if argument == "-o" { rest.next() } else { argument.strip_prefix("-o") };
        let setting = setting
            .map(|text| text.strip_prefix('{').and_then(|text| text.strip_suffix('}')).unwrap_or(text));
        if let Some((name, value)) = setting.and_then(|text| text.split_once('=')) {
            overrides.push((name.trim().into(), value.trim().into()));
        }
    }
    overrides
}
