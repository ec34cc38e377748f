//! Users' text: its encoding, its problems, and typed access to TOML that collects every problem instead of
//! stopping at the first.
//!
//! A getter reports a bad value and returns `None`, so callers go on with the default. A key that
//! nobody asked for is reported when its [`Table`] is dropped.

mod choice;
mod document;
pub mod endpoint;
mod item;
pub mod key_hiding;
pub mod problems;
pub mod secret;
mod table;
pub mod text;

use std::path::Path;

pub use choice::{choose, suggest};
use document::Document;
pub use item::Item;
use problems::{Problem, Problems};
pub use table::{DAY, Table, is_setting};
use toml::de::DeTable;

const LEGACY_ENCODING: &str =
    "this line is not UTF-8, so the file seems to be in a legacy encoding such as Latin-1; save it as UTF-8";

/// Runs `read` on the top-level table, and returns its result with the warnings.
pub fn read_toml<T>(
    file: &str,
    text: &str,
    folder: &Path,
    read: impl FnOnce(Table<'_>) -> T,
) -> Result<(T, Vec<Problem>), Problems> {
    let document = Document::new(file, text, folder);
    let legacy = text.find(char::REPLACEMENT_CHARACTER).map(|at| document.problem(at, LEGACY_ENCODING));
    let with_cause = |problems: Vec<Problem>| Problems(legacy.iter().cloned().chain(problems).collect());
    let (root, syntax_errors) = DeTable::parse_recoverable(text);
    if !syntax_errors.is_empty() {
        let mut problems: Vec<_> = syntax_errors.iter().map(|error| document.syntax_problem(error)).collect();
        problems.sort_by_key(|problem| problem.line);
        problems.dedup_by_key(|problem| problem.line);
        return Err(with_cause(problems));
    }
    let value = read(Table::new(&document, "the top level".into(), Some(root.get_ref()), 0));
    let warnings = document.finish().map_err(|errors| with_cause(errors.0))?;
    Ok((value, with_cause(warnings).0))
}
