//! Other programs' files, and places in them.

use std::{
    fmt::Display,
    io,
    path::{Path, PathBuf},
    rc::Rc,
};

use crate::config::reader::{problems::Problem, text};

const MAX_MIB: u64 = 4;
/// Ends includes that go in circles, or fan out.
const MAX_INCLUDES: usize = 200;
/// For blocks, includes and expansions alike.
pub const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    file: Rc<str>,
    pub line: Option<usize>,
}

impl Place {
    pub fn problem(&self, text: impl Display) -> Problem {
        Problem { file: self.file.to_string(), line: self.line, text: text.to_string() }
    }

    /// Whether the file lies directly in a folder with one of these names.
    pub fn is_in(&self, folders: &[&str]) -> bool {
        self.file.rsplit('/').nth(1).is_some_and(|folder| folders.contains(&folder))
    }

    /// The file's own name and the line, for a comment.
    pub fn short(&self) -> String {
        let name = self.file.rsplit('/').next().unwrap_or_default();
        self.line.map_or_else(|| name.into(), |line| format!("{name}, line {line}"))
    }
}

pub struct File {
    pub name: Rc<str>,
    /// Absolute; `None` for standard input.
    pub path: Option<PathBuf>,
    pub text: String,
}

impl File {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, Problem> {
        let stdin = path == Path::new("-");
        let name = if stdin { "standard input".into() } else { path.display().to_string() };
        match if stdin { text::read_all(io::stdin(), MAX_MIB) } else { text::read_file(path, MAX_MIB) } {
            Ok(text) => {
                let path = if stdin { None } else { std::path::absolute(path).ok() };
                Ok(Self { name: name.into(), path, text })
            }
            Err(error) => Err(Problem { file: name, line: None, text: format!("cannot read it: {error}") }),
        }
    }

    pub fn folder(&self) -> Option<&Path> {
        self.path.as_deref()?.parent()
    }

    pub fn whole(&self) -> Place {
        Place { file: self.name.clone(), line: None }
    }

    pub fn at(&self, line: usize) -> Place {
        Place { file: self.name.clone(), line: Some(line) }
    }
}

/// Counts the files that one import includes.
#[derive(Default)]
pub struct Includes(usize);

impl Includes {
    /// `None` if there is no such file. `from` is the place that names it.
    pub fn open(&mut self, path: &Path, from: &Place) -> Result<Option<File>, Problem> {
        if !path.is_file() {
            return Ok(None);
        }
        self.0 += 1;
        if self.0 > MAX_INCLUDES {
            return Err(
                from.problem(format!("over {MAX_INCLUDES} files are included; does one include itself?"))
            );
        }
        File::open(path).map(Some)
    }
}
