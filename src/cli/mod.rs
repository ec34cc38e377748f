//! The command line: arguments and exit codes. Each command has its own file.

mod check;
mod completions;
mod doctor;
mod import;
mod output;
mod presets;
mod probe;
mod reload;
mod replay;
mod serve;
mod systemd;
mod validate;

use std::{ffi::OsString, io, path::PathBuf, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};

use crate::config::ConfigSource;
use output::{CommandResult, report};

/// Scores SMTP clients by DNS block and allow lists, for Postfix and Sendmail.
///
/// Without a command, it runs the milter in the foreground.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The configuration file [default: /etc/dnsbl-milter/config.toml, or the built-in configuration if that file is missing]
    #[arg(short, long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Show the verdict for a client, with every query, answer, response and score
    #[command(
        after_help = "Exit status: 0 continue, 3 quarantine, 4 reject, 5 tempfail, 1 error, 2 wrong usage."
    )]
    Check(check::Arguments),
    /// Report errors in the configuration, and warn of unsafe settings
    Validate,
    /// Check the MTA, the daemon and the lists, and show how to fix each problem; exits with 1 on an error
    Doctor(doctor::Arguments),
    /// Show what the policy would have done with the mail in a log
    Replay(replay::Arguments),
    /// Test whether each list works; exits with 1 if a list would be suspended
    Probe(probe::Arguments),
    /// Show the catalogue of known lists
    Presets(presets::Arguments),
    /// Convert the list settings of another program, and print them as a configuration
    Import(import::Arguments),
    /// Print a completion script for a shell
    Completions(completions::Arguments),
}

/// Runs the `dnsbl-milter` program with `arguments`, the first of which is its name.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments,
        Err(usage) => {
            let _ = usage.print();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    let source = ConfigSource::choose(arguments.config);
    let outcome = match arguments.command {
        None => block_on(serve::run(source)),
        Some(Command::Check(arguments)) => block_on(check::run(&source, arguments)),
        Some(Command::Validate) => validate::run(&source),
        Some(Command::Doctor(arguments)) => block_on(doctor::run(&source, arguments)),
        Some(Command::Replay(arguments)) => block_on(replay::run(&source, arguments)),
        Some(Command::Probe(arguments)) => block_on(probe::run(&source, arguments)),
        Some(Command::Presets(arguments)) => presets::run(&arguments),
        Some(Command::Import(arguments)) => import::run(&arguments),
        Some(Command::Completions(arguments)) => completions::run(&arguments, Arguments::command()),
    };
    outcome.unwrap_or_else(|error| {
        // A reader such as `head` that has seen enough needs no complaint.
        if error.downcast_ref::<io::Error>().is_none_or(|error| error.kind() != io::ErrorKind::BrokenPipe) {
            error.to_string().lines().for_each(|line| report("error", line));
        }
        ExitCode::FAILURE
    })
}

/// One thread serves all connections: hand-overs between threads would cost more than the work itself.
fn block_on(command: impl Future<Output = CommandResult>) -> CommandResult {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_background();
    outcome
}
