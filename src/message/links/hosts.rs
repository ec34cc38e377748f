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
        let owner = owner(&host);
        let targets = if depth < MAX_DEPTH { redirectors::targets(&url, &owner) } else { Vec::new() };
        self.keep(host, owner, rank);
        for target in targets {
            self.add_within(&target, rank.max(Rank::Mention), depth + 1);
        }
        true
    }

    fn keep(&mut self, host: Value, owner: String, rank: Rank) {
        let place = self.found.len();
        match self.found.entry(host) {
            Entry::Occupied(mut known) => known.get_mut().0 = rank.min(known.get().0),
            Entry::Vacant(new) if self.in_rank[rank as usize] < MAX_HOSTS => {
                let siblings = self.in_domain.entry((owner, rank as u8)).or_default();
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
        let mut hosts: Vec<_> = self.found.into_iter().collect();
        hosts.sort_unstable_by_key(|&(_, key)| key);
        let mut turns = HashMap::<String, usize>::default();
        let mut turn = |host: &Value| *turns.entry(owner(host)).and_modify(|turn| *turn += 1).or_default();
        let mut hosts: Vec<_> = hosts
            .into_iter()
            .map(|(host, _)| (host.domain().is_some_and(skip::is_large), turn(&host), host))
            .collect();
        hosts.sort_by_key(|&(is_large, turn, _)| (is_large, turn));
        let (names, numbers): (Vec<_>, Vec<_>) =
            hosts.into_iter().map(|(.., host)| host).partition(|host| host.domain().is_some());
        names.into_iter().take(MAX_OFFERED).chain(numbers.into_iter().take(MAX_OFFERED)).collect()
    }
}

/// The domain as a registry sold it, since names under github.io and the like are free. For a number, its network.
fn owner(host: &Value) -> String {
    let Some(mut name) = host.domain() else {
        return host.to_string().rsplit_once(['.', ':']).unwrap_or_default().0.into();
    };
    let mut owner = name;
    while let Some(domain) = psl::domain(name.as_bytes()) {
        owner = &name[name.len() - domain.as_bytes().len()..];
        if domain.suffix().typ() != Some(Type::Private) {
            break;
        }
        name = &name[name.len() - domain.suffix().as_bytes().len()..];
        owner = name;
    }
    owner.into()
}
