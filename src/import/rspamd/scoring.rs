//! The weights of symbols and the thresholds of actions, which rspamd keeps apart from rbl.conf.

use std::{collections::HashMap, path::Path};

use super::ucl::{Loader, USUAL_FOLDER};
use crate::{
    config::reader::problems::{Problem, excerpt},
    import::{
        plan::Plan,
        tree::{Data, Node},
    },
    peer::files::{File, Place},
    policy::score::Score,
};

const WEIGHT_FILES: [&str; 4] = ["metrics.conf", "groups.conf", "rbl_group.conf", "surbl_group.conf"];
const QUARANTINING: [&str; 3] = ["add_header", "rewrite_subject", "quarantine"];
/// As rspamd ships them.
const SHIPPED: [(&str, i64); 2] = [("reject", 15), ("add_header", 6)];

/// By symbol, in upper case.
pub type Weights = HashMap<String, Score>;

/// The files of these `names`, those that override last.
fn load(loader: &mut Loader<'_>, file: &File, names: &[&str]) -> Result<Vec<Node>, Problem> {
    let paths = |root: &Path| -> Vec<_> {
        // groups.conf and metrics.conf at the root only include the files of all other groups.
        let is_index = |folder: &str, name: &str| {
            folder.is_empty() && root.join("scores.d").is_dir() && !name.contains("action")
        };
        let folders = ["scores.d", "", "local.d", "override.d"].into_iter();
        let wanted = folders.flat_map(|folder| {
            names
                .iter()
                .filter(move |name| !is_index(folder, name))
                .map(move |name| root.join(folder).join(name))
        });
        wanted.filter(|path| path.is_file()).collect()
    };
    let mut found = loader.folder.as_deref().map(paths).unwrap_or_default();
    let beside = file.folder().into_iter().flat_map(|folder| names.iter().map(|name| folder.join(name)));
    found.extend(
        beside
            .filter(|path| {
                path.is_file() && !found.contains(path) && loader.folder.as_deref() != file.folder()
            })
            .collect::<Vec<_>>(),
    );
    if found.is_empty() && file.path.is_some() {
        found = paths(Path::new(USUAL_FOLDER));
        for path in &found {
            loader.plan.note(
                &file.whole(),
                format!("using {}, since there is no such file near this one", path.display()),
            );
        }
    }
    found.iter().map(|path| loader.load(&File::open(path)?)).collect()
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
            let named = node.get(&["name"]).and_then(|name| name.text().ok()).map(|name| (name, node));
            for (name, symbol) in named.map_or_else(
                || node.children().iter().map(|symbol| (symbol.key.as_str(), symbol)).collect(),
                |one| vec![one],
            ) {
                let weight = symbol.get(&["weight", "score"]).or(symbol.text().is_ok().then_some(symbol));
                weights.extend(
                    weight.map(Node::number).transpose()?.map(|weight| (name.to_uppercase(), weight)),
                );
            }
        } else {
            collect(node, weights, plan)?;
        }
    }
    Ok(())
}

pub fn set_thresholds(loader: &mut Loader<'_>, file: &File, own: &Node) -> Result<(), Problem> {
    let mut actions: HashMap<String, (Option<Score>, Place)> = HashMap::new();
    let files = load(loader, file, &["actions.conf"])?;
    let sections =
        files.iter().map(|root| root.get(&["actions"]).unwrap_or(root)).chain(own.get(&["actions"]));
    // A file in local.d changes only what it names.
    if own.get(&["actions"]).is_none()
        && files.iter().all(|root| root.place.is_in(&["local.d", "override.d"]))
    {
        actions.extend(SHIPPED.map(|(name, score)| (name.into(), (Some(Score::whole(score)), file.whole()))));
        loader.plan.note(
            &file.whole(),
            "actions that no actions.conf sets have rspamd's usual thresholds, reject 15 and add_header 6",
        );
    }
    for node in sections.flat_map(Node::children) {
        let value = node.get(&["score"]).unwrap_or(node);
        let score = if matches!(value.data, Data::Null) { None } else { value.number().ok() };
        actions.insert(node.key.to_lowercase().replace(' ', "_"), (score, node.place.clone()));
    }
    let plan = &mut *loader.plan;
    for (name, (_, place)) in actions.iter().filter(|(name, (score, _))| {
        *name != "reject" && !QUARANTINING.contains(&name.as_str()) && score.is_some()
    }) {
        plan.note(
            place,
            format!("the action {} is not carried over: there is only reject and quarantine", excerpt(name)),
        );
    }
    let threshold = |name: &str| {
        actions.get(name).and_then(|(score, place)| Some((score.filter(|score| score.is_positive())?, place)))
    };
    let reject = threshold("reject");
    let quarantine = QUARANTINING.iter().filter_map(|name| threshold(name)).min_by_key(|&(score, _)| score);
    match quarantine.filter(|&(score, _)| reject.is_none_or(|(reject, _)| score < reject)) {
        Some((score, place)) => {
            plan.policy.set("quarantine_threshold", score).set("quarantine_action", "header");
            plan.note(place, "mail with this score will be delivered with \"X-DNSBL: quarantine\" in place of rspamd's mark. Change your Sieve rule");
        }
        None => _ = plan.policy.set("quarantine_threshold", false),
    }
    if let Some((score, place)) = reject {
        plan.policy.set("reject_threshold", score);
        plan.note(place, "less mail will reach the thresholds, because only the lists add to the score, and each symbol counts once. Consider lower thresholds");
    }
    Ok(())
}
