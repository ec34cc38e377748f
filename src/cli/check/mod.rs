//! `check`: plays one SMTP dialogue through the daemon's own checker, and explains the verdict.

mod text;

use std::{
    io::{self, Write},
    net::IpAddr,
    path::PathBuf,
    pin::pin,
    process::ExitCode,
};

use futures_util::{StreamExt, stream};

use super::output::{self, CommandResult};
use crate::{
    checker::{
        Mode,
        inquiry::{Inquiry, Message, parse_address, play},
    },
    config::{self, ConfigSource},
    engine::Engine,
    feeds::WaitFor,
    policy::{reply::printable, verdict::Verdict},
};

/// Addresses from standard input that are checked side by side.
const AT_ONCE: usize = 16;
const MAX_INPUT_MIB: u64 = 64;

#[derive(clap::Args)]
pub struct Arguments {
    /// The client's address, or - to read one a line from standard input
    #[arg(value_name = "IP", value_parser = parse_target)]
    target: Target,
    /// The name given with HELO or EHLO
    #[arg(long, value_name = "NAME")]
    helo: Option<String>,
    /// The address given with MAIL FROM
    #[arg(long, value_name = "ADDRESS", default_value = "", hide_default_value = true)]
    from: String,
    /// An address given with RCPT TO; may be repeated
    #[arg(long, value_name = "ADDRESS")]
    rcpt: Vec<String>,
    /// A file with the message, headers and body, or with what `postcat -q` prints
    #[arg(long, value_name = "FILE")]
    message: Option<PathBuf>,
    /// The client's forward-confirmed host name
    #[arg(long, value_name = "NAME")]
    client_name: Option<String>,
    /// The client's reverse name, confirmed or not [default: the client name]
    #[arg(long, value_name = "NAME")]
    client_ptr: Option<String>,
    /// The name that the client logged in with
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The trusted relay that the mail came through (relay= in the log). With --message, leave this out and give the relay's address as IP
    #[arg(long, value_name = "IP", value_parser = parse_address)]
    relay: Option<IpAddr>,
    /// Print one JSON object for each address
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy)]
enum Target {
    Address(IpAddr),
    StandardInput,
}

fn parse_target(text: &str) -> Result<Target, String> {
    if text == "-" { Ok(Target::StandardInput) } else { parse_address(text).map(Target::Address) }
}

pub async fn run(source: &ConfigSource, arguments: Arguments) -> CommandResult {
    let engine = Engine::like_the_daemon(source.load()?).await;
    let Arguments { target, helo, from, rcpt, message, client_name, client_ptr, user, relay, json } =
        arguments;
    let message = message.as_deref().map(Message::read).transpose()?;
    let inquiry = Inquiry { relay, helo, from, rcpt, client_name, client_ptr, user, message }.completed();
    inquiry.check_relay(engine.policy())?;
    if inquiry.from.is_empty() && engine.policy().lists.iter().any(|list| list.senders.is_some()) {
        output::report("note", "some lists are for certain senders only; without --from, the sender is <>");
    }
    engine
        .config
        .feeds
        .iter()
        .flat_map(|feed| feed.warnings())
        .for_each(|warning| output::report("warning", warning));
    engine.feeds.load(WaitFor::Due).await.iter().for_each(|problem| output::report("warning", problem));
    let addresses = match target {
        Target::Address(address) => vec![Ok(address)],
        Target::StandardInput => read_addresses()?,
    };
    let mut worst = 0;
    let mut all_read = true;
    let check = async |address: Result<IpAddr, String>| {
        Ok::<_, String>(play(&engine.checker, address?, &inquiry, Mode::Explain).await)
    };
    let mut reports = pin!(stream::iter(addresses).map(check).buffered(AT_ONCE).enumerate());
    while let Some((index, report)) = reports.next().await {
        let Ok(report) = report.inspect_err(|problem| output::report("error", problem)) else {
            all_read = false;
            continue;
        };
        if json {
            writeln!(io::stdout(), "{}", serde_json::to_string(&report)?)?
        } else {
            write!(io::stdout(), "{}{report}", if index > 0 { "\n" } else { "" })?
        }
        worst = worst.max(exit_code(report.verdict));
    }
    Ok(if all_read { worst.into() } else { ExitCode::FAILURE })
}

fn read_addresses() -> io::Result<Vec<Result<IpAddr, String>>> {
    let input = config::reader::text::read_all(io::stdin(), MAX_INPUT_MIB)?;
    let lines = input.lines().map(|line| line.split('#').next().unwrap_or_default().trim()).zip(1..);
    let parse = |(line, number): (&str, usize)| {
        parse_address(line)
            .map_err(|remedy| format!("standard input:{number}: \"{}\": {remedy}", printable(line, 100)))
    };
    Ok(lines.filter(|(line, _)| !line.is_empty()).map(parse).collect())
}

fn exit_code(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Continue => 0,
        Verdict::Quarantine => 3,
        Verdict::Reject => 4,
        Verdict::Tempfail => 5,
    }
}
