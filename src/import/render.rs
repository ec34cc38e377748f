//! A plan as short, commented TOML.

use toml_writer::{ToTomlValue, TomlStringBuilder};

use super::plan::{Keys, List, Plan, Value};
use crate::policy::{reply::printable, subject::Subject, zone::Zone};

const WIDTH: usize = 100;

fn quoted(text: &str) -> String {
    TomlStringBuilder::new(text).as_basic().to_toml_value()
}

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

pub fn toml(system: &str, plan: &Plan) -> String {
    let mut text = format!(
        "# Imported from {system}. The import's notes say what differs or was left out.\n\n[policy]\n{}",
        lines(&plan.policy)
    );
    if !plan.policy.0.iter().any(|(key, _)| *key == "dry_run") {
        text += "# dry_run = true  # to compare with the old checks first\n";
    }
    if !plan.defaults.0.is_empty() {
        text += &format!("\n[defaults]\n{}", lines(&plan.defaults));
    }
    text.extend(plan.lists.iter().map(list));
    text.extend(
        plan.access.iter().map(|(about, rule)| format!("\n{}[[access]]\n{}", comment(about), lines(rule))),
    );
    text
}
