//! The MTA's own networks, whose mail the lists would judge like a stranger's.

use ipnet::IpNet;

use super::finding::{Level, Report};
use crate::policy::{
    Policy,
    access::{AccessRule, TableEntry},
    envelope::{Client, Envelope},
    ip::PRIVATE,
    networks::{Span, difference, networks_in, span},
};

/// The addresses that a rule speaks of, whoever the sender is.
fn clients(rule: &AccessRule) -> Vec<Span> {
    let named = rule.clients.as_ref().map(|clients| clients.spans(|()| true).collect::<Vec<_>>());
    let table = rule.clients_from.as_ref().map(|table| {
        table
            .get()
            .map(|table| table.spans(|entry| entry != TableEntry::Dunno).collect::<Vec<_>>())
            .unwrap_or_default()
    });
    let has_other_conditions =
        rule.senders.is_some() || rule.users.is_some() || rule.client_names.is_some() || rule.table.is_some();
    match (named, table) {
        _ if has_other_conditions => Vec::new(),
        (Some(named), Some(table)) => difference(named.clone(), difference(named, table)),
        (named, table) => named.or(table).unwrap_or_default(),
    }
}

pub fn has_everyone(trusted: &[Span]) -> bool {
    trusted.iter().flat_map(networks_in).any(|network| network.prefix_len() == 0)
}

/// `setting` is where the MTA has the networks that it trusts.
pub fn examine(trusted: Vec<Span>, setting: &str, policy: &Policy, report: &mut Report) {
    if has_everyone(&trusted) {
        let text = format!("{setting} has every address, so this server relays for anyone.");
        let remedy = format!(
            "Find out which networks send their mail through this server, and name only those in {setting}."
        );
        return report.add("mynetworks", Level::Error, text, remedy);
    }
    let covered =
        policy.access.iter().flat_map(clients).chain(policy.trusted_relays.networks.spans(|()| true));
    let exposed = difference(trusted, covered.chain(PRIVATE.map(span)));
    let is_in_a_table = |network: &IpNet| {
        let [first, last] =
            [network.network(), network.broadcast()].map(|end| Envelope::new(Client::new(Some(end))));
        policy
            .access
            .iter()
            .flat_map(|rule| &rule.table)
            .any(|table| table.permits(&first) && table.permits(&last))
    };
    let networks = exposed.iter().flat_map(networks_in).filter(|network| !is_in_a_table(network));
    let networks: Vec<_> = networks.map(|network| format!("\"{network}\"")).collect();
    if networks.is_empty() {
        return;
    }
    let text = format!(
        "Public networks in {setting} have no access rule in this milter, so a listing on a list such as the PBL stops their outgoing mail. If a network is a backup MX or a gateway, name it in trusted_relays. For the others, add this to the configuration and reload:"
    );
    let remedy = format!("[[access]]\nclients = [{}]\naction = \"allow\"", networks.join(", "));
    report.add("mynetworks", Level::Warning, text, remedy);
}
