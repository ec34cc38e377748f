//! Socket addresses, in the notations of Postfix, Sendmail and resolv.conf.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
};

use crate::policy::ip;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Endpoint {
    /// Also if one path leads through a link, as /var/run does.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Unix(a), Self::Unix(b)) if let (Ok(a), Ok(b)) = (a.canonicalize(), b.canonicalize()) => {
                a == b
            }
            _ => self == other,
        }
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        const FORM: &str =
            "write \"inet:127.0.0.1:8898\", \"inet:[::1]:8898\", \"inet:8898@127.0.0.1\" or \"unix:/path\"";
        let (kind, rest) = text.trim().split_once(':').ok_or(FORM)?;
        let ipv6 = match kind.to_ascii_lowercase().as_str() {
            "unix" | "local" if !rest.is_empty() => return Ok(Self::Unix(rest.into())),
            "inet" => false,
            "inet6" => true,
            _ => return Err(FORM.into()),
        };
        let (port, host) = rest
            .split_once('@')
            .or_else(|| rest.rsplit_once(':').map(|(host, port)| (port, host)))
            .ok_or(FORM)?;
        socket_address(host, port, ipv6).map(Self::Tcp)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "inet:{address}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

fn socket_address(host: &str, port: &str, ipv6: bool) -> Result<SocketAddr, String> {
    let port = port.parse().map_err(|_| "the port must be a number up to 65535")?;
    let address: IpAddr = match ip::bare(host).to_ascii_lowercase().as_str() {
        "localhost" if ipv6 => Ipv6Addr::LOCALHOST.into(),
        "localhost" => Ipv4Addr::LOCALHOST.into(),
        host => host.parse().map_err(|_| "use an IP address, such as 127.0.0.1 or [::1], not a host name")?,
    };
    Ok(SocketAddr::new(address, port))
}

/// The interface that follows the `%` of a link-local address, by name or number.
pub fn scope_id(scope: &str) -> Option<u32> {
    nix::net::if_::if_nametoindex(scope).ok().or_else(|| scope.parse().ok())
}

/// `host:port`, or a host alone if there is a `default_port`.
pub fn parse_host_port(text: &str, default_port: Option<u16>) -> Result<SocketAddr, String> {
    let text = text.trim();
    if let Ok(address) = text.parse() {
        return Ok(address);
    }
    if let Some((host, rest)) = text.split_once('%') {
        let (scope, port) = rest.split_at(rest.find(']').unwrap_or(rest.len()));
        let SocketAddr::V6(mut address) = parse_host_port(&format!("{host}{port}"), default_port)? else {
            return Err("only an IPv6 address takes an interface".into());
        };
        address.set_scope_id(scope_id(scope).ok_or("there is no such interface")?);
        return Ok(address.into());
    }
    let bare = !text.contains(':') || ip::bare(text).parse::<IpAddr>().is_ok();
    let host_and_port = if bare { None } else { text.rsplit_once(':') };
    match (host_and_port, default_port) {
        (Some((host, port)), _) => socket_address(host, port, false),
        (None, Some(port)) => socket_address(text, &port.to_string(), false),
        (None, None) => Err("write an address and a port, such as \"127.0.0.1:9898\"".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_notation_is_read() {
        for (text, shown) in [
            ("inet:8898@127.0.0.1", "inet:127.0.0.1:8898"),
            ("INET:localhost:8898", "inet:127.0.0.1:8898"),
            ("inet6:8898@::1", "inet:[::1]:8898"),
            ("inet:[::1]:8898", "inet:[::1]:8898"),
            ("local:/run/m.sock", "unix:/run/m.sock"),
        ] {
            assert_eq!(Endpoint::parse(text).unwrap().to_string(), shown);
        }
        for text in ["127.0.0.1:8898", "inet:8898", "inet:mx.example:25", "inet:127.0.0.1:99999", "unix:"] {
            assert!(Endpoint::parse(text).is_err(), "{text}");
        }
        for (text, shown) in [
            ("fe80::1%7", "[fe80::1%7]:53"),
            ("::1", "[::1]:53"),
            ("[::1]:54", "[::1]:54"),
            ("192.0.2.1", "192.0.2.1:53"),
        ] {
            assert_eq!(parse_host_port(text, Some(53)).unwrap().to_string(), shown);
        }
    }
}
