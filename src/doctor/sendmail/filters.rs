//! Which of Sendmail's ports ask this milter. Sendmail shows held mail to all its filters, so their order is free.

use super::cf::{Cf, REBUILD, field, names};
use crate::{
    config::{Config, reader::endpoint::Endpoint},
    doctor::{
        finding::{Level, Report},
        port, socket,
    },
    policy::ip,
};

const FILTER_NAME: &str = "dnsbl";

/// One line of `DAEMON_OPTIONS`.
struct Port<'a> {
    options: &'a str,
    number: Option<u16>,
    is_loopback: bool,
    is_submission: bool,
    /// Its `InputMailFilters=` field takes the place of the common list.
    has_own_filters: bool,
    filters: Vec<&'a str>,
}

impl<'a> Port<'a> {
    fn read(options: &'a str, common_filters: &'a str) -> Self {
        let number = field(options, 'P').map_or(Some(port::SMTP), port::number);
        let needs_login = field(options, 'M').is_some_and(|modifiers| modifiers.contains('a'));
        let address = field(options, 'A').and_then(ip::parse_literal);
        let own_filters = field(options, 'I');
        Self {
            options,
            number,
            is_loopback: address.is_some_and(|address| address.is_loopback()),
            is_submission: needs_login || number.is_some_and(port::is_submission),
            has_own_filters: own_filters.is_some(),
            filters: names(own_filters.unwrap_or(common_filters)).collect(),
        }
    }

    fn is_public_smtp(&self) -> bool {
        self.number == Some(port::SMTP) && !self.is_loopback && !self.is_submission
    }
}

struct Filters<'a> {
    cf: &'a Cf,
    config: &'a Config,
    /// The filters that lead to one of our sockets, by name.
    ours: Vec<(&'a str, Endpoint)>,
    ports: Vec<Port<'a>>,
}

pub fn examine(cf: &Cf, config: &Config, report: &mut Report) {
    let common = cf.options("InputMailFilters").last().unwrap_or_default();
    let mut ports: Vec<_> =
        cf.options("DaemonPortOptions").map(|options| Port::read(options, common)).collect();
    if ports.is_empty() {
        ports.push(Port::read("", common));
    }
    let filters = Filters { cf, config, ours: cf.our_filters(&config.milter.listen), ports };
    for port in &filters.ports {
        filters.examine_port(port, report);
    }
    for port in filters.detached_ports() {
        filters.report_detached(port, report);
    }
}

impl Filters<'_> {
    fn endpoint(&self, filter: &str) -> Option<&Endpoint> {
        self.ours.iter().find(|(name, _)| *name == filter).map(|(_, endpoint)| endpoint)
    }

    fn asks_us(&self, port: &Port<'_>) -> bool {
        port.filters.iter().any(|filter| self.endpoint(filter).is_some())
    }

    /// Each public port 25 must ask this milter. If there is none, any port that is not for users will do.
    fn detached_ports(&self) -> Vec<&Port<'_>> {
        let mut incoming: Vec<_> = self.ports.iter().filter(|port| port.is_public_smtp()).collect();
        if incoming.is_empty() {
            let likeliest = self.ports.iter().min_by_key(|port| (port.is_submission, !self.asks_us(port)));
            incoming.extend(likeliest);
        }
        incoming.retain(|port| !self.asks_us(port));
        incoming
    }

    fn examine_port(&self, port: &Port<'_>, report: &mut Report) {
        let endpoints: Vec<_> = port.filters.iter().filter_map(|filter| self.endpoint(filter)).collect();
        for endpoint in &endpoints {
            socket::examine(endpoint, self.cf.options("RunAsUser").last().unwrap_or("root"), report);
        }
        if endpoints.len() > 1 {
            self.report_named_twice(port, report);
        }
        if !endpoints.is_empty() && port.is_submission && self.config.policy.check_early {
            let text = format!(
                "Users log in on the port \"{}\", but check_early rejects a listed address before they can. Give that \
                 port InputMailFilters= with only the other filters, or set this under [policy] and reload:",
                port.options
            );
            report.add("early-submission", Level::Error, text, "check_early = false".into());
        }
    }

    fn report_named_twice(&self, port: &Port<'_>, report: &mut Report) {
        let text = "Sendmail names this milter more than once, so each message is judged and counted twice.";
        let remedy = if port.has_own_filters {
            format!("Keep one mention in InputMailFilters= of the port \"{}\".\n{REBUILD}.", port.options)
        } else {
            format!(
                "Keep one INPUT_MAIL_FILTER for it in sendmail.mc, and one mention in confINPUT_MAIL_FILTERS.\n{REBUILD}."
            )
        };
        report.add("named-twice", Level::Warning, text.into(), remedy);
    }

    fn report_detached(&self, port: &Port<'_>, report: &mut Report) {
        let start =
            format!("Sendmail's SMTP port does not ask this milter.{}", report.caution_before_attaching());
        let inherits = |port: &Port<'_>| port.is_submission && !port.has_own_filters;
        let locks_users_out = self.config.policy.check_early && self.ports.iter().any(inherits);
        let (text, remedy) = if let Some(obstacle) = report.obstacle_to_attaching(&self.config.policy) {
            (start, obstacle)
        } else if locks_users_out {
            let remedy = "With check_early, this milter would reject listed users before they log in.\n\
                          Turn check_early off, or give the submission port its own InputMailFilters=. Then run doctor again.";
            (start, remedy.into())
        } else if port.has_own_filters {
            let (name, definition) = self.filter();
            let define = definition.map(|line| format!("Define the filter in sendmail.mc: {line}\n"));
            let remedy = format!(
                "{}Add {name} to InputMailFilters= of the port \"{}\".\n{REBUILD}.",
                define.unwrap_or_default(),
                port.options
            );
            (start, remedy)
        } else {
            (format!("{start} Add this at the end of sendmail.mc. {REBUILD}:"), self.attaching_line(port))
        };
        report.add("not-attached", Level::Error, text, remedy);
    }

    /// `INPUT_MAIL_FILTER` adds a new filter to the common list by itself.
    fn attaching_line(&self, port: &Port<'_>) -> String {
        match self.filter() {
            (_, Some(definition)) => format!("INPUT_{definition}"),
            (name, None) => {
                let filters = [&port.filters[..], &[&name]].concat().join(", ");
                format!("define(`confINPUT_MAIL_FILTERS', `{filters}')dnl")
            }
        }
    }

    /// The name of our filter, and its definition if sendmail.cf has none yet.
    fn filter(&self) -> (String, Option<String>) {
        if let Some((name, _)) = self.ours.first() {
            return (name.to_string(), None);
        }
        let mut name = String::from(FILTER_NAME);
        while self.cf.has(&format!("X{name},")) {
            name += "2";
        }
        let socket = match &self.config.milter.listen[0] {
            Endpoint::Tcp(address) => {
                let address = socket::connectable(*address);
                let family = if address.is_ipv4() { "inet" } else { "inet6" };
                format!("{family}:{}@{}", address.port(), address.ip())
            }
            Endpoint::Unix(path) => format!("unix:{}", socket::resolved(path).display()),
        };
        let definition = format!("MAIL_FILTER(`{name}', `S={socket}, T=C:30s;S:30s;R:30s;E:5m')dnl");
        (name, Some(definition))
    }
}
