//! `validate`: loads the configuration as the daemon would, and sends no query.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use super::output::{CommandResult, report};
use crate::config::ConfigSource;

pub fn run(source: &ConfigSource) -> CommandResult {
    let config = source.load()?;
    config.warnings.iter().for_each(|warning| report("warning", warning));
    let count = |number: usize, noun: &str| format!("{number} {noun}{}", if number == 1 { "" } else { "s" });
    let lists = count(config.policy.lists.len(), "list");
    let rules = count(config.policy.access.len(), "access rule");
    writeln!(io::stdout(), "{source} is valid: {lists}, {rules}")?;
    Ok(ExitCode::SUCCESS)
}
