//! One SMTP server of master.cf: where it listens, whom it serves, and which milters it asks.

use std::net::IpAddr;

use super::{
    milter_map,
    site::{Scope, Site},
};
use crate::{
    config::reader::endpoint::{Endpoint, parse_host_port},
    doctor::{port, socket},
    foreign_config::{
        maincf::{items, milter_socket},
        mastercf::Service,
        restrictions::PARAMETERS,
    },
    policy::{
        ip::PRIVATE,
        networks::{NetworkTable, difference, span},
    },
};

pub const MILTERS: &str = "smtpd_milters";
pub const MILTER_MAPS: &str = "smtpd_milter_maps";
pub const OPTIONS: &str = "receive_override_options";
pub const NO_MILTERS: &str = "no_milters";
pub const PROXY_FILTER: &str = "smtpd_proxy_filter";
const FILTERS: [&str; 2] = ["content_filter", PROXY_FILTER];
const SASL: &str = "smtpd_sasl_auth_enable";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// It takes mail from anyone.
    Public,
    /// Only this host or `mynetworks` can use it.
    Internal,
    /// Users log in here to send mail.
    Submission,
    /// A content filter hands mail back here.
    FilterReturn,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Milter {
    Ours(Endpoint),
    /// The path of our socket, which the service cannot reach from its chroot.
    OursOutsideChroot,
    Other(String),
}

impl Milter {
    /// `item` is one item of a list of milters, as `service` sees it.
    pub fn read(item: &str, site: &Site, service: &Service, ours: &[Endpoint]) -> Self {
        let other = || Self::Other(item.into());
        match milter_socket(item).split_once(':') {
            Some(("inet", address)) => {
                // A host name can lead to several of our sockets.
                let mut ours = ours.to_vec();
                ours.sort_by_key(|endpoint| !site.can_reach(Scope::Service(service), endpoint));
                let found =
                    address.rsplit_once(':').and_then(|(host, port)| socket::find_tcp(&ours, host, port));
                found.map_or_else(other, Self::Ours)
            }
            Some(("unix" | "local", path)) => {
                let find = |path: &str| socket::find_unix(ours, &site.queue().join(path));
                let seen_path = if site.is_chrooted(service) { path.trim_start_matches('/') } else { path };
                match find(seen_path) {
                    Some(endpoint) => Self::Ours(endpoint),
                    None if find(path).is_some() => Self::OursOutsideChroot,
                    None => other(),
                }
            }
            _ => other(),
        }
    }

    pub fn is_other(&self) -> bool {
        matches!(self, Self::Other(_))
    }
}

/// The milters that some of a server's clients meet, in their order.
pub struct Chain {
    /// `smtpd_milters` or `smtpd_milter_maps`.
    pub setting: &'static str,
    /// Most mail comes over IPv4, so a chain for IPv6 alone leaves most of it out.
    pub serves_ipv4: bool,
    /// Private clients are not looked up anyway.
    pub has_public_clients: bool,
    pub milters: Vec<Milter>,
}

impl Chain {
    /// Our sockets, once for each time that the chain names one.
    pub fn ours(&self) -> impl Iterator<Item = &Endpoint> {
        self.milters.iter().filter_map(|milter| match milter {
            Milter::Ours(endpoint) => Some(endpoint),
            _ => None,
        })
    }

    pub fn asks_us(&self) -> bool {
        self.ours().next().is_some()
    }

    pub fn has_other_after_ours(&self) -> bool {
        self.milters.iter().skip_while(|milter| !matches!(milter, Milter::Ours(_))).any(Milter::is_other)
    }
}

pub struct Server<'a> {
    pub service: &'a Service,
    /// The one that hands it its clients.
    pub postscreen: Option<&'a Service>,
    /// `None` for all addresses, and for a host name.
    pub address: Option<IpAddr>,
    /// `None` for a Unix socket.
    pub port: Option<u16>,
    pub role: Role,
    pub takes_logins: bool,
    /// With `no_milters` it asks none, whatever its settings name.
    pub has_milters_off: bool,
    pub chains: Vec<Chain>,
    /// Tables of `smtpd_milter_maps` that could not be read, so that the chains may be incomplete.
    pub unread_maps: Vec<String>,
}

impl<'a> Server<'a> {
    /// `ours` are this daemon's sockets.
    pub fn all(site: &'a Site, ours: &[Endpoint]) -> Vec<Self> {
        site.running("smtpd").map(|service| Self::read(site, service, ours)).collect()
    }

    fn read(site: &'a Site, service: &'a Service, ours: &[Endpoint]) -> Self {
        let scope = Scope::Service(service);
        let postscreen = postscreen_of(site, service);
        let (address, port) = listener(postscreen.unwrap_or(service));
        let mut server = Self {
            service,
            postscreen,
            address,
            port,
            role: Role::Public,
            takes_logins: false,
            has_milters_off: has_milters_off(site, service),
            chains: Vec::new(),
            unread_maps: Vec::new(),
        };
        server.role = server.find_role(site);
        server.takes_logins = server.role == Role::Submission || site.is_on(scope, SASL);
        server.read_chains(site, ours);
        server
    }

    pub fn scope(&self) -> Scope<'a> {
        Scope::Service(self.service)
    }

    pub fn is_on_smtp_port(&self) -> bool {
        self.port == Some(port::SMTP)
    }

    /// Whether it asks this milter about any client.
    pub fn asks_us(&self) -> bool {
        self.chains.iter().any(Chain::asks_us)
    }

    fn find_role(&self, site: &Site) -> Role {
        let lists = PARAMETERS.map(|name| site.list(self.scope(), name));
        let closed_lists: Vec<_> = lists.iter().filter(|list| rejects_strangers(list)).collect();
        let is_local = self.port.is_none() || self.address.is_some_and(|address| address.is_loopback());
        let is_closed = is_local || !closed_lists.is_empty();

        let is_for_logins = ["smtpd_tls_wrappermode", SASL]
            .iter()
            .any(|name| self.service.raw(name).is_some() && site.is_on(self.scope(), name))
            || closed_lists.iter().any(|list| list.iter().any(|item| item == "permit_sasl_authenticated"));
        let clears_filter = FILTERS.iter().any(|name| self.service.raw(name) == Some(""));
        let site_has_filter = site.running("smtpd").any(|service| has_filter(site, service));
        let is_filter_return =
            !has_filter(site, self.service) && (clears_filter || (is_local && site_has_filter));

        if self.port.is_some_and(port::is_submission) || (is_for_logins && !self.is_on_smtp_port()) {
            Role::Submission
        } else if is_filter_return && !self.is_on_smtp_port() {
            Role::FilterReturn
        } else if is_closed {
            Role::Internal
        } else {
            Role::Public
        }
    }

    fn read_chains(&mut self, site: &Site, ours: &[Endpoint]) {
        let mut entries = Vec::new();
        for table in site.list(self.scope(), MILTER_MAPS) {
            match milter_map::read(&table) {
                Some(found) => entries.extend(found),
                None => self.unread_maps.push(table),
            }
        }
        // The first entry that covers a client decides. All other clients get smtpd_milters.
        let mapped =
            entries.iter().map(|entry| (entry.clients.clone(), (MILTER_MAPS, entry.milters.as_str())));
        let usual = site.get(self.scope(), MILTERS);
        let unmapped = milter_map::all_clients().map(|clients| (clients, (MILTERS, usual.as_str())));
        let table: NetworkTable<_> = mapped.chain(unmapped).collect();

        for (clients, (setting, list)) in table.into_entries() {
            let list = if self.has_milters_off { "" } else { list };
            let named = items(list).filter(|item| !item.eq_ignore_ascii_case("DISABLE"));
            self.chains.push(Chain {
                setting,
                serves_ipv4: milter_map::all_ipv4().contains(clients.start()),
                has_public_clients: !difference([clients], PRIVATE.map(span)).is_empty(),
                milters: named.map(|item| Milter::read(item, site, self.service, ours)).collect(),
            });
        }
    }
}

/// The address and port.
fn listener(service: &Service) -> (Option<IpAddr>, Option<u16>) {
    if service.kind != "inet" {
        return (None, None);
    }
    let (host, port) = service.name.rsplit_once(':').unwrap_or(("", &service.name));
    let address = parse_host_port(host, Some(port::SMTP)).ok().map(|address| address.ip());
    (address, port::number(port))
}

/// Of several, the public one on port 25.
fn postscreen_of<'a>(site: &'a Site, service: &Service) -> Option<&'a Service> {
    let hands_over = |screen: &&Service| {
        let target = site.get(Scope::Service(screen), "smtpd_service_name");
        let is_target = service.name == target || (target.is_empty() && service.name == "smtpd");
        screen.kind == "inet" && service.kind == "pass" && is_target
    };
    site.running("postscreen").filter(hands_over).min_by_key(|screen| {
        let (address, port) = listener(screen);
        (port != Some(port::SMTP), address.is_some_and(|address| address.is_loopback()))
    })
}

pub fn has_milters_off(site: &Site, service: &Service) -> bool {
    site.list(Scope::Service(service), OPTIONS).iter().any(|option| option == NO_MILTERS)
}

fn has_filter(site: &Site, service: &Service) -> bool {
    FILTERS.iter().any(|name| !site.get(Scope::Service(service), name).is_empty())
}

/// Whether a list of restrictions lets only the site's own hosts and users pass.
fn rejects_strangers(restrictions: &[String]) -> bool {
    const OWN: [&str; 4] = [
        "permit_mynetworks",
        "permit_inet_interfaces",
        "permit_sasl_authenticated",
        "permit_tls_clientcerts",
    ];
    let can_only_reject = |item: &str| item.starts_with("reject_");
    let decisive = restrictions.iter().find(|item| !OWN.contains(&item.as_str()) && !can_only_reject(item));
    decisive.is_some_and(|item| item == "reject")
}
