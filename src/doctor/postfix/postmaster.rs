//! Whether mail to a bare `postmaster` arrives. Postfix accepts it unchecked, so the daemon never learns of a bounce.

use std::fs;

use super::site::{Scope, Site};
use crate::{
    config::{Config, section::health::Operator},
    doctor::finding::{Level, Report},
};

const OWN_DOMAINS: [&str; 4] =
    ["mydestination", "virtual_alias_domains", "virtual_mailbox_domains", "relay_domains"];

/// The domain that Postfix adds. Debian's Postfix can read it from a file.
fn origin(site: &Site) -> Option<String> {
    let value = site.get_if_set(Scope::Main, "myorigin")?;
    if !value.starts_with('/') {
        return Some(value);
    }
    Some(fs::read_to_string(value).ok()?.split_whitespace().next()?.into())
}

pub fn examine(site: &Site, config: &Config, report: &mut Report) {
    let is_used = config.operators().any(|operator| *operator == Operator::Postmaster);
    let is_known = site.get_if_set(Scope::Main, "mydestination").is_some();
    let Some(origin) = origin(site).filter(|origin| is_used && is_known && !origin.is_empty()) else {
        return;
    };
    let mut own_domains = OWN_DOMAINS.iter().flat_map(|name| site.list(Scope::Main, name));
    if own_domains.any(|domain| domain.eq_ignore_ascii_case(&origin)) {
        return;
    }
    report.add(
        "postmaster",
        Level::Warning,
        format!(
            "Digests of held mail and notices go to postmaster@{origin}, and main.cf does not name {origin} as a domain of this server. They may bounce unseen."
        ),
        "In the configuration, write an address that you read in place of \"postmaster\", for quarantine_digest and notify_email."
            .into(),
    );
}
