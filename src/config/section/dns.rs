//! The `[dns]` table.

use std::{net::SocketAddr, time::Duration};

use super::resolv_conf;
use crate::config::{
    list::servers::{self, read_servers},
    reader::{DAY, Table},
};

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

fn system_servers(table: &Table<'_>) -> Servers {
    let addresses = resolv_conf::read().unwrap_or_else(|warning| {
        table.warn(warning);
        vec![resolv_conf::FALLBACK]
    });
    for warning in addresses.iter().filter_map(servers::warning) {
        table.warn(format!("in resolv.conf, {warning}"));
    }
    Servers { addresses, from_system: true }
}
