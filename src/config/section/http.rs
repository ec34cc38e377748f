//! The `[http]` table.

use std::net::{Ipv4Addr, SocketAddr};

use crate::config::reader::{Table, endpoint::parse_host_port};

/// Where `/metrics` and `/healthz` are served, if anywhere.
pub fn read(mut table: Table<'_>) -> Option<SocketAddr> {
    let parse = |text: &str| if text.is_empty() { Ok(None) } else { parse_host_port(text, None).map(Some) };
    table.parse("listen", parse).unwrap_or(Some((Ipv4Addr::LOCALHOST, 9898).into()))
}
