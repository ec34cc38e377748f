//! The name servers of resolv.conf, as glibc takes them.

use std::{
    fs,
    net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6},
};

use hickory_resolver::system_conf::parse_resolv_conf;

use crate::config::reader::endpoint::scope_id;

const PATH: &str = "/etc/resolv.conf";
const PORT: u16 = 53;
/// glibc's MAXNS.
const MAX_SERVERS: usize = 3;

/// What the C library asks if the file names no server.
pub const FALLBACK: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), PORT);

/// The error is a warning that [`FALLBACK`] is used, and why.
pub fn read() -> Result<Vec<SocketAddr>, String> {
    let cause = match fs::read(PATH).map(|bytes| parse(&String::from_utf8_lossy(&bytes))) {
        Ok(servers) if !servers.is_empty() => return Ok(servers),
        Ok(_) => format!("{PATH} names no name server"),
        Err(error) => format!("cannot read {PATH}: {error}"),
    };
    Err(format!("{cause}, so {} is asked for now; fix that file, or set servers", FALLBACK.ip()))
}

fn parse(text: &str) -> Vec<SocketAddr> {
    text.lines().filter_map(server).take(MAX_SERVERS).collect()
}

/// hickory gets one address at a time: it gives up on a whole file for one search domain that it dislikes.
fn server(line: &str) -> Option<SocketAddr> {
    let rest = line.strip_prefix("nameserver")?.strip_prefix([' ', '\t'])?;
    let word = rest.trim_start().split([' ', '\t', '#', ';']).next()?;
    let (host, scope) = word.split_once('%').unwrap_or((word, ""));
    let address = match parse_resolv_conf(format!("nameserver {host}")) {
        Ok((config, _)) => config.name_servers().first()?.ip,
        Err(_) => short_ipv4(host)?.into(),
    };
    Some(match address {
        IpAddr::V4(_) => SocketAddr::new(address, PORT),
        IpAddr::V6(address) => SocketAddrV6::new(address, PORT, 0, scope_id(scope).unwrap_or(0)).into(),
    })
}

/// inet_aton(3) takes the forms that a browser does, such as `127.1`.
fn short_ipv4(text: &str) -> Option<Ipv4Addr> {
    if let Ok(url::Host::Ipv4(address)) = url::Host::parse(text) { Some(address) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn servers_are_taken_whatever_else_the_file_has() {
        let text = "search ~. -\noptions nonsense\n#nameserver 192.0.2.9\n nameserver 192.0.2.8\nnameserver x\n\
                    nameserver\tfe80::53%7 more\r\nnameserver 127.1#note\nnameserver 192.0.2.1\nnameserver 192.0.2.4";
        let shown: Vec<_> = parse(text).iter().map(ToString::to_string).collect();
        assert_eq!(shown, ["[fe80::53%7]:53", "127.0.0.1:53", "192.0.2.1:53"]);
    }
}
