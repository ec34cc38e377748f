//! Patterns for senders and recipients: `user@domain`, `user@`, `@domain`, `.domain` and `<>`.

use std::collections::HashSet;

use super::name::{Domain, host_name, split_address};

const NULL_SENDER: &str = "<>";

/// Each in the form that [`parse_pattern`] gives.
pub type Patterns = HashSet<String>;

pub fn parse_pattern(text: &str) -> Result<String, String> {
    const FORM: &str = "write user@example.org, user@ for any domain, @example.org for any user, \
                        or .example.org for that domain with its subdomains";
    if text.trim() == NULL_SENDER {
        return Ok(NULL_SENDER.into());
    }
    if let Some(parent) = text.trim().trim_start_matches('@').strip_prefix('.').and_then(Domain::parse) {
        return Ok(format!(".{parent}"));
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

/// Less the tag of `prvs=TAG=user`, of the older `prvs=user=TAG`, or of `btv1==TAG==user`.
pub fn without_batv(local: &str) -> &str {
    let is_tag = |text: &str| text.len() >= 8 && text.starts_with(|c: char| c.is_ascii_digit());
    let user = match local.split_once('=') {
        Some(("prvs" | "msprvs1", rest)) => match rest.split_once('=') {
            Some((user, tag)) if is_tag(tag) && !is_tag(user) => Some(user),
            parts => parts.map(|(_, user)| user),
        },
        Some(("btv1", rest)) => rest.strip_prefix('=').and_then(|rest| Some(rest.split_once("==")?.1)),
        _ => None,
    };
    user.filter(|user| !user.is_empty()).unwrap_or(local)
}

/// The patterns that match a bare address, the most specific first.
pub fn matching(address: &str) -> Vec<String> {
    if address.is_empty() {
        return vec![NULL_SENDER.into()];
    }
    let (local, domain) = split_address(address);
    let domain = domain.and_then(host_name);
    let mut locals = vec![local.as_str(), without_batv(&local), without_tag(without_batv(&local))];
    locals.dedup();
    let mut patterns = Vec::new();
    if let Some(domain) = &domain {
        patterns.extend(locals.iter().map(|local| [local, "@", domain].concat()));
    }
    patterns.extend(locals.iter().map(|local| [local, "@"].concat()));
    if let Some(domain) = &domain {
        patterns.extend(["@", "."].map(|mark| [mark, domain].concat()));
        patterns.extend(domain.match_indices('.').map(|(dot, _)| domain[dot..].to_string()));
    }
    patterns
}

pub fn any_matches(patterns: &Patterns, address: &str) -> bool {
    matching(address).iter().any(|pattern| patterns.contains(pattern))
}
