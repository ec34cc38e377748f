//! The block lists that Postfix still asks itself.
//!
//! Allow lists are never touched: they reject no mail, and they spare their clients from Postfix's other checks.

use std::collections::BTreeMap;

use super::{
    checks::{self, SITES, checks_in},
    edit::Edit,
    site::{Scope, Site},
};
use crate::{
    doctor::{
        finding::{Level, Report},
        list_check::{ListCheck, obstacle, without_keys},
    },
    foreign_config::{
        maincf::items,
        restrictions::{CLASSES, ListRestriction, PARAMETERS},
    },
    policy::{Policy, subject::Subject},
};

/// Each list of restrictions or of postscreen's sites, by the index of its service and its name.
type Lists = BTreeMap<(usize, String), Vec<String>>;

/// A setting that has block lists.
struct OldSetting<'a> {
    scope: Scope<'a>,
    name: String,
    value: String,
    /// The checks show only when a `${name?...}` expression is written out, so no command can remove them.
    is_in_expression: bool,
}

impl OldSetting<'_> {
    /// The checks that reject mail now.
    fn checks(&self, site: &Site) -> Vec<ListCheck> {
        let items: Vec<_> = items(&site.expand(self.scope, &self.value)).map(String::from).collect();
        if self.name != SITES {
            return checks_in(&checks::steps(&self.name, &items)).cloned().collect();
        }
        let is_enforced =
            |screen| checks::is_enforced(site, Scope::Service(screen), "postscreen_dnsbl_action");
        if !site.running("postscreen").any(is_enforced) {
            return Vec::new();
        }
        let entries = items.iter().filter_map(|entry| checks::read_entry(entry, Subject::ClientIp));
        entries.filter(|(_, weight)| weight.is_positive()).map(|(check, _)| check).collect()
    }

    /// With its value, for the way back.
    fn describe(&self) -> String {
        let hide = |word: &str| if word.contains(['/', ':']) { word.into() } else { without_keys(word) };
        let value: String = self.value.split_inclusive([' ', ',']).map(hide).collect();
        format!("{} (`{value}`)", self.scope.describe(&self.name))
    }
}

pub fn examine(site: &Site, policy: &Policy, report: &mut Report) {
    let settings = old_settings(site);
    if settings.is_empty() {
        return;
    }
    let checks: Vec<_> = settings.iter().flat_map(|setting| setting.checks(site)).collect();
    if let Some(remedy) = obstacle(&checks, policy, report.lacks_exemptions()) {
        let names: Vec<_> = settings.iter().map(|setting| setting.scope.describe(&setting.name)).collect();
        return report.add("old-checks", Level::Warning, introduction(&names), remedy);
    }
    let mut edit = Edit::default();
    let mut removable = Vec::new();
    let mut by_hand = Vec::new();
    for setting in &settings {
        let value = without_block_lists(&setting.name, &setting.value);
        let wider = edit.clone().set_text(setting.scope, &setting.name, value);
        if !setting.is_in_expression && is_harmless(site, &wider.apply(site)) {
            edit = wider;
            removable.push(setting.describe());
        } else {
            by_hand.push(setting.describe());
        }
    }
    let caution = report.caution_before_removing(policy);
    let advice =
        format!("This milter has the same lists.{caution} Keep the values above, in case you go back.");
    if !removable.is_empty() {
        let text = format!("{} {advice} Then remove the checks:", introduction(&removable));
        report.add("old-checks", Level::Warning, text, edit.command(site));
    }
    if !by_hand.is_empty() {
        let remedy = "Remove the checks by hand, and look at the settings and tables that use them.\n\
                      A restriction class may not be empty, and warn_if_reject must go with the check that follows it.";
        report.add(
            "old-checks",
            Level::Warning,
            format!("{} {advice}", introduction(&by_hand)),
            remedy.into(),
        );
    }
}

fn introduction(settings: &[String]) -> String {
    format!(
        "Postfix still has block lists of its own, in {}. In Postfix's own checks, a broken list can bounce mail, and \
         this milter's allow lists do not apply.",
        settings.join(" and ")
    )
}

fn old_settings(site: &Site) -> Vec<OldSetting<'_>> {
    let mut names = Vec::new();
    names.extend(site.main.keys().map(|name| (Scope::Main, name)));
    for service in &site.services {
        names.extend(service.overrides.iter().map(|(name, _)| (Scope::Service(service), name)));
    }
    let mut settings = Vec::new();
    for (scope, name) in names {
        // An entry of postscreen has no keyword, so it is known only once variables are written out.
        let value = if name == SITES { site.get(scope, name) } else { site.raw(scope, name).into() };
        settings.push(OldSetting { scope, name: name.clone(), value, is_in_expression: false });
    }
    let has_block_lists = |setting: &OldSetting<'_>| {
        kept_items(&setting.name, &setting.value).len() < items(&setting.value).count()
    };
    settings.retain(has_block_lists);
    if settings.is_empty() {
        let expanded: BTreeMap<_, _> =
            effective_lists(site).into_iter().map(|((_, name), list)| (name, list)).collect();
        let as_setting = |(name, list): (String, Vec<String>)| OldSetting {
            scope: Scope::Main,
            name,
            value: list.join(" "),
            is_in_expression: true,
        };
        settings.extend(expanded.into_iter().map(as_setting).filter(has_block_lists));
    }
    settings
}

/// The items of the setting `name`, less those that reject listed clients.
fn kept_items<'a>(name: &str, value: &'a str) -> Vec<&'a str> {
    if name == SITES {
        return items(value).filter(|entry| entry.contains("*-")).collect();
    }
    let mut kept = Vec::<&str>::new();
    let mut rest = items(value);
    while let Some(item) = rest.next() {
        if let Some(ListRestriction::Reject(_)) = ListRestriction::read(item) {
            kept.pop_if(|last| last.eq_ignore_ascii_case("warn_if_reject"));
            let _zone = rest.next();
        } else {
            kept.push(item);
        }
    }
    kept
}

/// The same as text. Each item keeps the separator that the site wrote before it.
fn without_block_lists(name: &str, value: &str) -> String {
    let is_separator = |c: char| c == ',' || c.is_whitespace();
    let with_separator = |item: &str| {
        // The item is a slice of the value.
        let start = item.as_ptr().addr() - value.as_ptr().addr();
        &value[value[..start].trim_end_matches(is_separator).len()..start + item.len()]
    };
    let text: String = kept_items(name, value).into_iter().map(with_separator).collect();
    text.trim_start_matches(is_separator).into()
}

fn effective_lists(site: &Site) -> Lists {
    let mut lists = Lists::new();
    for (index, service) in site.services.iter().enumerate() {
        let scope = Scope::Service(service);
        let names = match service.command.as_str() {
            "smtpd" => [PARAMETERS.map(String::from).into(), site.list(scope, CLASSES)].concat(),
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
            let kept = kept_items(&key.1, &list.join(" ")).into_iter().map(String::from).collect();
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
