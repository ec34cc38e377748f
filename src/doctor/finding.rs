//! What `doctor` found, in the shape of its JSON. Released field names and ids are there to stay.

use std::{fmt, path::Path};

use serde::Serialize;

use crate::peer::files::File;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warning,
}

#[derive(PartialEq, Serialize)]
pub struct Finding {
    pub id: &'static str,
    pub level: Level,
    pub text: String,
    /// One of: a command, which starts with `sudo`; lines for the file that `text` names; or, where no edit is
    /// certainly safe, the setting and what to decide about it.
    pub remedy: String,
}

#[derive(Default, Serialize)]
pub struct Report {
    pub findings: Vec<Finding>,
    /// What could not be checked.
    #[serde(skip)]
    pub gaps: Vec<String>,
}

impl Report {
    pub fn add(&mut self, id: &'static str, level: Level, text: String, remedy: String) {
        let finding = Finding { id, level, text, remedy };
        if !self.findings.contains(&finding) {
            self.findings.push(finding);
        }
    }

    /// For the text of a remedy that attaches the milter, and would so expose the MTA's own networks to the lists.
    pub fn caution_before_attaching(&self) -> &'static str {
        if self.findings.iter().any(|finding| finding.id == "mynetworks") {
            " Fix the finding mynetworks first."
        } else {
            ""
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = if self.level == Level::Error { "error" } else { "warning" };
        writeln!(f, "{level} ({}): {}\n", self.id, self.text)?;
        self.remedy.lines().try_for_each(|line| writeln!(f, "    {line}"))
    }
}

/// `text` as one word of a shell command.
pub fn quoted(text: &str) -> String {
    let is_plain =
        !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:=,".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// One of the MTA's files, or why it cannot be read.
pub fn open(path: &Path) -> Result<File, String> {
    let is_denied =
        std::fs::File::open(path).is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied);
    File::open(path)
        .map_err(|problem| format!("{problem}{}", if is_denied { "; run doctor as root" } else { "" }))
}
