//! Patterns for senders and recipients: `user@domain`, `user@`, `@domain` and `<>`.

use std::collections::HashSet;

use super::name::{host_name, split_address};

const NULL_SENDER: &str = "<>";

/// Each in the form that [`parse_pattern`] gives.
pub type Patterns = HashSet<String>;

pub fn parse_pattern(text: &str) -> Result<String, String> {
    const FORM: &str = "write user@example.org, user@ for any domain, or @example.org for any user";
    if text.trim() == NULL_SENDER {
        return Ok(NULL_SENDER.into());
    }
    let (local, domain) = split_address(without_brackets(text));
    if local == "*" || local.contains([' ', '\t', ',', '<', '\u{fffd}']) {
        return Err(FORM.into());
    }
    match domain.ok_or(FORM)? {
        "" if local.is_empty() => Err(FORM.into()),
        "" => Ok(local + "@"),
        domain => Ok(format!("{local}@{}", host_name(domain).ok_or(FORM)?)),
    }
}

/// Also without a source route.
fn without_brackets(text: &str) -> &str {
    let text = text.trim();
    let text = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text).trim();
    match text.split_once(':') {
        Some((route, address)) if route.starts_with('@') => address,
        _ => text,
    }
}

pub fn without_tag(local: &str) -> &str {
    local.split('+').next().filter(|base| !base.is_empty()).unwrap_or(local)
}

/// The patterns that match a bare address, the most specific first.
pub fn matching(address: &str) -> Vec<String> {
    if address.is_empty() {
        return vec![NULL_SENDER.into()];
    }
    let (local, domain) = split_address(address);
    let (locals, domain) = ([local.as_str(), without_tag(&local)], domain.and_then(host_name));
    let exact = domain.iter().flat_map(|domain| locals.map(|local| format!("{local}@{domain}")));
    exact
        .chain(locals.map(|local| format!("{local}@")))
        .chain(domain.iter().map(|domain| format!("@{domain}")))
        .collect()
}
