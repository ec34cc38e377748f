//! `presets`: the catalogue as a table, or one preset with its responses.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use super::output::{self, CommandResult};
use crate::{
    config::list::catalogue::{self, KnownList},
    policy::{codes::Code, list::AppliesTo, subject::Subject},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// Show this preset's responses and scores
    name: Option<String>,
}

pub fn run(arguments: &Arguments) -> CommandResult {
    let text = match &arguments.name {
        Some(name) => details(catalogue::preset(name)?),
        None => overview(),
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

fn key_use(entry: &KnownList) -> &'static str {
    match [entry.needs_key(), entry.takes_key()] {
        [true, _] => "required",
        [_, true] => "optional",
        _ => "-",
    }
}

fn subjects(entry: &KnownList) -> String {
    let names =
        |subjects: Vec<Subject>| subjects.into_iter().map(Subject::name).collect::<Vec<_>>().join(",");
    let logins = if entry.options.applies_to == Some(AppliesTo::Authenticated) { " (logins)" } else { "" };
    names(entry.options.subjects.map_or(vec![Subject::ClientIp], |subjects| subjects.iter().collect()))
        + logins
}

fn overview() -> String {
    let rows = catalogue::presets().map(|(preset, entry)| {
        [&preset.name, entry.zone_without_key(), key_use(entry), &subjects(entry), &preset.terms]
            .map(String::from)
    });
    let table = output::table(["PRESET", "ZONE", "KEY", "CHECK", "TERMS"], &rows.collect::<Vec<_>>());
    table + "\nUse one with preset = \"NAME\" under [[list]]. `dnsbl-milter presets NAME` shows its scores.\n"
}

fn details(entry: &KnownList) -> String {
    let join = |texts: Vec<String>| texts.join(" ");
    let mut facts =
        vec![(if entry.url().is_some() { "URL" } else { "Zone" }, entry.zone_without_key().to_string())];
    facts.extend((key_use(entry) == "optional").then(|| ("With a key", entry.zone_with_key().into())));
    facts.push(("Check", subjects(entry)));
    facts.extend(
        [("IPv4", entry.options.ipv4), ("IPv6", entry.options.ipv6)]
            .into_iter()
            .filter(|(_, on)| *on == Some(false))
            .map(|(family, _)| (family, "not asked".into())),
    );
    facts.push((
        "Refusals",
        join(entry.refusals().chain([&Code::common_refusals()]).map(ToString::to_string).collect()),
    ));
    facts.extend(
        entry
            .preset
            .iter()
            .flat_map(|preset| [("Lists", preset.about.clone()), ("Terms", preset.terms.clone())]),
    );
    let rows = entry.responses.iter().map(|response| {
        let mask = (response.matcher.mask != 0).then(|| format!("mask {}", response.matcher.mask));
        let answers = join(response.matcher.codes.iter().map(ToString::to_string).chain(mask).collect());
        [response.name.clone().unwrap_or_default(), answers, response.score.to_string()]
    });
    let facts: String =
        facts.iter().map(|(title, value)| format!("{:12}{value}\n", format!("{title}:"))).collect();
    format!("{facts}\n{}", output::table(["RESPONSE", "ANSWERS", "SCORE"], &rows.collect::<Vec<_>>()))
}
