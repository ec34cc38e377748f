//! The `[[access]]` tables.

use ipnet::IpNet;

use super::mta_table::{self, Owner};
use crate::{
    config::{
        feed::{FeedRegistry, Target, url::Url},
        list::{build::Lists, data, options::read_refresh, response::read_message},
        reader::{Item, Table, choose},
    },
    policy::{
        access::{AccessRule, Action},
        hosts::{HostPattern, HostPatterns},
        live::Live,
        networks::{NetworkTable, parse_network, span},
        patterns::parse_pattern,
        template::Template,
    },
};

const DEFAULT_MESSAGE: &str = "Service unavailable; $rbl_what blocked by local policy";

pub fn read(mut table: Table<'_>, lists: &Lists, feeds: &mut FeedRegistry<'_>) -> AccessRule {
    let [clients, client_names, clients_from, senders, users, skipped] =
        ["clients", "client_names", "clients_from", "senders", "users", "lists"].map(|key| table.get(key));
    let table_name = table.get("table");
    let has_own_actions = clients_from.or(table_name).is_some();
    let given = if has_own_actions { table.get("action") } else { table.require("action", "\"allow\"") };
    let mut action = given.and_then(|item| {
        item.parse(|text| choose(text, &[("allow", Action::Allow), ("reject", Action::Reject)]))
    });
    if let Some(item) = table_name {
        if action == Some(Action::Reject) {
            item.error::<()>("a table only allows, since the MTA enforces its other lines; remove action");
        }
        action = Some(Action::Allow);
    }
    match (clients.or(client_names).or(clients_from).or(users).or(table_name), senders, action) {
        (None, None, _) => table
            .error::<()>(
                "say whom it is for: add clients, client_names, clients_from, senders, users or table",
            )
            .unwrap_or_default(),
        (None, Some(item), Some(Action::Allow)) => {
            item.warn("any sender can forge its address and be allowed; add clients or users")
        }
        _ => {}
    }
    if let (Some(item), Some(Action::Reject)) = (skipped, action) {
        item.error::<()>("lists can only be used with action = \"allow\"");
    }
    let refresh = read_refresh(&mut table);
    let clients_from = clients_from.map(|item| {
        let table = Live::empty();
        // A misspelt action has its own error, and should add none about the table.
        let target = Target::Networks(table.clone(), action.or(given.map(|_| Action::Allow)));
        match item.text() {
            Some(text) if Url::looks_like(text) => data::add_url(item, text, refresh, target, feeds),
            _ => feeds.add_file(item, target),
        };
        table
    });
    AccessRule {
        line: table.line(),
        clients: clients.map(read_clients),
        client_names: client_names.map(|item| read_client_names(item, action)),
        clients_from,
        senders: senders.map(|item| item.some(parse_pattern).into_iter().collect()),
        table: mta_table::read(&mut table, table_name, Owner::AccessRule, feeds),
        users: users.map(|item| item.some(|user| Ok(user.trim().to_lowercase())).into_iter().collect()),
        action,
        lists: skipped.map(|item| item.some(|name| lists.find(name)).into_iter().flatten().collect()),
        message: read_message(&mut table).unwrap_or_else(|| Template::built_in(DEFAULT_MESSAGE)),
    }
}

fn read_clients(item: Item<'_>) -> NetworkTable<()> {
    let parse = |text: &str| {
        parse_network(text).map_err(|advice| {
            if HostPattern::parse(text).is_ok() {
                format!("{advice}; put host names in client_names")
            } else {
                advice
            }
        })
    };
    table_of(item, item.some(parse))
}

fn read_client_names(item: Item<'_>, action: Option<Action>) -> HostPatterns {
    let patterns = item.some(HostPattern::parse);
    if action == Some(Action::Allow) {
        warn_of_public_suffixes(item, &patterns);
    }
    patterns.into_iter().collect()
}

/// `patterns` are the value of `item`, which trusts or allows the clients that they match.
pub fn warn_of_public_suffixes(item: Item<'_>, patterns: &[HostPattern]) {
    for suffix in patterns.iter().filter_map(HostPattern::public_suffix) {
        item.warn(format!("anyone can get a name under {suffix}; name a domain of the sender's own"));
    }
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
