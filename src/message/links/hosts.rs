//! From links to their hosts, as a browser reads them, and the order in which those are asked about.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use psl::Type;
use url::{Host, Url};

use super::redirectors;
use crate::policy::{ip::canonical, name::Domain, skip, subject::Value};

/// What is kept while a message is read: in all for each rank, and under one registered domain.
const MAX_HOSTS: usize = 2000;
const MAX_IN_DOMAIN: usize = 40;
/// What the lists are offered, of names and of numbers. Each takes the first that it does not skip.
const MAX_OFFERED: usize = 100;
/// Redirectors within redirectors.
const MAX_DEPTH: usize = 3;

/// How likely it is that the reader is meant to go there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Link,
    /// A name without a scheme, or a link within a link.
    Mention,
    /// An image, a frame or the like.
    Resource,
}

#[derive(Default)]
pub struct Hosts {
    /// Each with its best rank, and its place in the message.
    found: HashMap<Value, (Rank, usize)>,
    in_rank: [usize; 3],
    in_domain: HashMap<(String, u8), usize>,
}

impl Hosts {
    /// Returns whether `link` is a whole URL with a host.
    pub fn add(&mut self, link: &str, rank: Rank) -> bool {
        self.add_within(link, rank, 0)
    }

    fn add_within(&mut self, link: &str, rank: Rank, depth: usize) -> bool {
        let Ok(url) = Url::parse(link) else { return false };
        if !matches!(url.scheme(), "http" | "https" | "ftp") {
            return false;
        }
        let host = match url.host() {
            Some(Host::Domain(name)) => Domain::parse(name).map(Value::Domain),
            Some(Host::Ipv4(address)) => Some(Value::Ip(address.into())),
            Some(Host::Ipv6(address)) => Some(Value::Ip(canonical(address.into()))),
            None => None,
        };
        let Some(host) = host else { return true };
        let domain = domain_or_network(&host);
        let targets = if depth < MAX_DEPTH { redirectors::targets(&url, &domain) } else { Vec::new() };
        self.keep(host, domain, rank);
        for target in targets {
            self.add_within(&target, rank.max(Rank::Mention), depth + 1);
        }
        true
    }

    fn keep(&mut self, host: Value, domain: String, rank: Rank) {
        let place = self.found.len();
        match self.found.entry(host) {
            Entry::Occupied(mut known) => known.get_mut().0 = rank.min(known.get().0),
            Entry::Vacant(new) if self.in_rank[rank as usize] < MAX_HOSTS => {
                let siblings = self.in_domain.entry((domain, rank as u8)).or_default();
                if *siblings < MAX_IN_DOMAIN {
                    *siblings += 1;
                    self.in_rank[rank as usize] += 1;
                    new.insert((rank, place));
                }
            }
            Entry::Vacant(_) => {}
        }
    }

    /// One host of each domain before the second of any, so that padding with one domain's hosts hides nothing.
    pub fn in_order(self) -> Vec<Value> {
        let mut found: Vec<_> = self.found.into_iter().collect();
        found.sort_unstable_by_key(|&(_, rank_and_place)| rank_and_place);
        let mut seen_in_domain = HashMap::<String, usize>::default();
        let mut hosts = Vec::new();
        for (host, _) in found {
            let nth_in_domain = seen_in_domain.entry(domain_or_network(&host)).or_default();
            *nth_in_domain += 1;
            let is_large_site = host.domain().is_some_and(skip::is_large);
            hosts.push(((is_large_site, *nth_in_domain), host));
        }
        // The sort is stable, so ranks and places still decide among equals.
        hosts.sort_by_key(|&(order, _)| order);
        let (names, numbers): (Vec<_>, Vec<_>) =
            hosts.into_iter().map(|(_, host)| host).partition(|host| host.domain().is_some());
        names.into_iter().take(MAX_OFFERED).chain(numbers.into_iter().take(MAX_OFFERED)).collect()
    }
}

/// The domain as a registry sold it, since names under github.io and the like are free. For a number, its network.
fn domain_or_network(host: &Value) -> String {
    let Some(mut name) = host.domain() else {
        return host.to_string().rsplit_once(['.', ':']).unwrap_or_default().0.into();
    };
    while let Some(domain) = psl::domain(name.as_bytes()) {
        let suffix = domain.suffix();
        if suffix.typ() != Some(Type::Private) {
            return name[name.len() - domain.as_bytes().len()..].into();
        }
        name = &name[name.len() - suffix.as_bytes().len()..];
    }
    name.into()
}
