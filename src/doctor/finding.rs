//! What `doctor` found, in the shape of its JSON. Released field names and ids are there to stay.

use std::{fmt, path::Path};

use serde::Serialize;

use crate::{foreign_config::files::File, policy::Policy};

pub const EXEMPTIONS: &str = "exemptions";

/// The order in which findings should be fixed: first what protects good mail, then what makes this milter act,
/// and last what takes the MTA's own checks away.
const ORDER: [&str; 16] = [
    EXEMPTIONS,
    "mynetworks",
    "overridden",
    "not-answering",
    "not-attached",
    "milter-order",
    "early-submission",
    "proxy-filter",
    "cannot-reject",
    "named-twice",
    "second-pass",
    "list-fault",
    "postmaster",
    "dry-run",
    "old-checks",
    "held-mail",
];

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

    pub fn sort(&mut self) {
        self.findings.sort_by_key(|finding| (ORDER.iter().position(|&id| id == finding.id), finding.level));
    }

    /// Whether this milter could stop mail that the MTA spares from its own lists.
    pub fn lacks_exemptions(&self) -> bool {
        self.findings.iter().any(|finding| finding.id == EXEMPTIONS && finding.level == Level::Error)
    }

    /// The words that take the place of a remedy that attaches the milter, if that could bounce exempt mail.
    pub fn obstacle_to_attaching(&self, policy: &Policy) -> Option<String> {
        let words = "Do not attach it yet. Fix the finding exemptions first, or set dry_run = true under [policy] and reload.\n\
                     Then run doctor again.";
        (self.lacks_exemptions() && !policy.dry_run).then(|| words.into())
    }

    /// The sentence that says what must be done before the MTA's own checks go. Empty if this milter acts already.
    pub fn caution_before_removing(&self, policy: &Policy) -> &'static str {
        let is_idle = |finding: &Finding| matches!(finding.id, "not-attached" | "not-answering");
        if self.findings.iter().any(is_idle) {
            " Fix the findings above first, or no list will be asked."
        } else if policy.dry_run {
            " End the dry run first."
        } else {
            ""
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
