//! maddy's `check.dnsbl` module.

mod list;
mod syntax;

use super::plan::{List, Plan};
use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::files::{File, Place},
    policy::score::Score,
};
use syntax::Node;
use syntax::{boolean, number};

const SETTINGS: [&str; 4] = ["debug", "check_early", "quarantine_threshold", "reject_threshold"];
const MESSAGE: &str = "Client identity is listed in the used DNSBL";
const DEFAULT_REJECT: Score = Score::whole(9999);

/// One use of the module.
struct Module<'a> {
    place: &'a Place,
    inline_zones: &'a [String],
    body: &'a [Node],
}

#[derive(PartialEq)]
struct Settings {
    quarantine: Score,
    reject: Score,
    check_early: bool,
}

fn find_modules<'a>(nodes: &'a [Node], at_top: bool, found: &mut Vec<Module<'a>>) {
    for node in nodes {
        let inline_zones = match (node.name.as_str(), node.arguments.split_first()) {
            // At the top level its arguments name the instance.
            ("check.dnsbl", _) if at_top => &[][..],
            ("check.dnsbl" | "dnsbl", _) => &node.arguments,
            ("check", Some((module, zones))) if module == "dnsbl" => zones,
            _ => {
                find_modules(node.children(), false, found);
                continue;
            }
        };
        if !found.iter().any(|module| *module.place == node.place) {
            found.push(Module { place: &node.place, inline_zones, body: node.children() });
        }
    }
}

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let nodes = syntax::parse(file, plan)?;
    let mut modules = Vec::new();
    find_modules(&nodes, true, &mut modules);
    if modules.is_empty()
        && nodes.iter().all(|node| SETTINGS.contains(&node.name.as_str()) || list::looks_like(node))
    {
        modules.extend(nodes.first().map(|first| Module {
            place: &first.place,
            inline_zones: &[],
            body: &nodes,
        }));
    }
    let mut first: Option<(&Place, Settings, bool)> = None;
    for module in &modules {
        let settings = settings(module, plan)?;
        let lists = lists(module, plan)?;
        // Modules judge apart, so their lists may be added up only if no sum can matter.
        let alone = lists.iter().all(|(_, least)| {
            *least >= settings.reject || (settings.reject == DEFAULT_REJECT && *least >= settings.quarantine)
        });
        match &first {
            _ if lists.is_empty() => continue,
            Some((_, chosen, chosen_alone)) if *chosen == settings && alone && *chosen_alone => {}
            Some((place, ..)) => {
                let text = format!(
                    "this dnsbl module is not carried over: there is one policy, that of {}",
                    place.short()
                );
                plan.note(module.place, text);
                continue;
            }
            None => {
                set_policy(module, &settings, plan);
                first = Some((module.place, settings, alone));
            }
        }
        lists.into_iter().for_each(|(list, _)| drop(plan.add(list)));
    }
    Ok(())
}

fn set_policy(module: &Module<'_>, settings: &Settings, plan: &mut Plan) {
    if settings.quarantine < settings.reject {
        plan.policy.set("quarantine_threshold", settings.quarantine);
        plan.note(module.place, "quarantined mail will be held in the MTA's queue. To deliver it to Junk as maddy does, set quarantine_action = \"header\"");
    }
    let reaches_default = |node: &Node| list::total(node) >= DEFAULT_REJECT;
    if settings.reject != DEFAULT_REJECT
        || settings.quarantine >= settings.reject
        || module.body.iter().any(reaches_default)
    {
        plan.policy.set("reject_threshold", settings.reject);
    }
    plan.policy
        .switch("check_early", settings.check_early, false)
        .set("reject_code", "554 5.7.0")
        .set("message", MESSAGE);
    plan.note(module.place, "mail will pass when a list fails, and so will mail from logins and private addresses. To defer mail when a list fails, set on_error = \"tempfail\"");
}

fn settings(module: &Module<'_>, plan: &mut Plan) -> Result<Settings, Problem> {
    let mut settings = Settings { quarantine: Score::ONE, reject: DEFAULT_REJECT, check_early: false };
    for node in module.body {
        let mut threshold = || {
            let given = number(node)?;
            if given < Score::ONE {
                plan.note(
                    &node.place,
                    format!("{} {given} would catch clients that no list names, and becomes 1", node.name),
                );
            }
            Ok::<_, Problem>(given.max(Score::ONE))
        };
        match node.name.as_str() {
            "quarantine_threshold" => settings.quarantine = threshold()?,
            "reject_threshold" => settings.reject = threshold()?,
            "check_early" => settings.check_early = boolean(node)?,
            "debug" if boolean(node)? => {
                plan.note(&node.place, "debug is not carried over: set [log] level for more detail")
            }
            _ => {}
        }
    }
    Ok(settings)
}

/// Each with the least that a hit can score.
fn lists(module: &Module<'_>, plan: &mut Plan) -> Result<Vec<(List, Score)>, Problem> {
    let mut lists = Vec::new();
    for zone in module.inline_zones {
        lists.push((list::inline(module.place, zone, plan)?, Score::ONE));
    }
    for node in module.body.iter().filter(|node| !SETTINGS.contains(&node.name.as_str())) {
        if !node.name.contains('.') {
            return Err(node.place.problem(format!(
                "\"{}\" is neither a zone nor a setting of the dnsbl module",
                excerpt(&node.name)
            )));
        }
        for zone in [&node.name].into_iter().chain(&node.arguments) {
            lists.push(list::read(node, zone, plan)?);
        }
    }
    Ok(lists)
}
