//! `completions`: a script that teaches a shell the commands and flags.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap_complete::Shell;

use super::output::CommandResult;

#[derive(clap::Args)]
pub struct Arguments {
    shell: Shell,
}

pub fn run(arguments: &Arguments, mut program: clap::Command) -> CommandResult {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut program, env!("CARGO_PKG_NAME"), &mut script);
    // clap_complete's script for bash spells the hyphen of our name in two ways, and so finds no subcommand.
    let script = String::from_utf8(script)?.replace("dnsbl__subcmd__milter", "dnsbl__milter");
    io::stdout().write_all(script.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
