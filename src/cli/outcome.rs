//! How a command ends, and what it says on the side.

use std::{
    error::Error,
    io::{self, Write},
    process::ExitCode,
};

pub type Outcome = Result<ExitCode, Box<dyn Error>>;

pub fn report(level: &str, text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{level}: {text}");
}
