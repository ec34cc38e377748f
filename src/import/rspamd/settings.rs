//! The settings of a rule that all of its lists share.

use std::net::Ipv4Addr;

use super::{checks, responses, rule::Rule};
use crate::{
    config::reader::problems::{Problem, excerpt},
    import::plan::{List, Plan},
    policy::{probes::TestPoint, subject::reversed},
};

/// Each setting that is read anywhere must be named here or in a group of [`is_known`]. Any other gets a note.
const CARRIED: [&str; 32] = [
    "rbl",
    "symbol",
    "symbols_prefixes",
    "enabled",
    "disabled",
    "ignore_defaults",
    "ignore_default",
    "checks",
    "exclude_checks",
    "ipv4",
    "ipv6",
    "exclude_users",
    "exclude_local",
    "exclude_private_ips",
    "no_ip",
    "unknown",
    "returncodes_matcher",
    "is_whitelist",
    "whitelist_exception",
    "ignore_whitelist",
    "ignore_whitelists",
    "hash",
    "hash_format",
    "hash_len",
    "emails_delimiter",
    "emails_domainonly",
    "dkim_domainonly",
    "disable_monitoring",
    "monitored_address",
    "url_full_hostname",
    "url_whitelist",
    "ignore_url_whitelist",
];
/// Without these a rule would ask something else, or for other mail, than it did.
const ESSENTIAL: [&str; 5] =
    ["resolve_ip", "process_script", "require_symbols", "whitelist", "dkim_match_from"];

pub fn is_known(key: &str) -> bool {
    let groups: [&[&str]; 6] =
        [&CARRIED, &checks::NAMES, &checks::RECEIVED_LIMITS, &responses::CODES, &responses::BITS, &ESSENTIAL];
    groups.iter().any(|group| group.contains(&key))
}

pub fn carry_over(rule: &Rule<'_>, list: &mut List, plan: &mut Plan) -> Result<(), Problem> {
    for node in rule.node.children().iter().filter(|node| !is_known(&node.key.to_lowercase())) {
        plan.note(&node.place, format!("{} is not carried over: it has no equal here", excerpt(&node.key)));
    }
    if let Some(reason) = why_disabled(rule)? {
        list.disabled = Some(reason);
    }
    if !rule.switch(&["exclude_users"], false)? {
        list.keys.set("applies_to", "all");
    }
    if !excludes_private_clients(rule)? {
        list.keys.set("exclude_private", false);
    }
    if rule.switch(&["disable_monitoring"], false)? {
        list.keys.set("monitor", false);
    }
    if let Some(node) = rule.node.get(&["monitored_address"]) {
        // An address is written as it is asked, in reverse.
        let text = node.text()?;
        let point = text.parse::<Ipv4Addr>().map_or(text.into(), |address| reversed(address.into()));
        TestPoint::parse(&point).or_else(|_| node.expected("an address or a name"))?;
        list.keys.set("probe_clean", point.as_str());
    }
    Ok(())
}

fn why_disabled(rule: &Rule<'_>) -> Result<Option<String>, Problem> {
    if rule.switch(&["disabled"], false)? || !rule.switch(&["enabled"], true)? {
        return Ok(Some("rspamd has this rule turned off too".into()));
    }
    let is_used = |key: &&&str| rule.get(&[key]).is_some_and(|node| node.boolean() != Ok(false));
    Ok(ESSENTIAL.iter().find(is_used).map(|key| format!("{key} has no equal here")))
}

/// In today's form, `exclude_local` decides if it is set.
fn excludes_private_clients(rule: &Rule<'_>) -> Result<bool, Problem> {
    let excludes_private = rule.switch(&["exclude_private_ips"], true)?;
    if rule.is_old_form {
        return Ok(excludes_private);
    }
    rule.switch(&["exclude_local"], excludes_private)
}
