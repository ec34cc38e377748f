//! `[policy]`, and the tables that make up the policy with it.

use std::str::FromStr;

use ipnet::IpNet;

use super::{
    access,
    class::{self, read_thresholds},
    watch::WatchSettings,
};
use crate::{
    config::{
        feed::FeedRegistry,
        list::{
            build::{Defaults, Lists},
            draft::Draft,
            key::KeySource,
            lint,
            options::Options,
            outline::{Outline, TableSummary},
            response::read_message,
            sites,
        },
        reader::{Item, Table},
    },
    policy::{
        Policy, QuarantineAction, Relays,
        class::{Class, Classes, Thresholds},
        hosts::HostPattern,
        networks::parse_network,
        reply::ReplyCode,
        score::Score,
    },
};

/// `table` is `[policy]`. Adds the files and URLs that the policy depends on to `feeds`, and its entries to `outline`.
pub fn read<'a>(
    root: &mut Table<'a>,
    table: &mut Table<'a>,
    feeds: &mut FeedRegistry<'_>,
    outline: &mut Outline,
    watch: &WatchSettings,
) -> Policy {
    let from_policy = Options { message: read_message(table), ..Options::default() };
    let mut defaults = root.table("defaults");
    let defaults = Defaults {
        options: Options::read(&mut defaults).or(&from_policy),
        key: KeySource::read(&mut defaults),
    };
    let mut drafts = table.get("sites").map(sites::read).unwrap_or_default();
    drafts.extend(root.tables("list").into_iter().filter_map(Draft::read));
    let lists = Lists::build(drafts, &defaults, feeds, outline);

    let thresholds = read_thresholds(table, |both_left_out| Thresholds {
        quarantine: both_left_out.then_some(Score::ONE),
        reject: None,
    });
    let mut named = Vec::new();
    for table in root.tables("class") {
        outline.classes.push(TableSummary::of(&table));
        named.push(class::read(table, &named, thresholds, &lists, feeds));
    }
    let actions = [("hold", QuarantineAction::Hold), ("header", QuarantineAction::Header)];
    let quarantine_action = table.choice("quarantine_action", &actions).unwrap_or(QuarantineAction::Hold);
    let rules = root.tables("access");
    outline.access = rules.iter().map(TableSummary::of).collect();
    let policy = Policy {
        access: rules.into_iter().map(|table| access::read(table, &lists, feeds)).collect(),
        lists: lists.enabled,
        disabled: lists.disabled,
        classes: Classes { default: Class { thresholds, ..Class::default() }, named },
        reject_code: table.parse("reject_code", ReplyCode::from_str).unwrap_or_else(ReplyCode::rejection),
        check_early: table.boolean("check_early").unwrap_or(false),
        dry_run: table.boolean("dry_run").unwrap_or(false),
        add_header: table.boolean("add_header").unwrap_or(false)
            || quarantine_action == QuarantineAction::Header,
        quarantine_action,
        trusted_relays: table.get("trusted_relays").map(read_relays).unwrap_or_default(),
        reject_relayed: table.boolean("reject_relayed").unwrap_or(false),
        own_domains: watch.values.iter().filter_map(|value| value.domain()).collect(),
    };
    lint::policy(&policy).into_iter().for_each(|warning| table.warn(warning));
    policy
}

enum Relay {
    Network(IpNet),
    Name(HostPattern),
}

fn parse_relay(text: &str) -> Result<Relay, String> {
    let is_name = text.contains(char::is_alphabetic) && !text.contains([':', '/']);
    if is_name { HostPattern::parse(text).map(Relay::Name) } else { parse_network(text).map(Relay::Network) }
}

fn read_relays(item: Item<'_>) -> Relays {
    let mut networks = Vec::new();
    let mut names = Vec::new();
    for relay in item.each(parse_relay) {
        match relay {
            Relay::Network(network) => networks.push(network),
            Relay::Name(name) => names.push(name),
        }
    }
    if networks.iter().any(|network| network.prefix_len() == 0) {
        item.warn("this trusts the Received headers of every client; name your own relays only");
    }
    access::warn_of_public_suffixes(item, &names);
    Relays { networks: access::table_of(item, networks), names: names.into_iter().collect() }
}
