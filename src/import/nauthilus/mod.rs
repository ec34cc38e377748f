//! Nauthilus' RBL feature, under `realtime_blackhole_lists` or today's `auth.controls.rbl`.

mod yaml;

use super::{
    plan::{Keys, Plan},
    tree::{Data, Node},
};
use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::files::File,
    policy::{codes::Code, networks::parse_network, score::Score},
};

const SECTION: &str = "realtime_blackhole_lists";
const NETWORKS: [&str; 2] = ["ip_whitelist", "ip_allowlist"];
const USERS: [&str; 2] = ["soft_whitelist", "allowlist"];
const LIST_KEYS: [&str; 8] =
    ["name", "rbl", "ipv4", "ipv6", "allow_failure", "return_code", "return_codes", "weight"];

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let root = parse(file)?;
    let Some(section) = section(&root) else { return Ok(()) };
    let threshold = section.get(&["threshold"]);
    let given = threshold.map_or(Ok(Score::ZERO), Node::number)?;
    if !given.is_positive() {
        plan.note(
            &threshold.unwrap_or(section).place,
            format!("a threshold of {given} would reject clients that no list names, and becomes 1"),
        );
    }
    plan.policy.set("reject_threshold", if given.is_positive() { given } else { Score::ONE });
    plan.defaults.set("applies_to", "authenticated");
    plan.note(&section.place, "users on a listed public address will be able to log in, but their mail will be rejected. Try the lists with check --user");
    note_if_turned_off(&root, plan)?;

    for node in section.children() {
        match node.key.to_lowercase().as_str() {
            "threshold" | SECTION => {}
            "lists" => node.elements().iter().try_for_each(|entry| list(entry, plan))?,
            key if NETWORKS.contains(&key) => {
                plan.access.extend(allow(node)?.map(|rule| (node.key.clone(), rule)))
            }
            key if USERS.contains(&key) => {
                for user in node.children() {
                    plan.access.extend(
                        allow(user)?.map(|rule| (node.key.clone(), rule.with("users", &[&user.key][..]))),
                    );
                }
            }
            _ => plan.note(
                &node.place,
                format!("{} is not carried over: it is no known setting", excerpt(&node.key)),
            ),
        }
    }
    Ok(())
}

/// YAML forbids tabs, and a page that was copied from the manual has lost its indentation. Both are repaired.
fn parse(file: &File) -> Result<Node, Problem> {
    let with_tabs_as = |width| yaml::parse(file, &file.text.replace('\t', &" ".repeat(width)));
    let is_whole = |root: &Node| {
        let lists = section(root).and_then(|section| section.get(&["lists"])).map(Node::elements);
        lists.is_some_and(|lists| lists.iter().all(|list| list.get(&["rbl"]).is_some()))
    };
    let indent = |line: &str| {
        let nested = line.split_once(':').is_some_and(|(key, _)| LIST_KEYS.contains(&key));
        format!("{}{line}\n", if nested { "  " } else { "" })
    };
    let flat = !file.text.lines().any(|line| line.starts_with([' ', '\t']));
    let repaired = flat.then(|| yaml::parse(file, &file.text.lines().map(indent).collect::<String>()));
    let widths = if file.text.contains('\t') { &[2, 4, 8][..] } else { &[] };
    widths
        .iter()
        .map(|&width| with_tabs_as(width))
        .chain(repaired)
        .flatten()
        .find(is_whole)
        .map_or_else(|| with_tabs_as(2), Ok)
}

fn section(root: &Node) -> Option<&Node> {
    let today = || root.get(&["auth"])?.get(&["controls"])?.get(&["rbl"]);
    let found = [today(), root.get(&[SECTION]), root.get(&["rbl"]), Some(root)];
    found.into_iter().flatten().find(|node| node.get(&["lists"]).is_some())
}

fn note_if_turned_off(root: &Node, plan: &mut Plan) -> Result<(), Problem> {
    let today = || root.get(&["auth"])?.get(&["controls"])?.get(&["enabled"]);
    let Some(features) = today().or_else(|| root.get(&["server"])?.get(&["features"])) else { return Ok(()) };
    let names = features.elements().iter().map(|feature| feature.get(&["name"]).unwrap_or(feature).text());
    if !names.collect::<Result<Vec<_>, _>>()?.contains(&"rbl") {
        plan.note(
            &features.place,
            "all mail will pass, because the rbl feature is not enabled here. To use the lists, remove dry_run from the result",
        );
        plan.policy.set("dry_run", true);
    }
    Ok(())
}

fn allow(node: &Node) -> Result<Option<Keys>, Problem> {
    let network = |entry: &Node| {
        let text = entry.text()?;
        parse_network(text)
            .map(|network| network.trunc())
            .map_err(|remedy| entry.place.problem(format!("\"{}\": {remedy}", excerpt(text))))
    };
    let networks = node.elements().iter().map(network).collect::<Result<Vec<_>, _>>()?;
    Ok((!networks.is_empty()).then(|| Keys::default().with("clients", &networks[..]).with("action", "allow")))
}

fn list(node: &Node, plan: &mut Plan) -> Result<(), Problem> {
    let get = |key| node.get(&[key]).filter(|node| !matches!(node.data, Data::Null));
    let switch = |key| get(key).map_or(Ok(false), Node::boolean);
    let zone = get("rbl").ok_or_else(|| node.place.problem("this list has no rbl; check its indentation"))?;
    let mut list = plan.draft(&zone.place, zone.text()?, false)?;
    list.name = get("name").map_or(Ok(list.name.as_str()), Node::text)?.into();

    let code = |entry: &Node| entry.text()?.parse::<Code>().or_else(|_| entry.expected("IPv4 addresses"));
    let codes =
        [get("return_code"), get("return_codes")].into_iter().flatten().flat_map(Node::elements).map(code);
    let mut codes = codes.collect::<Result<Vec<_>, _>>()?;
    codes.dedup();
    let ipv4 = switch("ipv4")?;
    let ipv6 = switch("ipv6")?;
    let weight = get("weight").map_or(Ok(Score::ZERO), Node::number)?;
    list.disabled =
        [(codes.is_empty(), "it has no return code"), (!ipv4 && !ipv6, "neither ipv4 nor ipv6 is on")]
            .into_iter()
            .find_map(|(holds, reason)| holds.then(|| reason.into()));
    list.keys.switch("ipv4", ipv4, true).switch("ipv6", ipv6, true);
    if !codes.is_empty() {
        list.keys.set("codes", &codes[..]);
    }
    // The manual has it the other way round.
    let ignores_failure = switch("allow_failure")?;
    list.keys.set("score", weight).set("on_error", if ignores_failure { "ignore" } else { "tempfail" });
    if !ignores_failure && list.disabled.is_none() {
        let text = "allow_failure is off, so a failure defers mail as in Nauthilus, but not if the other lists reject anyway";
        plan.note(&get("allow_failure").unwrap_or(zone).place, format!("{}: {text}", list.zone));
    }
    for unknown in node.children().iter().filter(|child| !LIST_KEYS.iter().any(|key| child.is(key))) {
        plan.note(
            &unknown.place,
            format!("{} is not carried over: it is no known setting", excerpt(&unknown.key)),
        );
    }
    plan.add(list);
    Ok(())
}
