//! Whether mail to a bare `postmaster` arrives. Postfix accepts it unchecked, so the daemon never learns of a bounce.

use std::{fs, process::Command};

use super::site::{Scope, Site, program};
use crate::{
    config::{Config, section::health::Operator},
    doctor::finding::{Level, Report},
};

pub fn examine(site: &Site, config: &Config, report: &mut Report) {
    let is_used = config.operators().any(|operator| *operator == Operator::Postmaster);
    let is_known = site.get_if_set(Scope::Main, "mydestination").is_some();
    if !is_used || !is_known {
        return;
    }
    let Some(origin) = origin(site) else { return };
    if is_delivered(site, &origin) {
        return;
    }
    report.add(
        "postmaster",
        Level::Warning,
        format!(
            "Digests of held mail and notices go to postmaster@{origin}, and this server has no mailbox or alias for that address. They may bounce unseen."
        ),
        "In the configuration, write an address that you read in place of \"postmaster\", for quarantine_digest and notify_email."
            .into(),
    );
}

/// The domain that Postfix adds. Debian's Postfix can read it from a file.
fn origin(site: &Site) -> Option<String> {
    let mut value = site.get_if_set(Scope::Main, "myorigin")?;
    if value.starts_with('/') {
        value = fs::read_to_string(&value).ok()?;
    }
    value.split_whitespace().next().map(String::from)
}

fn is_delivered(site: &Site, origin: &str) -> bool {
    let address = format!("postmaster@{origin}");
    let whole_domain = format!("@{origin}");
    let delivers_locally = !site.get(Scope::Main, "local_transport").starts_with("error");
    (delivers_locally && has_key(site, "mydestination", origin))
        || has_key(site, "relay_domains", origin)
        || [&address, "postmaster", &whole_domain].iter().any(|key| has_key(site, "virtual_alias_maps", key))
        || [&address, &whole_domain].iter().any(|key| has_key(site, "virtual_mailbox_maps", key))
}

/// Whether a setting names `key`, or names a file or a table that has it. postmap can search a table of any type.
fn has_key(site: &Site, setting: &str, key: &str) -> bool {
    let is_in_table = |table: &str| {
        let Some(postmap) = program("postmap") else { return false };
        let table = table.trim_start_matches("proxy:");
        let search =
            Command::new(postmap).arg("-c").arg(&site.folder).args(["-q", key, "--", table]).output();
        search.is_ok_and(|output| output.status.success())
    };
    let has = |item: &String| {
        if item.starts_with('/') {
            let names = fs::read_to_string(item).unwrap_or_default();
            names.split([',', ' ', '\t', '\n']).any(|name| name.eq_ignore_ascii_case(key))
        } else if item.contains(':') {
            is_in_table(item)
        } else {
            item.eq_ignore_ascii_case(key)
        }
    };
    site.list(Scope::Main, setting).iter().any(has)
}
