//! rbldnsd's ways to write addresses and ranges, in which trailing zeros may be left out.

use std::net::{Ipv4Addr, Ipv6Addr};

const IPV4_FORM: &str =
    "write an IPv4 address or range, such as 192.0.2.1 or 192.0.2.0/24; names need format = \"dnset\"";
const IPV6_FORM: &str = "write an IPv6 address or network, such as 2001:db8::/32";

fn decimal<T: std::str::FromStr>(text: &str) -> Option<T> {
    if text.starts_with('+') { None } else { text.parse().ok() }
}

/// One to four octets at the top of an address, and the number of bits that they fill.
pub fn ipv4_prefix(text: &str) -> Option<(u32, u32)> {
    text.split('.').try_fold((0, 0), |(address, bits), octet| {
        Some((address | u32::from(decimal::<u8>(octet)?) << 24u32.checked_sub(bits)?, bits + 8))
    })
}

fn host_bits(length: u32) -> u32 {
    u32::MAX.checked_shr(length).unwrap_or(0)
}

/// `192.0.2.0/24`, `192.0.2` or `10/8`, but not a bare number.
pub fn ipv4_network(text: &str) -> Result<(u32, u32), String> {
    let (address, length) = match text.split_once('/') {
        Some((prefix, length)) => {
            ipv4_prefix(prefix).map(|(address, _)| address).zip(decimal(length).filter(|&n| n <= 32))
        }
        None => ipv4_prefix(text).filter(|&(_, bits)| bits > 8),
    }
    .ok_or(IPV4_FORM)?;
    if address & host_bits(length) != 0 {
        return Err(format!(
            "host bits are set; write {}/{length}",
            Ipv4Addr::from(address & !host_bits(length))
        ));
    }
    Ok((address, length))
}

/// The first and last address of a network, of `192.0.2.1-192.0.2.9`, or of `192.0.2.1-9`.
pub fn ipv4_range(text: &str) -> Result<(u32, u32), String> {
    let Some((from, to)) = text.split_once('-') else {
        return match ipv4_network(text)? {
            (_, 0) => Err("ip4set does not take the whole address space".into()),
            (address, length) => Ok((address, address | host_bits(length))),
        };
    };
    let ((first, bits), (to, to_bits)) = ipv4_prefix(from).zip(ipv4_prefix(to)).ok_or(IPV4_FORM)?;
    let last = match to_bits {
        8 => first & !host_bits(bits - 8) | to >> (bits - 8),
        _ if to_bits == bits => to,
        _ => return Err("give both ends of the range the same number of octets".into()),
    };
    if first > last {
        return Err("the range ends before it starts".into());
    }
    Ok((first, last | host_bits(bits)))
}

/// `2001:db8::/32`, `2001:db8/32`, `2001:db8` or `::1`.
pub fn ipv6(text: &str) -> Result<(u128, u32), String> {
    let (prefix, length) =
        text.split_once('/').map_or((text, None), |(prefix, length)| (prefix, Some(length)));
    let (address, bits) = match (prefix.parse::<Ipv6Addr>(), prefix.split(':').count()) {
        (Ok(address), _) => (address, 128),
        (_, 1) if length.is_none() => return Err(IPV6_FORM.into()),
        (_, words) => (format!("{prefix}::").parse().map_err(|_| IPV6_FORM)?, 16 * words as u32),
    };
    let length = length.map_or(Some(bits), decimal).filter(|&length| length <= 128).ok_or(IPV6_FORM)?;
    let network = address.to_bits() & !u128::MAX.checked_shr(length).unwrap_or(0);
    if network != address.to_bits() {
        return Err(format!("host bits are set; write {}/{length}", Ipv6Addr::from(network)));
    }
    Ok((network, length))
}

/// A number of addresses, as `256` or `/24`.
pub fn size(text: &str) -> Result<u64, String> {
    let text = text.split_whitespace().next().unwrap_or_default();
    let size = match text.strip_prefix('/') {
        Some(length) => decimal(length).and_then(|length| Some(1 << 32u32.checked_sub(length)?)),
        None => decimal(text).filter(|&size| size > 0),
    };
    size.ok_or_else(|| "write a number of addresses, such as 256 or /24".into())
}
