//! The `[[access]]` tables.

use ipnet::IpNet;

use super::{
    reader::{Item, Table, choose},
    response::read_message,
};
use crate::policy::{
    access::{AccessRule, Action},
    networks::{parse_network, span},
    template::Template,
};

const DEFAULT_MESSAGE: &str = "Service unavailable; $rbl_what blocked by local policy";

pub fn read(mut table: Table<'_>) -> Option<AccessRule> {
    let clients = table.require("clients", "[\"192.0.2.0/24\"]").map(read_clients);
    let message = read_message(&mut table);
    let actions = [("allow", Action::Allow), ("reject", Action::Reject)];
    let action = table.require("action", "\"allow\"")?.parse(|text| choose(text, &actions))?;
    Some(AccessRule {
        line: table.line(),
        clients: clients?.into_iter().map(|network| (span(network), ())).collect(),
        action,
        message: message.unwrap_or_else(|| Template::built_in(DEFAULT_MESSAGE)),
    })
}

fn read_clients(item: Item<'_>) -> Vec<IpNet> {
    let networks = item.some(parse_network);
    if let Some(network) = networks.iter().find(|network| network.trunc() != **network) {
        item.warn(format!(
            "{network} stands for all of {}; leave the length out to mean one address",
            network.trunc()
        ));
    }
    networks
}
