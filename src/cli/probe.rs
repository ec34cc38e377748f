//! `probe`: the health of all lists at once, each fault with its likely cause and remedy.

use std::{
    fmt::Write as _,
    io::{self, Write},
    process::ExitCode,
};

use futures_util::future::join_all;
use serde::Serialize;

use super::output::{self, CommandResult, report};
use crate::{
    config::{ConfigSource, list::servers::public_resolver, reader::suggest, section::resolv_conf},
    engine::Engine,
    health::{Diagnosis, Fault, ListState},
    policy::{ListId, list::List, zone::Zone},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The lists to probe, by name [default: all that are monitored]
    #[arg(value_name = "LIST")]
    lists: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct ProbeReport {
    lists: Vec<Row>,
    /// Set if the lists' faults point at the resolver.
    resolver: Option<String>,
}

#[derive(Serialize)]
struct Row {
    list: String,
    zone: String,
    state: &'static str,
    listed_point: String,
    clean_point: String,
    cause: Option<String>,
    remedy: Option<&'static str>,
}

pub async fn run(source: &ConfigSource, arguments: Arguments) -> CommandResult {
    let engine = Engine::new(source.load()?);
    if let (true, Err(warning)) = (engine.config.dns.servers.from_system, resolv_conf::read()) {
        report("warning", warning);
    }
    let lists = &engine.policy().lists;
    let chosen = match &arguments.lists[..] {
        [] => (0..lists.len()).collect(),
        names => names.iter().map(|name| find(lists, name)).collect::<Result<Vec<_>, _>>()?,
    };
    let probe = async |&id: &ListId| {
        if !lists[id].monitor && arguments.lists.is_empty() {
            return None;
        }
        let prober = engine.checker.prober(id)?;
        Some(prober.diagnose(prober.probe().await).await)
    };
    let diagnoses = join_all(chosen.iter().map(probe)).await;
    let states: Vec<_> = diagnoses.iter().flatten().map(|diagnosis| diagnosis.state).collect();
    // Lists with a key fail alike if the key is wrong.
    let all_have_keys = chosen.iter().filter_map(|&id| lists[id].source.zone()).all(Zone::is_keyed);
    let resolver = if all_have_keys { None } else { blame_resolver(&engine, &states) };
    let rows: Vec<_> =
        chosen.iter().zip(diagnoses).map(|(&id, diagnosis)| Row::new(&lists[id], diagnosis)).collect();
    let any_suspended = rows.iter().any(|row| row.state == "suspended");
    let report = ProbeReport { lists: rows, resolver };
    let text = if arguments.json { serde_json::to_string(&report)? + "\n" } else { report.text()? };
    io::stdout().write_all(text.as_bytes())?;
    Ok(if any_suspended { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn find(lists: &[List], name: &str) -> Result<ListId, String> {
    let found = lists.iter().position(|list| list.name.eq_ignore_ascii_case(name));
    let found =
        found.or_else(|| lists.iter().position(|list| list.source.to_string().eq_ignore_ascii_case(name)));
    let remedy = || suggest(name, lists.iter().map(|list| list.name.as_str()));
    found.ok_or_else(|| {
        format!("there is no list \"{}\"; {}", crate::config::reader::problems::excerpt(name), remedy())
    })
}

fn blame_resolver(engine: &Engine, states: &[ListState]) -> Option<String> {
    let faults: Vec<Fault> = states.iter().map(|state| state.fault()).collect::<Option<_>>()?;
    let [first, others @ ..] = &faults[..] else { return None };
    let describe = |server: &std::net::SocketAddr| match public_resolver(server.ip()) {
        Some(operator) => format!("{server}, {operator}'s public resolver"),
        None => server.to_string(),
    };
    let servers = engine.config.dns.servers.addresses.iter().map(describe).collect::<Vec<_>>().join("; ");
    (!others.is_empty() && others.iter().all(|&other| first.symptom.is_like(other.symptom))).then(|| {
        format!(
            "All lists fail in the same way, so the problem is most likely the resolver ({servers}). Set [dns] servers to a resolver that is running, does its own recursion, and does not change answers."
        )
    })
}

impl Row {
    fn new(list: &List, diagnosis: Option<Diagnosis>) -> Self {
        let (state, advice) = match &diagnosis {
            Some(diagnosis) => (Some(diagnosis.state), diagnosis.advice(&list.source)),
            None => {
                let state = ListState::if_dead(list);
                (state, state.and_then(ListState::fault).map(|fault| fault.advice(&list.source)))
            }
        };
        let findings = diagnosis.map(|diagnosis| diagnosis.findings);
        Self {
            list: list.name.clone(),
            zone: list.source.to_string(),
            state: state
                .map_or(if list.source.zone().is_some() { "unmonitored" } else { "local" }, ListState::name),
            listed_point: findings.map_or_else(|| "-".into(), |findings| findings.listed_point()),
            clean_point: findings.map_or_else(|| "-".into(), |findings| findings.clean_point()),
            remedy: advice.as_ref().map(|advice| advice.remedy),
            cause: advice.map(|advice| advice.cause),
        }
    }
}

impl ProbeReport {
    fn text(&self) -> Result<String, std::fmt::Error> {
        let cells = |row: &Row| {
            [&row.list, &row.zone, row.state, &row.listed_point, &row.clean_point].map(String::from)
        };
        let rows: Vec<_> = self.lists.iter().map(cells).collect();
        let mut text = output::table(["LIST", "ZONE", "STATE", "LISTED POINT", "CLEAN POINT"], &rows);
        let mut faults = Vec::<(Vec<&str>, _)>::new();
        for row in &self.lists {
            let Some(advice) = row.cause.as_ref().zip(row.remedy) else { continue };
            match faults.iter_mut().find(|(_, known)| *known == advice) {
                Some((lists, _)) => lists.push(&row.list),
                None => faults.push((vec![&row.list], advice)),
            }
        }
        for (lists, (cause, remedy)) in faults {
            writeln!(text, "\n{}: {cause}\n  Remedy: {remedy}", lists.join(", "))?;
        }
        self.resolver.iter().try_for_each(|blame| writeln!(text, "\n{blame}")).map(|()| text)
    }
}
