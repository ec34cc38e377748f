//! What commands print, and how they end.

use std::{
    error::Error,
    io::{self, Write},
    process::ExitCode,
};

pub type CommandResult = Result<ExitCode, Box<dyn Error>>;

pub fn report(level: &str, text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{level}: {text}");
}

/// Plain text in aligned columns.
pub fn table<const N: usize>(titles: [&str; N], rows: &[[String; N]]) -> String {
    let titles = titles.map(String::from);
    let lines = || [&titles].into_iter().chain(rows);
    let widths: [usize; N] =
        std::array::from_fn(|i| lines().map(|row| row[i].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    lines().map(line).collect()
}
