//! rspamd's RBL module, in the form of 1.6 and in today's.

mod checks;
mod codes;
mod lists;
mod responses;
mod rule;
mod scoring;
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
    peer::files::{File, Includes},
    policy::{access::Action, networks::parse_network},
};
use rule::Rule;
use ucl::Loader;

const RULES: [&str; 2] = ["rbls", "rules"];
/// Only 1.x reads these, so they mark a file as of the old form.
const OLD_DEFAULTS: [&str; 6] =
    ["default_from", "default_received", "default_rdns", "default_helo", "default_dkim", "default_emails"];

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let subfolder = file
        .folder()
        .and_then(Path::file_name)
        .and_then(|name| name.to_str())
        .filter(|name| ["modules.d", "local.d", "override.d"].contains(name));
    let folder = if subfolder.is_some() { file.folder().and_then(Path::parent) } else { file.folder() };
    let mut loader = Loader { folder: folder.map(Path::to_path_buf), includes: Includes::default(), plan };
    let root = load(&mut loader, file, subfolder.is_some_and(|name| name != "modules.d"))?;
    let module = root.get(&["rbl"]).filter(|node| !node.children().is_empty()).unwrap_or(&root);
    let mut nodes: Vec<_> = RULES.iter().flat_map(|key| module.all(key)).flat_map(Node::children).collect();
    // A rule may also come on its own, without the section around it.
    let is_rule = |node: &Node| node.get(&["rbl"]).is_some_and(|zone| zone.text().is_ok());
    nodes.extend(module.children().iter().filter(|node| is_rule(node)));
    if nodes.is_empty() {
        return Ok(());
    }
    let weights = scoring::weights(&mut loader, file, &root)?;
    scoring::set_thresholds(&mut loader, file, &root)?;

    let has_checks = nodes.iter().any(|node| node.get(&["checks"]).is_some());
    let old_form = if has_checks { None } else { module.get(&OLD_DEFAULTS) };
    if let Some(mark) = old_form {
        let text = "marks the form of rspamd 1.6, where received is on and ipv6 is off unless a rule or default says otherwise";
        loader.plan.note(&mark.place, format!("{} {text}", mark.key));
    }
    let old_form = old_form.is_some();
    let rules: Vec<_> = nodes.iter().map(|node| Rule { node, module, old_form, weights: &weights }).collect();
    let excluding_local = lists::add_all(&rules, &mut loader)?;
    for node in
        module.children().iter().filter(|node| !RULES.iter().any(|key| node.is(key)) && !is_rule(node))
    {
        match node.key.to_lowercase().as_str() {
            "local_exclude_ip_map" => exclude_map(node, &excluding_local, &mut loader)?,
            "enabled" if node.boolean()? => {}
            "enabled" => {
                loader.plan.note(&node.place, "all mail will pass, because the module is turned off. To use the lists, remove dry_run from the result");
                loader.plan.policy.set("dry_run", true);
            }
            "actions" | "group" | "symbols" | "metric" | "url_whitelist" => {}
            key if OLD_DEFAULTS.contains(&key) && !old_form => loader.plan.note(
                &node.place,
                format!("{key} is not carried over: an rspamd that has checks ignores it"),
            ),
            key if key.strip_prefix("default_").is_some_and(lists::is_known) => {}
            key => loader
                .plan
                .note(&node.place, format!("{} is not carried over: it has no equal here", excerpt(key))),
        }
    }
    Ok(())
}

/// A fragment from local.d or override.d means something only with the shipped file that includes it.
fn load(loader: &mut Loader<'_>, file: &File, is_fragment: bool) -> Result<Node, Problem> {
    let own = loader.load(file)?;
    let path = match &loader.folder {
        Some(folder) if is_fragment => folder.join("modules.d/rbl.conf"),
        _ => return Ok(own),
    };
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
        let path = loader.path(text.trim_start_matches("file://")).filter(|path| {
            std::fs::File::open(path).is_ok_and(|file| networks::read(file, Some(Action::Allow)).is_ok())
        });
        match (parse_network(text), path) {
            (Ok(network), _) => networks.push(network.trunc()),
            (_, Some(path)) => rules.push(Keys::default().with("clients_from", &*path.to_string_lossy())),
            _ if text.starts_with("http://") || text.starts_with("https://") => rules.push(Keys::default().with("clients_from", text)),
            _ => loader.plan.note(&entry.place, format!("mail from the clients in local_exclude_ip_map {} may bounce, because it is no readable list of networks. Give them an [[access]] rule", excerpt(text))),
        }
    }
    rules.extend((!networks.is_empty()).then(|| Keys::default().with("clients", &networks[..])));
    if lists.is_empty() {
        rules.clear();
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
