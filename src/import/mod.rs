//! Other systems' settings, turned into a configuration that gives the same verdicts.
//!
//! Each importer fills a [`Plan`], and notes whatever it leaves out or cannot match. The plan deals with
//! keys and dead zones, and writes the TOML.

mod fold;
mod maddy;
mod nauthilus;
mod plan;
mod postfix;
mod render;
mod rspamd;
mod secrets;
mod sendmail;
#[cfg(test)]
mod tests;
mod tree;

use std::path::Path;

use crate::{
    config::{Config, reader::problems::Problem},
    foreign_config::files::File,
};
use plan::Plan;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// main.cf, or the output of postconf -n
    Postfix,
    /// maddy.conf, or its dnsbl block alone
    Maddy,
    /// rbl.conf, with the weights and actions that lie near it
    Rspamd,
    /// nauthilus.yml
    Nauthilus,
    /// sendmail.mc
    Sendmail,
}

impl Kind {
    fn name(self) -> &'static str {
        ["Postfix", "maddy", "rspamd", "Nauthilus", "Sendmail"][self as usize]
    }

    fn where_lists_are(self) -> &'static str {
        match self {
            Self::Postfix => "looked for postscreen_dnsbl_sites, and for list checks in smtpd's restrictions",
            Self::Maddy => "looked for a dnsbl module",
            Self::Rspamd => "looked for rules with an rbl, as in modules.d/rbl.conf",
            Self::Nauthilus => "looked for lists under realtime_blackhole_lists and auth.controls.rbl",
            Self::Sendmail => "looked for the features dnsbl, enhdnsbl and rhsbl, as in sendmail.mc",
        }
    }

    /// The file with the lists, within the system's folder.
    pub fn usual_file(self) -> &'static str {
        ["main.cf", "maddy.conf", "modules.d/rbl.conf", "nauthilus.yml", "sendmail.mc"][self as usize]
    }
}

/// Nothing in it shows a key.
pub struct Imported {
    pub toml: Result<String, Problem>,
    /// What was not carried over, or behaves differently.
    pub notes: Vec<Problem>,
}

pub fn import(kind: Kind, file: &File) -> Imported {
    let mut plan = Plan::default();
    plan.is_for_mta = matches!(kind, Kind::Postfix | Kind::Sendmail);
    let read = match kind {
        Kind::Postfix => postfix::read(file, &mut plan),
        Kind::Maddy => maddy::read(file, &mut plan),
        Kind::Rspamd => rspamd::read(file, &mut plan),
        Kind::Nauthilus => nauthilus::read(file, &mut plan),
        Kind::Sendmail => sendmail::read(file, &mut plan),
    };
    plan.take_out_reused_keys();
    let toml = read.and_then(|()| finish(kind, file, &plan));
    plan.notes.sort_by(|a, b| {
        (a.file != *file.name, &a.file, a.line).cmp(&(b.file != *file.name, &b.file, b.line))
    });
    plan.notes.dedup();
    let hide = |problem: Problem| Problem { text: plan.secrets.hide(&problem.text), ..problem };
    Imported {
        toml: toml.map(|toml| plan.secrets.hide(&toml)).map_err(hide),
        notes: fold::fold(plan.notes.iter().cloned().map(hide).collect()),
    }
}

fn finish(kind: Kind, file: &File, plan: &Plan) -> Result<String, Problem> {
    if plan.lists.is_empty() {
        return Err(file
            .whole()
            .problem(format!("found no DNS lists that can be carried over; {}", kind.where_lists_are())));
    }
    let toml = render::toml(kind.name(), plan);
    // The keys are not in this environment yet, so the trial has stand-ins.
    match Config::parse("the result", &toml.replace("\nkey_env = ", "\nkey = 'k' # "), Path::new(""), &[]) {
        Ok(_) => Ok(toml),
        Err(problems) => {
            Err(file.whole().problem(format!("its settings cannot be expressed: {}", problems.0[0].text)))
        }
    }
}
