//! Errors and warnings about a file, each with its line.

use std::fmt;

use super::key_hiding::{hide_keys, without_url_secrets};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub file: String,
    pub line: Option<usize>,
    pub text: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        let text: String = self.text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
        write!(f, ": {}", hide_keys(&text))
    }
}

/// Everything that is wrong with a configuration, one problem a line.
#[derive(Debug)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    const MOST_SHOWN: usize = 50;
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<_> = self.0.iter().take(Self::MOST_SHOWN).map(Problem::to_string).collect();
        if self.0.len() > Self::MOST_SHOWN {
            lines.push(format!("and {} more", self.0.len() - Self::MOST_SHOWN));
        }
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Problems {}

/// `text`, cut short if it is too long to quote in a message.
pub fn excerpt(text: &str) -> String {
    let text = hide_keys(&without_url_secrets(text));
    match text.char_indices().nth(100) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}
