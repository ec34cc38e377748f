//! A plan as short, commented TOML.

use super::plan::{Keys, List, Plan, TableRule, Value};
use crate::{
    config::reader::text::quoted_toml as quoted,
    policy::{reply::printable, subject::Subject, zone::Zone},
};

const WIDTH: usize = 100;
/// The tables of the shipped configuration that the manual's tasks edit.
const COMMON_TABLES: &str = "
[milter]
listen = [\"inet:127.0.0.1:8898\"]

[dns]
# servers = [\"127.0.0.1\"]  # a resolver of your own, in place of those in /etc/resolv.conf

[health]
notify_email = \"postmaster\"  # mail when a list breaks or recovers
";

const ROLE_ACCOUNTS: &str = "
# A sender who is blocked can still write to these addresses.
[[class]]
name = \"role accounts\"
recipients = [\"postmaster@\", \"abuse@\"]
exempt = true
";

fn value(value: &Value) -> String {
    match value {
        Value::Boolean(switch) => switch.to_string(),
        Value::Number(number) => number.to_string(),
        Value::Text(text) => quoted(text),
        Value::Texts(texts) => {
            format!("[{}]", texts.iter().map(|text| quoted(text)).collect::<Vec<_>>().join(", "))
        }
    }
}

fn rows(items: impl Iterator<Item = String>) -> String {
    format!("[\n{}]", items.map(|item| format!("  {item},\n")).collect::<String>())
}

fn lines(keys: &Keys) -> String {
    let line = |(key, given): &(&str, Value)| match (given, value(given)) {
        (Value::Texts(texts), text) if text.len() > WIDTH => {
            format!("{key} = {}\n", rows(texts.iter().map(|text| quoted(text))))
        }
        (_, text) => format!("{key} = {text}\n"),
    };
    keys.0.iter().map(line).collect()
}

fn inline(keys: &Keys) -> String {
    format!(
        "{{ {} }}",
        keys.0.iter().map(|(key, given)| format!("{key} = {}", value(given))).collect::<Vec<_>>().join(", ")
    )
}

fn comment(text: &str) -> String {
    format!("# {}\n", printable(text, usize::MAX))
}

fn list(list: &List) -> String {
    let mut head = Keys::default();
    if list.name != Zone::public_name(&list.zone) {
        head.set("name", list.name.as_str());
    }
    head.set("zone", list.zone.as_str());
    if let Some(variable) = &list.key_env {
        head.set("key_env", variable.as_str());
    }
    if list.subjects != [Subject::ClientIp] {
        head.set("check", &list.subjects.iter().map(|subject| subject.name()).collect::<Vec<_>>()[..]);
    }
    let mut text = format!("\n{}[[list]]\n{}", comment(&list.place.short()), lines(&head));
    if let Some(reason) = &list.disabled {
        text += &format!("enabled = false  {}", comment(reason));
    }
    text += &lines(&list.keys);
    if !list.responses.is_empty() {
        text += &format!("response = {}\n", rows(list.responses.iter().map(inline)));
    }
    text
}

fn table_rule(rule: &TableRule) -> String {
    let mut keys = Keys::default();
    match (&rule.lists, rule.is_for_recipients) {
        (Some(lists), true) => keys.set("ignore", &lists[..]),
        (Some(lists), false) => keys.set("lists", &lists[..]),
        (None, true) => keys.set("exempt", true),
        (None, false) => keys.set("action", "allow"),
    };
    let title = if rule.is_for_recipients { "class" } else { "access" };
    format!("\n[[{title}]]\n{}{}", rule.table_keys, lines(&keys))
}

pub fn toml(system: &str, plan: &Plan) -> String {
    let mut text = format!(
        "# Imported from {system}. The import's notes say what differs or was left out.\n{COMMON_TABLES}\n[policy]\n{}",
        lines(&plan.policy)
    );
    if plan.can_hold_mail() {
        text += "quarantine_digest = \"postmaster\"  # a daily list of held mail\n";
    }
    if plan.policy.get("dry_run").is_none() {
        text += "# dry_run = true  # to compare with the old checks first\n";
    }
    if !plan.defaults.0.is_empty() {
        text += &format!("\n[defaults]\n{}", lines(&plan.defaults));
    }
    text.extend(plan.lists.iter().map(list));
    text.extend(
        plan.access.iter().map(|(about, rule)| format!("\n{}[[access]]\n{}", comment(about), lines(rule))),
    );
    text.extend(plan.exemptions.iter().map(table_rule));
    if plan.is_for_mta {
        text += ROLE_ACCOUNTS;
    }
    text
}
