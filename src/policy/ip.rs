//! IP addresses: as MTAs, their logs and their headers write them, and which of them are private.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

const fn v4(a: u8, b: u8, length: u8) -> IpNet {
    IpNet::V4(Ipv4Net::new_assert(Ipv4Addr::new(a, b, 0, 0), length))
}

const fn v6(first: u16, length: u8) -> IpNet {
    IpNet::V6(Ipv6Net::new_assert(Ipv6Addr::new(first, 0, 0, 0, 0, 0, 0, 0), length))
}

/// Unspecified, loopback, RFC 1918, shared (RFC 6598), link-local and unique local addresses, which no public list can speak for.
pub const PRIVATE: [IpNet; 10] = [
    v4(0, 0, 32),
    v4(10, 0, 8),
    v4(100, 64, 10),
    v4(127, 0, 8),
    v4(169, 254, 16),
    v4(172, 16, 12),
    v4(192, 168, 16),
    v6(0, 127),
    v6(0xfc00, 7),
    v6(0xfe80, 10),
];

pub fn is_private(address: IpAddr) -> bool {
    PRIVATE.iter().any(|network| network.contains(&address))
}

/// The IPv4 address that a mapped or NAT64 (RFC 6052) address holds, or else the address itself.
pub fn canonical(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
            Ipv4Addr::from(v6.to_bits() as u32).into()
        }
        _ => address.to_canonical(),
    }
}

/// A host or network without the brackets and the `IPv6:` tag that MTAs and URLs put round an address.
pub fn bare(text: &str) -> String {
    let text = text.replace(['[', ']'], "");
    let tagged = text.split_at_checked(5).filter(|(tag, _)| tag.eq_ignore_ascii_case("IPv6:"));
    tagged.map_or(text.as_str(), |(_, rest)| rest).into()
}

/// Takes brackets, the `IPv6:` tag and a zone such as `%eth0` too.
pub fn parse_literal(text: &str) -> Option<IpAddr> {
    bare(text).split('%').next()?.parse().ok()
}
