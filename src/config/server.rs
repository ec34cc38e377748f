//! The tables that set up the daemon itself: `[milter]`, `[http]`, `[dns]` and `[log]`.

use std::{
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use nix::unistd::Group;
use tracing::level_filters::LevelFilter;

use super::{
    endpoint::{Endpoint, parse_host_port},
    lint,
    reader::{Item, Table},
    resolv_conf,
};

pub const DAY: Duration = Duration::from_hours(24);

const fn local(port: u16) -> SocketAddr {
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), port)
}

#[derive(Clone, Debug)]
pub struct MilterSettings {
    pub listen: Vec<Endpoint>,
    pub socket_mode: u32,
    pub socket_group: Option<u32>,
    pub max_connections: usize,
    pub idle_timeout: Duration,
    pub drain_timeout: Duration,
}

impl MilterSettings {
    pub fn read(mut table: Table<'_>) -> Self {
        let listen = table.get("listen").map(|item| {
            let resolve = |endpoint| match endpoint {
                Endpoint::Unix(path) => Endpoint::Unix(item.resolve(&path.to_string_lossy())),
                tcp => tcp,
            };
            item.some(|text| Endpoint::parse(text).map(resolve))
        });
        Self {
            listen: listen.unwrap_or_else(|| vec![Endpoint::Tcp(local(8898))]),
            socket_mode: table.parse("socket_mode", parse_mode).unwrap_or(0o660),
            socket_group: table.parse("socket_group", parse_group),
            max_connections: table.number("max_connections", 1..=1_000_000).unwrap_or(10_000),
            idle_timeout: table
                .duration("idle_timeout", Duration::from_millis(100)..=DAY)
                .unwrap_or(Duration::from_hours(2)),
            drain_timeout: table
                .duration("drain_timeout", Duration::ZERO..=DAY)
                .unwrap_or(Duration::from_secs(20)),
        }
    }
}

fn parse_mode(text: &str) -> Result<u32, String> {
    let mode = u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
    mode.ok_or_else(|| "write octal permissions, such as \"0660\"".into())
}

fn parse_group(text: &str) -> Result<u32, String> {
    let by_name = Group::from_name(text).ok().flatten().map(|group| group.gid.as_raw());
    by_name
        .or_else(|| text.parse().ok())
        .ok_or_else(|| "there is no such group; name the one that the MTA runs in".into())
}

/// Where `/metrics` and `/healthz` are served, if anywhere.
pub fn read_http(mut table: Table<'_>) -> Option<SocketAddr> {
    let parse = |text: &str| if text.is_empty() { Ok(None) } else { parse_host_port(text, None).map(Some) };
    table.parse("listen", parse).unwrap_or(Some(local(9898)))
}

#[derive(Clone, Debug)]
pub struct Servers {
    /// Never empty.
    pub addresses: Vec<SocketAddr>,
    /// They are those that resolv.conf had when the configuration was read.
    pub from_system: bool,
}

impl Servers {
    pub fn named(addresses: Vec<SocketAddr>) -> Self {
        Self { addresses, from_system: false }
    }
}

#[derive(Clone, Debug)]
pub struct DnsSettings {
    pub servers: Servers,
    pub timeout: Duration,
    pub cache_size: usize,
    pub max_ttl: Duration,
}

impl DnsSettings {
    pub fn read(mut table: Table<'_>) -> Self {
        let timeouts = Duration::from_millis(1)..=Duration::from_secs(60);
        let servers = table
            .get("servers")
            .map_or_else(|| system_servers(&table), |item| Servers::named(read_servers(item)));
        Self {
            servers,
            timeout: table.duration("timeout", timeouts).unwrap_or(Duration::from_secs(3)),
            cache_size: table.number("cache_size", 0..=100_000_000).unwrap_or(100_000),
            max_ttl: table.duration("max_ttl", Duration::ZERO..=DAY * 7).unwrap_or(Duration::from_hours(1)),
        }
    }
}

pub fn read_servers(item: Item<'_>) -> Vec<SocketAddr> {
    let servers = item.some(|text| match parse_host_port(text, Some(53))? {
        server if server.port() == 0 => Err("a name server needs a port from 1 to 65535".into()),
        server => Ok(server),
    });
    servers.iter().filter_map(lint::public_resolver).for_each(|warning| item.warn(warning));
    servers
}

fn system_servers(table: &Table<'_>) -> Servers {
    let addresses = resolv_conf::read().unwrap_or_else(|warning| {
        table.warn(warning);
        vec![resolv_conf::FALLBACK]
    });
    for warning in addresses.iter().filter_map(lint::public_resolver) {
        table.warn(format!("in resolv.conf, {warning}"));
    }
    Servers { addresses, from_system: true }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug)]
pub struct LogSettings {
    pub level: LevelFilter,
    pub format: LogFormat,
}

impl LogSettings {
    pub fn read(mut table: Table<'_>) -> Self {
        let levels = [
            ("error", LevelFilter::ERROR),
            ("warn", LevelFilter::WARN),
            ("info", LevelFilter::INFO),
            ("debug", LevelFilter::DEBUG),
            ("trace", LevelFilter::TRACE),
        ];
        let formats = [("text", LogFormat::Text), ("json", LogFormat::Json)];
        Self {
            level: table.choice("level", &levels).unwrap_or(LevelFilter::INFO),
            format: table.choice("format", &formats).unwrap_or(LogFormat::Text),
        }
    }
}

/// The settings that take effect only at the start.
pub struct Startup {
    pub milter: MilterSettings,
    pub http: Option<SocketAddr>,
    pub admin: Option<SocketAddr>,
    pub log_format: LogFormat,
}

impl Startup {
    /// The keys that differ from those of `running`, and that a reload cannot apply.
    pub fn changes_from(&self, running: &Self) -> Vec<&'static str> {
        let (new, old) = (&self.milter, &running.milter);
        let changes = [
            ("milter.listen", new.listen != old.listen),
            ("milter.socket_mode", new.socket_mode != old.socket_mode),
            ("milter.socket_group", new.socket_group != old.socket_group),
            ("milter.idle_timeout", new.idle_timeout != old.idle_timeout),
            ("http.listen", self.http != running.http),
            ("admin.listen", self.admin != running.admin),
            ("log.format", self.log_format != running.log_format),
        ];
        changes.into_iter().filter(|&(_, changed)| changed).map(|(key, _)| key).collect()
    }
}
