//! A second line for a list of milters in main.cf, which drops the milters of the first.

use super::{
    edit::Edit,
    milter_edits::LOCAL_MILTERS,
    server::{MILTERS, Milter},
    site::{Scope, Site},
};
use crate::{
    config::Config,
    doctor::finding::{Level, Report},
    foreign_config::maincf::{MainCf, Replaced, items, milter_socket},
};

/// `written` is main.cf itself: postconf shows only the last line of each parameter.
pub fn examine(written: &MainCf<'_>, site: &Site, config: &Config, report: &mut Report) {
    for replaced in written.replaced.iter().filter(|replaced| is_milter_list(site, replaced.name)) {
        let Replaced { name, place, value, later_line } = replaced;
        let current = site.list(Scope::Main, name);
        let earlier = site.expand(Scope::Main, value);
        let is_kept = |item: &&str| current.iter().any(|kept| milter_socket(kept) == milter_socket(item));
        let dropped: Vec<_> = items(&earlier).filter(|item| !is_kept(item)).collect();
        if dropped.is_empty() {
            continue;
        }
        let text = format!(
            "{name} is set twice ({}, and line {later_line}), and Postfix uses only the later line. So mail skips {}. If \
             that is a DKIM signer or a virus scanner, mail leaves unsigned or unscanned.",
            place.short(),
            dropped.iter().map(|item| milter_socket(item)).collect::<Vec<_>>().join(", ")
        );
        let is_ours = |item: &str| {
            let as_seen_by = |service| Milter::read(item, site, service, &config.milter.listen);
            site.running("smtpd").map(as_seen_by).any(|milter| !milter.is_other())
        };
        // Only then is it certain that the later line was meant as an addition.
        let adds_only_ours = !current.is_empty() && current.iter().all(|item| is_ours(item));
        let remedy = if adds_only_ours {
            let others = items(value).filter(|item| !is_ours(item));
            let both: Vec<_> = others.chain(items(site.raw(Scope::Main, name))).map(String::from).collect();
            Edit::default().set(Scope::Main, name, &both).command(site)
        } else {
            format!("Keep one line for {name}, with all the milters that you still use. Then reload Postfix.")
        };
        report.add("overridden", Level::Error, text, remedy);
    }
}

/// Whether `name` is one of the two lists of milters, or a variable in one.
fn is_milter_list(site: &Site, name: &str) -> bool {
    let has_variable = |list| {
        let mut variables = items(site.raw(Scope::Main, list)).filter_map(|item| item.strip_prefix('$'));
        variables.any(|variable| variable.trim_matches(['{', '}', '(', ')']) == name)
    };
    [MILTERS, LOCAL_MILTERS].into_iter().any(|list| list == name || has_variable(list))
}
