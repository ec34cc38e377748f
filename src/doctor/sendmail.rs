//! What sendmail.cf says. The remedies are for the .mc file that it is made from.

use std::{fs, path::Path};

use super::{
    finding::{Level, Report, open, quoted},
    held, networks, socket,
};
use crate::{
    config::{Config, reader::endpoint::Endpoint},
    policy::networks::{Span, parse_partial, span},
};

const REBUILD: &str = "then rebuild sendmail.cf and restart Sendmail";
const SUBMISSION: [&str; 5] = ["submission", "587", "submissions", "smtps", "465"];

/// The lines of a sendmail.cf, with their continuations.
struct Cf(Vec<String>);

impl Cf {
    fn starting<'a>(&'a self, start: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(move |line| line.strip_prefix(start))
    }

    fn options<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let settings = self.starting("O ").filter_map(|setting| setting.split_once('='));
        settings
            .filter(move |(known, _)| known.trim().eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    /// The filters that lead to one of `ours`, by name.
    fn our_filters(&self, ours: &[Endpoint]) -> Vec<(&str, Endpoint)> {
        let filter = |line| {
            let endpoint = match field(line, 'S')?.split_once(':') {
                Some(("inet" | "inet6", address)) => {
                    address.split_once('@').and_then(|(port, host)| socket::find_tcp(ours, host, port))
                }
                Some((_, path)) => socket::find_unix(ours, Path::new(path)),
                None => socket::find_unix(ours, Path::new(field(line, 'S')?)),
            };
            Some((line.split(',').next()?.trim(), endpoint?))
        };
        self.starting("X").filter_map(filter).collect()
    }

    /// Class R, and the entries of the access table's source that relay.
    fn relayed_networks(&self) -> Vec<Span> {
        let read = |line: &str| {
            let path = line.split_whitespace().find(|word| word.starts_with('/'))?;
            fs::read_to_string(path.trim_end_matches(".db")).ok()
        };
        let inline = self.starting("CR").chain(self.starting("C{R}")).map(String::from);
        let class: Vec<_> =
            inline.chain(self.starting("FR").chain(self.starting("F{R}")).filter_map(read)).collect();
        let access = self.starting("Kaccess ").find_map(read).unwrap_or_default();
        let relays = access.lines().filter_map(|line| {
            let (key, value) = line.split_once(char::is_whitespace)?;
            value.trim().eq_ignore_ascii_case("RELAY").then(|| key.strip_prefix("Connect:").unwrap_or(key))
        });
        let in_class = class.iter().flat_map(|text| text.lines()).filter(|line| !line.starts_with('#'));
        let words = in_class.flat_map(str::split_whitespace).chain(relays);
        words.filter_map(|word| parse_partial(word.trim_start_matches("IPv6:"))).map(span).collect()
    }
}

/// Sendmail knows the fields of `name=value, ...` by their first letters.
fn field(fields: &str, letter: char) -> Option<&str> {
    let mut pairs = fields.split(',').filter_map(|field| field.split_once('='));
    pairs.find(|(name, _)| name.trim().starts_with(letter)).map(|(_, value)| value.trim())
}

fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ';', ' ']).filter(|name| !name.is_empty())
}

pub fn examine(given: &Path, config: &Config, report: &mut Report) -> Result<(), String> {
    let path = if given.is_dir() { &given.join("sendmail.cf") } else { given };
    let text = open(path)?.text.replace("\n\t", " ").replace("\n ", " ");
    let cf = Cf(text.lines().map(String::from).collect());
    if cf
        .starting("FEATURE(")
        .chain(cf.starting("INPUT_MAIL_FILTER("))
        .chain(cf.starting("divert("))
        .next()
        .is_some()
    {
        return Err(format!("{} is a .mc file; give the sendmail.cf that is made from it", path.display()));
    }
    examine_filters(&cf, config, report);
    if cf.starting("Kdnsbl ").chain(cf.starting("Kednsbl ")).next().is_some() {
        let text = format!(
            "Sendmail still asks lists itself, where a broken list bounces mail and our allow lists cannot help. \
             Carry them over with `dnsbl-milter import sendmail`, run this, {REBUILD}:"
        );
        let mc = quoted(&path.with_extension("mc").to_string_lossy());
        report.add(
            "old-checks",
            Level::Warning,
            text,
            format!("sudo sed -i -E 's/^FEATURE\\(.?(dnsbl|enhdnsbl|rhsbl)/dnl &/' {mc}"),
        );
    }
    networks::examine(
        cf.relayed_networks(),
        "Sendmail's relay domains and access table",
        &config.policy,
        report,
    );
    if let Some(queue) =
        cf.options("QueueDirectory").last().map(|queue| Path::new(queue.trim_end_matches('*')))
    {
        let release = format!(
            "sudo find {} -name 'hf*' {} -printf '%f\\n' | cut -c3- | xargs -I ID sudo sendmail -qQ -qIID -Q",
            quoted(&queue.to_string_lossy()),
            held::OLDER_THAN_A_WEEK
        );
        held::examine(queue, "hf", "mailq -qQ", release, report);
    }
    Ok(())
}

fn examine_filters(cf: &Cf, config: &Config, report: &mut Report) {
    let ours = cf.our_filters(&config.milter.listen);
    let global = cf.options("InputMailFilters").last().unwrap_or_default();
    let mut ports: Vec<_> = cf.options("DaemonPortOptions").collect();
    if ports.is_empty() {
        ports.push("");
    }
    let mut is_attached = false;
    for port in ports {
        let filters = field(port, 'I').unwrap_or(global);
        let Some((name, endpoint)) = ours.iter().find(|(ours, _)| names(filters).any(|name| name == *ours))
        else {
            continue;
        };
        socket::examine(endpoint, cf.options("RunAsUser").last().unwrap_or("root"), report);
        let needs_login = field(port, 'M').is_some_and(|modifiers| modifiers.contains('a'));
        if !needs_login && !field(port, 'P').is_some_and(|number| SUBMISSION.contains(&number)) {
            is_attached = true;
        } else if config.policy.check_early {
            let text = format!(
                "Users log in on the port \"{port}\", but check_early rejects a listed address before they can. Give that port \
                 InputMailFilters= without {name}, or put this under [policy] and reload:"
            );
            report.add("early-submission", Level::Error, text, "check_early = false".into());
        }
    }
    if is_attached {
        return;
    }
    let socket = match &config.milter.listen[0] {
        Endpoint::Tcp(address) => {
            let address = socket::connectable(*address);
            format!(
                "{}:{}@{}",
                if address.is_ipv4() { "inet" } else { "inet6" },
                address.port(),
                address.ip()
            )
        }
        Endpoint::Unix(path) => format!("unix:{}", socket::resolved(path).display()),
    };
    let remedy = match ours.first() {
        Some((name, _)) => format!(
            "define(`confINPUT_MAIL_FILTERS', `{}')dnl",
            [*name]
                .into_iter()
                .chain(names(global).filter(|other| other != name))
                .collect::<Vec<_>>()
                .join(", ")
        ),
        None => format!("INPUT_MAIL_FILTER(`dnsbl', `S={socket}, T=C:30s;S:30s;R:30s;E:5m')dnl"),
    };
    let text = format!(
        "Sendmail's SMTP port uses no filter on one of our sockets. Add this to sendmail.mc, {REBUILD}:"
    );
    report.add("not-attached", Level::Error, text, remedy);
}
