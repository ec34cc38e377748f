//! rspamd's RBL module, in the form of 1.6 and in today's.
//!
//! To add a setting of a rule, name it in `settings::CARRIED`, and read it in `settings::carry_over`. If it changes
//! what is asked or what an answer means, read it in `checks.rs`, `hashing.rs` or `responses.rs` instead.
//! A setting of the whole module goes in [`read_module_setting`]. Both get a row in docs/import.md.

mod checks;
mod codes;
mod hashing;
mod lists;
mod responses;
mod rule;
mod scoring;
mod settings;
mod skipped;
mod templates;
mod ucl;

use std::path::Path;

use super::{
    plan::{Keys, Plan},
    tree::Node,
};
use crate::{
    config::{
        feed::networks,
        reader::problems::{Problem, excerpt},
    },
    foreign_config::files::{File, Includes},
    policy::{access::Action, networks::parse_network},
};
use rule::Rule;
use ucl::Loader;

const RULES: [&str; 2] = ["rbls", "rules"];
/// Only 1.x reads these, so they mark a file as of the old form.
const OLD_DEFAULTS: [&str; 6] =
    ["default_from", "default_received", "default_rdns", "default_helo", "default_dkim", "default_emails"];

/// Where in rspamd's configuration a file lies.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Location {
    /// Not in one of rspamd's subfolders.
    Top,
    ModulesFolder,
    /// local.d or override.d. Such a fragment means something only with the shipped file that includes it.
    LocalChanges,
}

impl Location {
    fn of(file: &File) -> Self {
        match file.folder().and_then(Path::file_name).and_then(|name| name.to_str()) {
            Some("modules.d") => Self::ModulesFolder,
            Some("local.d" | "override.d") => Self::LocalChanges,
            _ => Self::Top,
        }
    }
}

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let location = Location::of(file);
    let folder = if location == Location::Top { file.folder() } else { file.folder().and_then(Path::parent) };
    let mut loader = Loader { folder: folder.map(Path::to_path_buf), includes: Includes::default(), plan };
    let root = if location == Location::LocalChanges {
        load_fragment(&mut loader, file)?
    } else {
        loader.load(file)?
    };
    let module = root.get(&["rbl"]).filter(|node| !node.children().is_empty()).unwrap_or(&root);
    let in_sections = RULES.iter().flat_map(|key| module.all(key)).flat_map(Node::children);
    let nodes: Vec<_> = in_sections.chain(module.children().iter().filter(|node| is_rule(node))).collect();
    if nodes.is_empty() {
        return Ok(());
    }
    let weights = scoring::weights(&mut loader, file, &root)?;
    scoring::set_thresholds(&mut loader, file, &root)?;

    let is_old_form = find_old_form(module, &nodes, loader.plan);
    let rules: Vec<_> =
        nodes.iter().map(|node| Rule { node, module, is_old_form, weights: &weights }).collect();
    let excluding_local = lists::add_all(&rules, &mut loader)?;
    for node in module.children() {
        let holds_rules = RULES.iter().any(|key| node.is(key)) || is_rule(node);
        if !holds_rules {
            read_module_setting(node, &rules[0], &excluding_local, &mut loader)?;
        }
    }
    Ok(())
}

/// A rule may also come on its own, without the section around it.
fn is_rule(node: &Node) -> bool {
    node.get(&["rbl"]).is_some_and(|zone| zone.text().is_ok())
}

/// Whether the file has the form of 1.6. If so, a note says so.
fn find_old_form(module: &Node, rules: &[&Node], plan: &mut Plan) -> bool {
    if rules.iter().any(|rule| rule.get(&["checks"]).is_some()) {
        return false;
    }
    let Some(mark) = module.get(&OLD_DEFAULTS) else { return false };
    let text = "marks the form of rspamd 1.6, where received is on and ipv6 is off unless a rule or default says otherwise";
    plan.note(&mark.place, format!("{} {text}", mark.key));
    true
}

/// `excluding_local` are the names of the lists that skip local clients.
fn read_module_setting(
    node: &Node,
    any_rule: &Rule<'_>,
    excluding_local: &[String],
    loader: &mut Loader<'_>,
) -> Result<(), Problem> {
    let key = node.key.to_lowercase();
    let is_outdated_default = OLD_DEFAULTS.contains(&key.as_str()) && !any_rule.is_old_form;
    let is_default_for_rules = key.strip_prefix("default_").is_some_and(settings::is_known);
    match key.as_str() {
        "local_exclude_ip_map" => exclude_map(node, excluding_local, loader)?,
        "enabled" => {
            if !node.boolean()? {
                let text = "all mail will pass, because the module is turned off. To use the lists, remove dry_run from the result";
                loader.plan.note(&node.place, text);
                loader.plan.policy.set("dry_run", true);
            }
        }
        // `scoring.rs` and `skipped.rs` read these.
        "actions" | "group" | "symbols" | "metric" | "url_whitelist" => {}
        _ if is_outdated_default => {
            loader.plan.note(
                &node.place,
                format!("{key} is not carried over: an rspamd that has checks ignores it"),
            );
        }
        _ if is_default_for_rules => {}
        _ => loader
            .plan
            .note(&node.place, format!("{} is not carried over: it has no equal here", excerpt(&key))),
    }
    Ok(())
}

/// The shipped file with the fragment merged into it, or else the fragment alone.
fn load_fragment(loader: &mut Loader<'_>, file: &File) -> Result<Node, Problem> {
    let own = loader.load(file)?;
    let Some(folder) = &loader.folder else { return Ok(own) };
    let path = folder.join("modules.d/rbl.conf");
    let Some(shipped) = loader.includes.open(&path, &file.whole())? else {
        let text = "is missing, so rspamd's own rules are left out, and so are the checks and codes of those that this file changes";
        loader.plan.note(&file.whole(), format!("{} {text}", path.display()));
        return Ok(own);
    };
    if !shipped.text.contains("local.d/rbl.conf") {
        return Ok(own);
    }
    loader.plan.note(
        &file.whole(),
        format!("rspamd merges this file into {}, so that is imported with it", shipped.name),
    );
    loader.load(&shipped)
}

/// `lists` are those that skip the map's clients.
fn exclude_map(node: &Node, lists: &[String], loader: &mut Loader<'_>) -> Result<(), Problem> {
    let mut rules = Vec::new();
    let mut networks = Vec::new();
    for entry in node.elements() {
        let text = entry.text()?;
        let path = loader.path(text.trim_start_matches("file://"));
        if let Ok(network) = parse_network(text) {
            networks.push(network.trunc());
        } else if let Some(path) = path.filter(|path| is_list_of_networks(path)) {
            rules.push(Keys::default().with("clients_from", &*path.to_string_lossy()));
        } else if text.starts_with("http://") || text.starts_with("https://") {
            rules.push(Keys::default().with("clients_from", text));
        } else {
            let map = excerpt(text);
            let text = format!(
                "mail from the clients in local_exclude_ip_map {map} may bounce, because it is no readable list of networks. Give them an [[access]] rule"
            );
            loader.plan.note(&entry.place, text);
        }
    }
    if lists.is_empty() {
        return Ok(());
    }
    if !networks.is_empty() {
        rules.push(Keys::default().with("clients", &networks[..]));
    }
    for mut rule in rules {
        rule.set("action", "allow");
        if lists.len() < loader.plan.lists.len() {
            rule.set("lists", lists);
        }
        loader.plan.access.push(("local_exclude_ip_map".into(), rule));
    }
    Ok(())
}

fn is_list_of_networks(path: &Path) -> bool {
    std::fs::File::open(path).is_ok_and(|file| networks::read(file, Some(Action::Allow)).is_ok())
}
