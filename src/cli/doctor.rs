//! `doctor`: each finding as a sentence and the lines that fix it.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use super::output::{CommandResult, report};
use crate::{
    config::ConfigSource,
    doctor::{self, Level, Mta},
    engine::Engine,
    feeds::WaitFor,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Postfix's configuration folder [default: that of the installed MTA]
    #[arg(long, value_name = "DIR")]
    postfix: Option<PathBuf>,
    /// Sendmail's sendmail.cf
    #[arg(long, value_name = "FILE", conflicts_with = "postfix")]
    sendmail: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(source: &ConfigSource, arguments: Arguments) -> CommandResult {
    let given = arguments.postfix.map(Mta::Postfix).or(arguments.sendmail.map(Mta::Sendmail));
    let mta = given.map_or_else(Mta::installed, Ok)?;
    let engine = Engine::like_the_daemon(source.load()?).await;
    engine.config.warnings.iter().for_each(|warning| report("warning", warning));
    engine.feeds.load(WaitFor::Due).await.iter().for_each(|problem| report("warning", problem));
    let found = doctor::examine(&engine, &mta).await?;
    found.gaps.iter().for_each(|gap| report("note", gap));
    let text = match &found.findings[..] {
        _ if arguments.json => serde_json::to_string(&found)? + "\n",
        [] if found.gaps.is_empty() => {
            format!("All is well: {} asks this milter, the daemon answers, and the lists work.\n", mta.name())
        }
        [] => "No problem was found, but some things could not be checked.\n".into(),
        findings => findings.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"),
    };
    io::stdout().write_all(text.as_bytes())?;
    let has_error = found.findings.iter().any(|finding| finding.level == Level::Error);
    Ok(if has_error { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
