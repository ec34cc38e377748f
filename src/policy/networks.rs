//! A table from IP networks to values, in which the first entry that covers an address wins.

use std::{collections::BTreeMap, net::IpAddr, ops::RangeInclusive};

use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

use super::ip::{bare, canonical};

/// An address on one line that holds both families: all of IPv4, then all of IPv6.
pub type Point = (bool, u128);

/// Consecutive addresses of one family.
pub type Span = RangeInclusive<Point>;

fn point(address: IpAddr) -> Point {
    match address {
        IpAddr::V4(address) => (false, address.to_bits().into()),
        IpAddr::V6(address) => (true, address.to_bits()),
    }
}

pub fn address_at(point: Point) -> IpAddr {
    match point {
        (false, bits) => IpAddr::V4((bits as u32).into()),
        (true, bits) => IpAddr::V6(bits.into()),
    }
}

/// The addresses of a network.
pub fn span(network: IpNet) -> Span {
    point(network.network())..=point(network.broadcast())
}

/// The fewest networks that make up a span.
pub fn networks_in(span: &Span) -> IpSubnets {
    match (*span.start(), *span.end()) {
        ((true, first), (_, last)) => Ipv6Subnets::new(first.into(), last.into(), 0).into(),
        ((false, first), (_, last)) => {
            Ipv4Subnets::new((first as u32).into(), (last as u32).into(), 0).into()
        }
    }
}

/// All other addresses of the same family.
pub fn complement(span: &Span) -> Vec<Span> {
    let (ipv6, first) = *span.start();
    let (_, last) = *span.end();
    let top = if ipv6 { u128::MAX } else { u32::MAX.into() };
    let below = first.checked_sub(1).map(|end| (ipv6, 0)..=(ipv6, end));
    below.into_iter().chain((last < top).then(|| (ipv6, last + 1)..=(ipv6, top))).collect()
}

/// What `spans` have that `others` do not.
pub fn difference(
    spans: impl IntoIterator<Item = Span>,
    others: impl IntoIterator<Item = Span>,
) -> Vec<Span> {
    let others = others.into_iter().map(|span| (span, false));
    let table: NetworkTable<bool> = others.chain(spans.into_iter().map(|span| (span, true))).collect();
    table.0.into_iter().filter_map(|(span, left)| left.then_some(span)).collect()
}

/// An address or CIDR range, optionally in Postfix's brackets. IPv4-mapped and NAT64 ones become IPv4.
pub fn parse_network(text: &str) -> Result<IpNet, String> {
    let text = bare(text.trim());
    let network = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    let network =
        network.map_err(|_| "write an address or a range, such as 192.0.2.0/24 or 2001:db8::/32")?;
    // A bogon list has the whole NAT64 prefix, and does not mean all of IPv4 by it.
    let inner =
        if network.prefix_len() > 96 { canonical(network.addr()) } else { network.addr().to_canonical() };
    match (network.addr(), inner, network.prefix_len().checked_sub(96)) {
        (IpAddr::V6(_), v4 @ IpAddr::V4(_), Some(length)) => Ok(IpNet::new_assert(v4, length)),
        _ => Ok(network),
    }
}

/// An address, or its first octets or words, as the access tables of both MTAs have them: `192.0.2`, `2001:db8`.
pub fn parse_partial(text: &str) -> Option<IpNet> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Some(canonical(address).into());
    }
    let (whole, length) = match text.split(':').count() {
        1 => {
            let octets = text.split('.').count();
            (format!("{text}{}", ".0".repeat(4_usize.checked_sub(octets)?)), 8 * octets)
        }
        words => (format!("{text}::"), 16 * words),
    };
    IpNet::new(whole.parse().ok()?, length.try_into().ok()?).ok()
}

/// Disjoint spans in order, so that a look-up is one binary search whatever the table's size.
#[derive(Debug)]
pub struct NetworkTable<T>(Vec<(Span, T)>);

impl<T> Default for NetworkTable<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> NetworkTable<T> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Disjoint, and in the order of their addresses.
    pub fn into_entries(self) -> Vec<(Span, T)> {
        self.0
    }

    /// Those of the entries whose value is `wanted`.
    pub fn spans(&self, wanted: impl Fn(T) -> bool) -> impl Iterator<Item = Span> {
        self.0.iter().filter(move |(_, value)| wanted(*value)).map(|(span, _)| span.clone())
    }

    /// The values of all addresses in `span`.
    pub fn overlapping(&self, span: &Span) -> impl Iterator<Item = T> {
        let from = self.0[self.0.partition_point(|(entry, _)| entry.end() < span.start())..].iter();
        from.take_while(|(entry, _)| entry.start() <= span.end()).map(|&(_, value)| value)
    }

    pub fn get(&self, address: IpAddr) -> Option<T> {
        let point = point(address);
        let (span, value) = self.0.get(self.0.partition_point(|(span, _)| *span.end() < point))?;
        span.contains(&point).then_some(*value)
    }
}

/// Each span must lie within one address family.
impl<T: Copy> FromIterator<(Span, T)> for NetworkTable<T> {
    fn from_iter<I: IntoIterator<Item = (Span, T)>>(entries: I) -> Self {
        let mut table = Vec::new();
        // First to last point of what earlier entries took, with overlaps merged.
        let mut taken = BTreeMap::<Point, Point>::new();
        for (span, value) in entries {
            let mut first = *span.start();
            let mut last = *span.end();
            let mut free_up_to = Some(last);
            while let Some((&from, &to)) =
                taken.range(..=span.end()).next_back().filter(|(_, to)| *to >= span.start())
            {
                if let Some(end) = free_up_to.filter(|&end| to < end) {
                    table.push(((to.0, to.1 + 1)..=end, value));
                }
                free_up_to = from.1.checked_sub(1).map(|before| (from.0, before));
                (first, last) = (first.min(from), last.max(to));
                taken.remove(&from);
            }
            if let Some(end) = free_up_to.filter(|end| end >= span.start()) {
                table.push((*span.start()..=end, value));
            }
            taken.insert(first, last);
        }
        table.sort_unstable_by_key(|(span, _)| *span.start());
        table.shrink_to_fit();
        Self(table)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn families_stay_apart_and_mapped_networks_are_ipv4() {
        let networks = ["::ffff:192.0.2.0/120", "[::]/0", "0.0.0.0/0"];
        let table: NetworkTable<_> =
            networks.map(|text| (span(parse_network(text).unwrap()), text)).into_iter().collect();
        for (address, network) in ["192.0.2.9", "::1", "0.0.0.1"].into_iter().zip(networks) {
            assert_eq!(table.get(address.parse().unwrap()), Some(network));
        }
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn the_first_entry_wins(entries in prop::collection::vec((any::<u8>(), 24..=32u8), 0..12)) {
            let address = |octet| IpAddr::from([0, 0, 0, octet]);
            let networks: Vec<_> = entries.iter().map(|&(octet, length)| IpNet::new_assert(address(octet), length)).collect();
            let table: NetworkTable<_> = networks.iter().enumerate().map(|(i, &net)| (span(net), i)).collect();
            for address in (0..=255).map(address) {
                prop_assert_eq!(table.get(address), networks.iter().position(|net| net.contains(&address)));
            }
        }
    }
}
