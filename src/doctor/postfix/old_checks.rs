//! The block lists that Postfix still asks itself.
//!
//! Allow lists are never touched: they refuse no mail, and they spare their clients from Postfix's other checks.

use std::collections::BTreeMap;

use super::{
    edit::Edit,
    server::RESTRICTIONS,
    site::{Scope, Site},
};
use crate::{
    doctor::finding::{Level, Report, quoted},
    peer::maincf::{is_list_check, items},
};

const SITES: &str = "postscreen_dnsbl_sites";
const CLASSES: &str = "smtpd_restriction_classes";

/// Each list of restrictions or of postscreen's sites, by the index of its service and its name.
type Lists = BTreeMap<(usize, String), Vec<String>>;

pub fn examine(site: &Site, is_dry_run: bool, report: &mut Report) {
    let mut settings = Vec::new();
    settings.extend(site.main.keys().map(|name| (Scope::Main, name)));
    for service in &site.services {
        settings.extend(service.overrides.iter().map(|(name, _)| (Scope::Service(service), name)));
    }
    let mut found_any = false;
    for (scope, name) in settings {
        // An entry of postscreen has no keyword, so it is known only once variables are written out.
        let value = if name == SITES { site.get(scope, name) } else { site.raw(scope, name).into() };
        let written: Vec<_> = items(&value).map(String::from).collect();
        let kept = without_block_lists(name, &written);
        if kept != written {
            found_any = true;
            let edit = Edit::default().set(scope, name, &kept);
            let command = is_harmless(site, &edit.apply(site)).then(|| edit.command(site));
            add_finding(&scope.describe(name), &advice(site, scope, name, is_dry_run), command, report);
        }
    }
    if found_any {
        return;
    }
    // Checks inside a `${name?...}` expression show only in its result.
    for ((_, name), list) in effective_lists(site) {
        if without_block_lists(&name, &list) != list {
            add_finding(&name, &advice(site, Scope::Main, &name, is_dry_run), None, report);
        }
    }
}

/// What the lists in the setting `name` do, and what has to come before their removal.
fn advice(site: &Site, scope: Scope<'_>, name: &str, is_dry_run: bool) -> String {
    if name == SITES && site.running("postscreen").next().is_none() {
        return "postscreen does not run, so they have no effect and need not be carried over. Remove them:"
            .into();
    }
    let main = quoted(&site.folder.join("main.cf").to_string_lossy());
    let is_imported =
        matches!(scope, Scope::Main) && !site.list(scope, CLASSES).iter().any(|class| class == name);
    let carry_over = if is_imported {
        format!("Carry them over with `dnsbl-milter import postfix {main}`, and read its notes")
    } else {
        format!(
            "Add them to this milter by hand, since `dnsbl-milter import postfix {main}` does not read them there"
        )
    };
    let end_dry_run = if is_dry_run { " End the dry run." } else { "" };
    format!(
        "In Postfix's own checks, a broken list can bounce mail, and this milter's allow lists do not apply. {carry_over}.{end_dry_run} Then remove them:"
    )
}

fn add_finding(setting: &str, advice: &str, command: Option<String>, report: &mut Report) {
    let text = format!("Postfix still has block lists of its own, in {setting}. {advice}");
    let remedy = command.unwrap_or_else(|| {
        format!(
            "Edit {setting} by hand, together with the settings and tables that use it.\n\
             A restriction class may not be empty, and warn_if_reject must go with the check that follows it."
        )
    });
    report.add("old-checks", Level::Warning, text, remedy);
}

/// The items of the setting `name`, less those that refuse listed clients.
fn without_block_lists(name: &str, items: &[String]) -> Vec<String> {
    if name == SITES {
        return items.iter().filter(|entry| entry.contains("*-")).cloned().collect();
    }
    let mut kept = Vec::<String>::new();
    let mut rest = items.iter();
    while let Some(item) = rest.next() {
        if is_block_list_check(item) {
            kept.pop_if(|last| last.eq_ignore_ascii_case("warn_if_reject"));
            let _zone = rest.next();
        } else {
            kept.push(item.clone());
        }
    }
    kept
}

fn is_block_list_check(item: &str) -> bool {
    let item = item.to_ascii_lowercase();
    // This milter does not look up recipients, so that check has to stay.
    is_list_check(&item) && item.starts_with("reject_") && item != "reject_rhsbl_recipient"
}

fn effective_lists(site: &Site) -> Lists {
    let mut lists = Lists::new();
    for (index, service) in site.services.iter().enumerate() {
        let scope = Scope::Service(service);
        let names = match service.command.as_str() {
            "smtpd" => [RESTRICTIONS.map(String::from).into(), site.list(scope, CLASSES)].concat(),
            "postscreen" => vec![SITES.into()],
            _ => continue,
        };
        lists.extend(names.into_iter().map(|name| ((index, name.clone()), site.list(scope, &name))));
    }
    lists
}

/// Whether each service differs by nothing but block lists, and still starts.
fn is_harmless(before: &Site, after: &Site) -> bool {
    let other_checks = |site| -> Lists {
        let strip = |(key, list): ((usize, String), Vec<String>)| {
            let kept = without_block_lists(&key.1, &list);
            (key, kept)
        };
        effective_lists(site).into_iter().map(strip).collect()
    };
    // smtpd exits if a class has no definition.
    let has_empty_class = after.running("smtpd").any(|service| {
        let scope = Scope::Service(service);
        after.list(scope, CLASSES).iter().any(|class| after.list(scope, class).is_empty())
    });
    !has_empty_class && other_checks(before) == other_checks(after)
}
