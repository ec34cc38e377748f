//! The name servers that `[dns]` or a list names, and the public resolvers that lists refuse.

use std::net::{IpAddr, SocketAddr};

use crate::{
    config::reader::{Item, endpoint::parse_host_port},
    policy::networks::parse_network,
};

const PUBLIC_RESOLVERS: [(&str, &[&str]); 7] = [
    ("Google", &["8.8.8.8", "8.8.4.4", "2001:4860:4860::/48"]),
    ("Cloudflare", &["1.1.1.0/24", "1.0.0.0/24", "2606:4700:4700::/48"]),
    ("Quad9", &["9.9.9.0/24", "149.112.112.0/24", "2620:fe::/48"]),
    ("OpenDNS", &["208.67.222.0/24", "208.67.220.0/24", "2620:119:35::/48", "2620:119:53::/48"]),
    ("AdGuard", &["94.140.14.0/23", "2a10:50c0::/48"]),
    ("Level 3", &["4.2.2.0/29"]),
    ("Yandex", &["77.88.8.0/24"]),
];

/// Who runs the public resolver at `address`, if it is one.
pub fn public_resolver(address: IpAddr) -> Option<&'static str> {
    let covers = |network: &&str| parse_network(network).is_ok_and(|network| network.contains(&address));
    PUBLIC_RESOLVERS.iter().find(|(_, networks)| networks.iter().any(covers)).map(|&(operator, _)| operator)
}

pub fn warning(server: &SocketAddr) -> Option<String> {
    let operator = public_resolver(server.ip())?;
    Some(format!(
        "{} is a public resolver ({operator}), which most lists refuse; run one of your own, such as unbound",
        server.ip()
    ))
}

pub fn read_servers(item: Item<'_>) -> Vec<SocketAddr> {
    let servers = item.some(|text| match parse_host_port(text, Some(53))? {
        server if server.port() == 0 => Err("a name server needs a port from 1 to 65535".into()),
        server => Ok(server),
    });
    servers.iter().filter_map(warning).for_each(|warning| item.warn(warning));
    servers
}
