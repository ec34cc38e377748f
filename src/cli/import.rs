//! `import`: TOML on standard output, and whatever was not carried over on standard error.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use super::output::{CommandResult, report};
use crate::{
    foreign_config::files::File,
    import::{self, Imported, Kind},
};

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(ignore_case = true)]
    kind: Kind,
    /// The other program's configuration file or folder, or - for standard input
    path: PathBuf,
}

pub fn run(arguments: &Arguments) -> CommandResult {
    let Arguments { kind, path } = arguments;
    let path = if path.is_dir() { &path.join(kind.usual_file()) } else { path };
    let file = File::open(path).map_err(|problem| problem.to_string())?;
    let Imported { toml, notes } = import::import(*kind, &file);
    notes.iter().for_each(|note| report("note", note));
    io::stdout().write_all(toml.map_err(|problem| problem.to_string())?.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
