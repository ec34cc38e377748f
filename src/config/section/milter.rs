//! The `[milter]` table.

use std::{net::Ipv4Addr, time::Duration};

use nix::unistd::Group;

use crate::config::reader::{DAY, Table, endpoint::Endpoint};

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
            listen: listen.unwrap_or_else(|| vec![Endpoint::Tcp((Ipv4Addr::LOCALHOST, 8898).into())]),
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
