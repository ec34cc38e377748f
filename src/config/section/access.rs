//! The `[[access]]` tables.

use std::time::Duration;

use ipnet::IpNet;

use crate::{
    config::{
        feed::{Feed, Origin, Target, url::Url},
        list::{build::Lists, response::read_message},
        reader::{DAY, Item, Table, choose},
    },
    policy::{
        access::{AccessRule, Action},
        live::Live,
        networks::{NetworkTable, parse_network, span},
        patterns::parse_pattern,
        template::Template,
    },
};

const DEFAULT_MESSAGE: &str = "Service unavailable; $rbl_what blocked by local policy";
const DEFAULT_REFRESH: Duration = Duration::from_mins(15);

pub fn read(mut table: Table<'_>, lists: &Lists, feeds: &mut Vec<Feed>) -> AccessRule {
    let [clients, clients_from, senders, users, skipped] =
        ["clients", "clients_from", "senders", "users", "lists"].map(|key| table.get(key));
    let given =
        if clients_from.is_some() { table.get("action") } else { table.require("action", "\"allow\"") };
    let action = given.and_then(|item| {
        item.parse(|text| choose(text, &[("allow", Action::Allow), ("reject", Action::Reject)]))
    });
    match (clients.or(clients_from).or(users), senders, action) {
        (None, None, _) => table
            .error::<()>("say whom it is for: add clients, clients_from, senders or users")
            .unwrap_or_default(),
        (None, Some(item), Some(Action::Allow)) => {
            item.warn("any sender can forge its address and be allowed; add clients or users")
        }
        _ => {}
    }
    if let (Some(item), Some(Action::Reject)) = (skipped, action) {
        item.error::<()>("lists goes with action = \"allow\"");
    }
    let refresh = table.duration("refresh", Duration::from_millis(100)..=DAY * 7).unwrap_or(DEFAULT_REFRESH);
    let clients_from = clients_from.map(|item| {
        let table = Live::empty();
        feeds.extend(feed(
            item,
            Target::Networks { table: table.clone(), has_action: given.is_some() },
            refresh,
        ));
        table
    });
    AccessRule {
        line: table.line(),
        clients: clients.map(read_clients),
        clients_from,
        senders: senders.map(|item| item.some(parse_pattern).into_iter().collect()),
        users: users.map(|item| item.some(|user| Ok(user.trim().to_lowercase())).into_iter().collect()),
        action,
        lists: skipped.map(|item| item.some(|name| lists.find(name)).into_iter().flatten().collect()),
        message: read_message(&mut table).unwrap_or_else(|| Template::built_in(DEFAULT_MESSAGE)),
    }
}

fn feed(item: Item<'_>, target: Target, refresh: Duration) -> Option<Feed> {
    match Url::looks_like(item.text()?) {
        true => Some(Feed { origin: Origin::Url(item.parse(Url::parse)?, refresh), target }),
        false => Feed::from_file(item, target),
    }
}

fn read_clients(item: Item<'_>) -> NetworkTable<()> {
    table_of(item, item.some(parse_network))
}

/// `networks` are the value of `item`.
pub fn table_of(item: Item<'_>, networks: Vec<IpNet>) -> NetworkTable<()> {
    if let Some(network) = networks.iter().find(|network| network.trunc() != **network) {
        item.warn(format!(
            "{network} stands for all of {}; leave the length out to mean one address",
            network.trunc()
        ));
    }
    networks.into_iter().map(|network| (span(network), ())).collect()
}
