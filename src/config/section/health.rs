//! The `[health]` table, and the keys of `[policy]` for the digest, which goes through the same mail server.

use std::{fmt, time::Duration};

use lettre::Address;

use crate::{
    config::reader::{DAY, Table, endpoint::parse_host_port},
    policy::name::host_name,
};

#[derive(Clone, Debug)]
pub struct HealthSettings {
    pub enabled: bool,
    pub interval: Duration,
    pub verify_age: Duration,
    pub grace: Duration,
    pub notify: NotifySettings,
}

/// Someone who gets notices or digests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operator {
    /// Without a domain. Every MTA takes that for its own postmaster (RFC 5321, section 4.5.1).
    Postmaster,
    Address(Address),
}

impl fmt::Display for Operator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Postmaster => f.write_str("postmaster"),
            Self::Address(address) => address.fmt(f),
        }
    }
}

#[derive(Clone, Debug)]
pub struct NotifySettings {
    /// Empty if nobody is to be told.
    pub to: Vec<Operator>,
    pub from: Option<Address>,
    pub host: String,
    pub port: u16,
}

impl HealthSettings {
    pub fn read(mut table: Table<'_>, is_watching: bool) -> Self {
        let (host, port) = table.parse("notify_server", parse_server).unwrap_or(("127.0.0.1".into(), 25));
        let settings = Self {
            enabled: table.boolean("enabled").unwrap_or(true),
            interval: table
                .duration("interval", Duration::from_millis(10)..=DAY * 7)
                .unwrap_or(Duration::from_mins(10)),
            verify_age: table.duration("verify_age", Duration::ZERO..=DAY * 7).unwrap_or(Duration::ZERO),
            grace: table.duration("grace", Duration::ZERO..=DAY * 365).unwrap_or(DAY),
            notify: NotifySettings {
                to: read_recipients(&mut table, "notify_email"),
                from: table.parse("notify_from", parse_address),
                host,
                port,
            },
        };
        if !settings.enabled && !is_watching && !settings.notify.to.is_empty() {
            table.warn("notify_email has no effect while enabled is false");
        }
        settings
    }
}

/// Each once.
fn read_recipients(table: &mut Table<'_>, key: &'static str) -> Vec<Operator> {
    let mut operators = Vec::new();
    for operator in table.each(key, parse_operator).into_iter().flatten().flatten() {
        if !operators.contains(&operator) {
            operators.push(operator);
        }
    }
    operators
}

/// An empty text stands for nobody.
fn parse_operator(text: &str) -> Result<Option<Operator>, String> {
    if text.is_empty() {
        return Ok(None);
    }
    if text.trim().eq_ignore_ascii_case("postmaster") {
        return Ok(Some(Operator::Postmaster));
    }
    let address = parse_address(text).map_err(|remedy| format!("{remedy}, or \"postmaster\" alone"))?;
    Ok(Some(Operator::Address(address)))
}

fn parse_address(text: &str) -> Result<Address, String> {
    text.trim().parse().map_err(|_| "write a mail address, such as \"postmaster@example.org\"".into())
}

fn parse_server(text: &str) -> Result<(String, u16), String> {
    if let Ok(address) = parse_host_port(text, Some(25)) {
        return Ok((address.ip().to_string(), address.port()));
    }
    let (host, port) = text.split_once(':').unwrap_or((text, "25"));
    host_name(host)
        .zip(port.parse().ok())
        .ok_or_else(|| "write a host and a port, such as \"127.0.0.1:25\"".into())
}

#[derive(Clone, Debug)]
pub struct DigestSettings {
    pub to: Vec<Operator>,
    pub interval: Duration,
}

impl DigestSettings {
    /// `None` if nobody is to be told.
    pub fn read(table: &mut Table<'_>) -> Option<Self> {
        let to = read_recipients(table, "quarantine_digest");
        let interval =
            table.duration("digest_interval", Duration::from_millis(100)..=DAY * 28).unwrap_or(DAY);
        (!to.is_empty()).then_some(Self { to, interval })
    }
}
