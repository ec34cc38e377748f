//! The weights of symbols and the thresholds of actions, which rspamd keeps apart from rbl.conf.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use super::ucl::{Loader, USUAL_FOLDER};
use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::files::{File, Place},
    import::{plan::Plan, tree::Node},
    policy::score::Score,
};

const WEIGHT_FILES: [&str; 4] = ["metrics.conf", "groups.conf", "rbl_group.conf", "surbl_group.conf"];
const ACTIONS_FILE: &str = "actions.conf";
const QUARANTINING: [&str; 3] = ["add_header", "rewrite_subject", "quarantine"];
/// As rspamd ships them.
const SHIPPED: [(&str, i64); 2] = [("reject", 15), ("add_header", 6)];

/// By symbol, in upper case.
pub type Weights = HashMap<String, Score>;

/// The files of these `names` in a configuration folder of rspamd, those that override last.
fn files_under(root: &Path, names: &[&str]) -> Vec<PathBuf> {
    // Beside scores.d, groups.conf and metrics.conf only include the files of all other groups.
    let has_scores_folder = root.join("scores.d").is_dir();
    let mut paths = Vec::new();
    for folder in ["scores.d", "", "local.d", "override.d"] {
        for name in names {
            let only_includes = folder.is_empty() && has_scores_folder && *name != ACTIONS_FILE;
            let path = root.join(folder).join(name);
            if !only_includes && path.is_file() {
                paths.push(path);
            }
        }
    }
    paths
}

/// The files of these `names` that lie near `file`, or else those of the installed rspamd.
fn load(loader: &mut Loader<'_>, file: &File, names: &[&str]) -> Result<Vec<Node>, Problem> {
    let mut paths = loader.folder.as_deref().map(|root| files_under(root, names)).unwrap_or_default();
    if loader.folder.as_deref() != file.folder()
        && let Some(subfolder) = file.folder()
    {
        for path in names.iter().map(|name| subfolder.join(name)) {
            if path.is_file() && !paths.contains(&path) {
                paths.push(path);
            }
        }
    }
    let is_standard_input = file.path.is_none();
    if paths.is_empty() && !is_standard_input {
        paths = files_under(Path::new(USUAL_FOLDER), names);
        for path in &paths {
            let text = format!("using {}, since there is no such file near this one", path.display());
            loader.plan.note(&file.whole(), text);
        }
    }
    paths.iter().map(|path| loader.load(&File::open(path)?)).collect()
}

pub fn weights(loader: &mut Loader<'_>, file: &File, own: &Node) -> Result<Weights, Problem> {
    let mut weights = Weights::new();
    for root in load(loader, file, &WEIGHT_FILES)?.iter().chain([own]) {
        collect(root, &mut weights, loader.plan)?;
    }
    Ok(weights)
}

/// Symbols may stand in any nesting of `metric` and `group` sections.
fn collect(section: &Node, weights: &mut Weights, plan: &mut Plan) -> Result<(), Problem> {
    for node in section.children() {
        if node.is("max_score") {
            plan.note(&node.place, "max_score is not carried over: mail on several lists may score higher than before. Check the thresholds in a dry run");
        } else if node.is("symbols") || node.is("symbol") {
            // `symbol { name = "X"; weight = 1; }`, or else `symbols { "X" { weight = 1; } }`.
            if let Some(Ok(name)) = node.get(&["name"]).map(Node::text) {
                add_weight(name, node, weights)?;
            } else {
                for symbol in node.children() {
                    add_weight(&symbol.key, symbol, weights)?;
                }
            }
        } else {
            collect(node, weights, plan)?;
        }
    }
    Ok(())
}

/// A symbol is a section with a weight, or the weight alone.
fn add_weight(name: &str, symbol: &Node, weights: &mut Weights) -> Result<(), Problem> {
    let weight = if symbol.text().is_ok() { Some(symbol) } else { symbol.get(&["weight", "score"]) };
    if let Some(weight) = weight {
        weights.insert(name.to_uppercase(), weight.number()?);
    }
    Ok(())
}

struct Threshold {
    score: Score,
    place: Place,
}

/// By action. One that is turned off has none.
fn read_thresholds(
    loader: &mut Loader<'_>,
    file: &File,
    own: &Node,
) -> Result<HashMap<String, Threshold>, Problem> {
    let mut thresholds = HashMap::new();
    let files = load(loader, file, &[ACTIONS_FILE])?;
    let own_section = own.get(&["actions"]);
    // A file in local.d changes only what it names.
    let has_only_changes = files.iter().all(|root| root.place.is_in(&["local.d", "override.d"]));
    if own_section.is_none() && has_only_changes {
        for (action, score) in SHIPPED {
            thresholds.insert(action.into(), Threshold { score: Score::whole(score), place: file.whole() });
        }
        loader.plan.note(
            &file.whole(),
            "actions that no actions.conf sets have rspamd's usual thresholds, reject 15 and add_header 6",
        );
    }
    let sections = files.iter().map(|root| root.get(&["actions"]).unwrap_or(root)).chain(own_section);
    for node in sections.flat_map(Node::children) {
        let action = node.key.to_lowercase().replace(' ', "_");
        match node.get(&["score"]).unwrap_or(node).number() {
            Ok(score) => thresholds.insert(action, Threshold { score, place: node.place.clone() }),
            Err(_) => thresholds.remove(&action),
        };
    }
    Ok(thresholds)
}

pub fn set_thresholds(loader: &mut Loader<'_>, file: &File, own: &Node) -> Result<(), Problem> {
    let thresholds = read_thresholds(loader, file, own)?;
    let plan = &mut *loader.plan;
    for (action, Threshold { place, .. }) in &thresholds {
        if action != "reject" && !QUARANTINING.contains(&action.as_str()) {
            let action = excerpt(action);
            plan.note(
                place,
                format!("the action {action} is not carried over: there is only reject and quarantine"),
            );
        }
    }
    let usable = |action: &str| thresholds.get(action).filter(|threshold| threshold.score.is_positive());
    let reject = usable("reject");
    let lowest = QUARANTINING.into_iter().filter_map(usable).min_by_key(|threshold| threshold.score);
    let is_reached = |quarantine: &&Threshold| reject.is_none_or(|reject| quarantine.score < reject.score);
    if let Some(Threshold { score, place }) = lowest.filter(is_reached) {
        plan.policy.set("quarantine_threshold", *score).set("quarantine_action", "header");
        plan.note(place, "mail with this score will be delivered with \"X-DNSBL: quarantine\" in place of rspamd's mark. Change your Sieve rule");
    } else {
        plan.policy.set("quarantine_threshold", false);
    }
    if let Some(Threshold { score, place }) = reject {
        plan.policy.set("reject_threshold", *score);
        plan.note(place, "less mail will reach the thresholds, because only the lists add to the score, and each symbol counts once. Consider lower thresholds");
    }
    Ok(())
}
