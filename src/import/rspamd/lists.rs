//! The rules of rbl.conf as lists. A rule becomes several if its checks cannot share one.

use super::{
    checks::{self, Check},
    hashing,
    responses::Symbols,
    rule::Rule,
    settings, skipped,
    ucl::Loader,
};
use crate::{
    config::reader::problems::{Problem, excerpt},
    import::{
        plan::{List, Plan},
        tree::Node,
    },
    policy::subject::Subject,
};

struct RuleList<'a> {
    list: List,
    rule: &'a Rule<'a>,
}

/// What a list that overrides cancels.
enum Whitelist {
    /// As in 1.6.
    Everything,
    /// What was looked up in the same way, as today.
    Subjects(Vec<Subject>),
}

impl Whitelist {
    /// `None` if the list cancels nothing.
    fn of(RuleList { list, rule }: &RuleList<'_>) -> Option<Self> {
        let overrides = list.responses.iter().chain([&list.keys]).any(|keys| keys.get("overrides").is_some());
        if !overrides || list.disabled.is_some() {
            return None;
        }
        Some(if rule.is_old_form { Self::Everything } else { Self::Subjects(list.subjects.clone()) })
    }

    fn cancels(&self, list: &List) -> bool {
        match self {
            Self::Everything => true,
            Self::Subjects(subjects) => subjects.iter().any(|subject| list.subjects.contains(subject)),
        }
    }
}

/// Returns the names of the lists that skip local clients.
pub fn add_all<'a>(rules: &'a [Rule<'a>], loader: &mut Loader<'_>) -> Result<Vec<String>, Problem> {
    let mut lists = Vec::new();
    for rule in rules {
        let skipped = skipped::domains(rule, loader)?;
        for mut list in lists_of(rule, loader.plan)? {
            let reads_body = list.subjects.iter().any(|subject| subject.needs_body());
            if reads_body && !skipped.is_empty() {
                list.keys.set("skip", &skipped[..]);
            }
            lists.push(RuleList { list, rule });
        }
    }
    let plan = &mut *loader.plan;
    if let Some(first) = lists.iter().find(|list| matches!(Whitelist::of(list), Some(Whitelist::Subjects(_))))
    {
        let text = "a whitelist's hit cancels the lists of the same subjects for the whole message, and not just for \
            that address or name; if it fails, a rejection that it might have prevented becomes 451";
        plan.note(&first.list.place, text);
    }
    let whitelists: Vec<_> = lists.iter().filter_map(Whitelist::of).collect();
    let mut excluding_local = Vec::new();
    for RuleList { mut list, rule } in lists {
        let ignores_whitelists = rule.switch(&["ignore_whitelist", "ignore_whitelists"], false)?;
        let is_cancelled = !ignores_whitelists && whitelists.iter().any(|whitelist| whitelist.cancels(&list));
        if !whitelists.is_empty() && !is_cancelled {
            list.keys.set("overridable", false);
        }
        let name = plan.add(list);
        if rule.switch(&["exclude_local"], true)? {
            excluding_local.push(name);
        }
    }
    Ok(excluding_local)
}

fn lists_of(rule: &Rule<'_>, plan: &mut Plan) -> Result<Vec<List>, Problem> {
    let title = excerpt(&rule.node.key);
    let Some(zone) = rule.node.get(&["rbl"]) else {
        let reason = "it names no zone, so it changes a rule of rspamd's own modules.d/rbl.conf";
        plan.note(&rule.node.place, format!("{title} is not carried over: {reason}"));
        return Ok(Vec::new());
    };
    if zone.text()?.ends_with('}') {
        plan.note(
            &zone.place,
            format!("{title} is not carried over: its zone is a variable with no default"),
        );
        return Ok(Vec::new());
    }
    let mut shared = List { name: rule.node.key.clone(), ..plan.draft(&zone.place, zone.text()?, false)? };
    settings::carry_over(rule, &mut shared, plan)?;

    let checks = checks::read(rule, plan)?;
    let groups = group_checks(rule, &checks, plan)?;
    if groups.is_empty() {
        plan.note(&rule.node.place, format!("{title} is not carried over: none of its checks is left"));
    }
    let mut lists = Vec::new();
    for Group { traits, checks } in &groups {
        let mut list = shared.clone();
        if groups.len() > 1 && checks[0].subject != Subject::ClientIp {
            list.name += &format!("-{}", checks[0].name);
        }
        set_subjects(rule, &mut list, checks, plan)?;
        Symbols { rule, prefix: traits.prefix, allowing: traits.allowing }.fill(&mut list, plan)?;
        lists.push(list);
    }
    Ok(lists)
}

/// Checks can share a list if they agree in these.
#[derive(PartialEq)]
struct Traits<'a> {
    /// From `symbols_prefixes`.
    prefix: Option<&'a str>,
    /// Its hits cancel those of block lists.
    allowing: bool,
    /// It keeps the `@` of an address, while the rule's other checks use `emails_delimiter`.
    ignores_delimiter: bool,
}

struct Group<'a> {
    traits: Traits<'a>,
    /// At least one.
    checks: Vec<&'a Check>,
}

fn group_checks<'a>(
    rule: &Rule<'a>,
    checks: &'a [Check],
    plan: &mut Plan,
) -> Result<Vec<Group<'a>>, Problem> {
    let is_whitelist = rule.switch(&["is_whitelist"], false)?;
    let has_delimiter = rule.node.get(&["emails_delimiter"]).is_some_and(|node| node.text() != Ok("@"));
    let prefixes = rule.node.get(&["symbols_prefixes"]);
    let mut groups = Vec::<Group<'_>>::new();
    for check in checks {
        // Today it shields only that one hop. Were it to override, a forged header would cancel every list.
        let shields_one_hop = !rule.is_old_form && check.subject == Subject::ReceivedIp && checks.len() > 1;
        let traits = Traits {
            prefix: prefixes.and_then(|prefixes| prefixes.get(&[&check.name])).map(Node::text).transpose()?,
            allowing: is_whitelist && !shields_one_hop,
            ignores_delimiter: has_delimiter && check.is_selector && check.is_address(),
        };
        if is_whitelist && shields_one_hop {
            let text = "an allowed relay in a Received header keeps its score, but no longer cancels that relay's listings; any sender can forge that header";
            plan.note(&rule.node.place, format!("{}: {text}", excerpt(&rule.node.key)));
        }
        match groups.iter_mut().find(|group| group.traits == traits) {
            Some(group) => group.checks.push(check),
            None => groups.push(Group { traits, checks: vec![check] }),
        }
    }
    Ok(groups)
}

fn set_subjects(rule: &Rule<'_>, list: &mut List, checks: &[&Check], plan: &mut Plan) -> Result<(), Problem> {
    list.subjects = checks.iter().map(|check| check.subject).collect();
    list.subjects.sort();
    list.subjects.dedup();
    let looks_up_hosts_by_address = list.subjects.iter().any(|subject| subject.is_ip() && !subject.is_link());
    if looks_up_hosts_by_address && !rule.switch(&["ipv4"], true)? {
        list.keys.set("ipv4", false);
    }
    if looks_up_hosts_by_address && !rule.switch(&["ipv6"], !rule.is_old_form)? {
        list.keys.set("ipv6", false);
    }
    set_registered_domain(rule, list, checks, plan);

    let has_addresses = checks.iter().any(|check| check.is_address() && !check.is_selector);
    if !has_addresses {
        return hashing::carry_over(rule, None, list);
    }
    if !rule.is_old_form {
        list.keys.set("normalize", true);
    }
    if checks.iter().any(|check| check.is_address() && check.is_selector) {
        let text = "a selector's address now loses its +tag, as the others do";
        plan.note(&rule.node.place, format!("{}: {text}", excerpt(&rule.node.key)));
    }
    let delimiter = rule.node.get(&["emails_delimiter"]).map(Node::text).transpose()?;
    hashing::carry_over(rule, delimiter, list)
}

/// Where two checks have one subject and only one of them cuts it, the whole name is asked.
fn set_registered_domain(rule: &Rule<'_>, list: &mut List, checks: &[&Check], plan: &mut Plan) {
    let mut cut_subjects = Vec::new();
    for &subject in &list.subjects {
        let its_checks = || checks.iter().filter(|check| check.subject == subject);
        if its_checks().all(|check| check.registered_domain) {
            cut_subjects.push(subject.name());
        } else if its_checks().any(|check| check.registered_domain) {
            let text = "is asked whole, though rspamd cuts some of those names to the registered domain";
            plan.note(&rule.node.place, format!("{}: {} {text}", excerpt(&rule.node.key), subject.name()));
        }
    }
    if !cut_subjects.is_empty() {
        list.keys.set("registered_domain", &cut_subjects[..]);
    }
}
