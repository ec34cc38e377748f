//! `replay`: what the policy would have done with the mail in a log.

mod text;

use std::{
    fs::File,
    io::{self, IsTerminal, Read, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use super::output::{CommandResult, report};
use crate::{
    config::ConfigSource,
    engine::Engine,
    feeds::WaitFor,
    replay::{self, Cases, LineTally, LogReader, QueryPlan, RATE, ReplayReport},
};

const EXPECTED: &str = "it has no line of Postfix, Sendmail or this daemon; expected lines such as \
    \"Dec 20 06:50:09 mx postfix/smtpd[123]: 4F1A2C0B1: client=...\", from syslog, the journal or a container";

#[derive(clap::Args)]
pub struct Arguments {
    /// Logs of Postfix, Sendmail or this daemon, gzipped or not [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// How much of the log to use, counted back from its last line: such as 6h or 7d, or all
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = parse_since)]
    since: Since,
    /// The maximum number of queries to each DNS list
    #[arg(long, value_name = "N", default_value_t = 5000)]
    max_queries: usize,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy)]
struct Since(Option<Duration>);

fn parse_since(text: &str) -> Result<Since, String> {
    match text.to_lowercase().as_str() {
        "all" => Ok(Since(None)),
        text => humantime::parse_duration(text)
            .map(|time| Since(Some(time)))
            .map_err(|_| "write a time such as 6h or 7d, or all".into()),
    }
}

/// One line on a terminal, which the next replaces.
fn progress(text: &str) {
    if io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "\r\x1b[K{text}");
    }
}

pub async fn run(source: &ConfigSource, arguments: Arguments) -> CommandResult {
    if arguments.files.is_empty() && io::stdin().is_terminal() {
        return Err("name a log, such as /var/log/mail.log, or pipe one in".into());
    }
    let engine = Engine::new(source.load()?);
    let mut cases = Cases::new(engine.policy(), arguments.since.0);
    let tally = read(&arguments.files, &mut cases)?;
    let selection = cases.select(tally.latest);
    if tally.latest.is_none() && arguments.since.0.is_some() {
        report("note", "the log has no time stamps that can be read, so all of it is used");
    }
    if selection.has_both {
        report(
            "note",
            "the log has both the MTA's lines and this daemon's; only the MTA's are used, so that no mail counts twice",
        );
    }
    engine.feeds.load(WaitFor::Due).await.iter().for_each(|problem| report("warning", problem));
    let mut plan = replay::plan(&engine, &selection, arguments.max_queries).await;
    let planned = announce(&engine, &plan);
    let stored_answers = plan.ask(&engine, |done| progress(&format!("asked {done} of {planned}"))).await;
    progress("");
    let mut found = ReplayReport::new(&engine, &plan, tally);
    replay::judge(&engine, &selection, stored_answers, &mut found).await;
    let text = if arguments.json {
        serde_json::to_string(&found)? + "\n"
    } else {
        text::render(&found, engine.policy(), arguments.since.0)
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

/// It is an error if no file has a known line.
fn read(files: &[PathBuf], cases: &mut Cases<'_>) -> Result<LineTally, String> {
    let mut reader = LogReader::default();
    for path in files.iter().map(PathBuf::as_path).chain(files.is_empty().then_some(Path::new("-"))) {
        let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
        let input: Box<dyn Read> = if path == "-" {
            Box::new(io::stdin().lock())
        } else {
            Box::new(File::open(path).map_err(|error| format!("cannot read {name}: {error}"))?)
        };
        let before = reader.tally;
        let result = reader.read(
            input,
            |origin, message| cases.add(origin, message),
            |lines| progress(&format!("read {lines} lines")),
        );
        progress("");
        match (result, reader.tally.known > before.known) {
            (Ok(()), true) => {}
            (Ok(()), false) if reader.tally.all == before.all => {}
            (Ok(()), false) if files.len() > 1 => {
                report("warning", format!("{name} has no mail lines, and is left out"))
            }
            (Ok(()), false) => return Err(format!("{name}: {EXPECTED}")),
            (Err(error), true) => report("warning", format!("{name} is read only in part: {error}")),
            (Err(error), false) => return Err(format!("cannot read {name}: {error}")),
        }
    }
    let tally = reader.finish(|origin, message| cases.add(origin, message));
    if tally.known == 0 { Err(format!("the log cannot be used: {EXPECTED}")) } else { Ok(tally) }
}

/// Says what is about to be spent, and returns the sum.
fn announce(engine: &Engine, plan: &QueryPlan) -> usize {
    let lists = engine.policy().lists.iter().zip(&plan.lists).filter(|(_, questions)| questions.wanted() > 0);
    let counts: Vec<_> = lists
        .map(|(list, questions)| match (questions.planned(), questions.wanted()) {
            (planned, wanted) if planned < wanted => {
                format!("{} the newest {planned} of {wanted}", list.name)
            }
            (planned, _) => format!("{} {planned}", list.name),
        })
        .collect();
    let planned = || plan.lists.iter().map(|questions| questions.planned());
    let all = planned().sum();
    let seconds = planned().max().unwrap_or(0).div_ceil(RATE);
    if !counts.is_empty() {
        report(
            "note",
            format!("sending {all} queries and a few probes, in about {seconds} s: {}", counts.join(", ")),
        );
    }
    all
}
