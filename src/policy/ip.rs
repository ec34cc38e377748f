//! IP addresses as MTAs, their logs and their headers write them.

use std::net::IpAddr;

/// Takes brackets, the `IPv6:` tag and a zone such as `%eth0` too.
pub fn parse_literal(text: &str) -> Option<IpAddr> {
    let text = text.trim_matches(['[', ']']);
    let tagged = text.split_at_checked(5).filter(|(tag, _)| tag.eq_ignore_ascii_case("IPv6:"));
    tagged.map_or(text, |(_, rest)| rest).split('%').next()?.parse().ok()
}
