//! From a form to a change of the access rules or the classes. None of them can name a path or a URL.

use toml_edit::{Array, InlineTable, Value};

use super::{
    changes::{Parsed, threshold},
    fields::{Errors, Fields},
};
use crate::{
    checker::inquiry::parse_address,
    config::{
        Config,
        edit::{Change, TableEdit, TableKind, number},
        list::response::parse_name,
        reader::{problems::excerpt, suggest},
    },
    policy::{
        Policy,
        hosts::HostPattern,
        ip::canonical,
        name::{Domain, Mailbox},
        networks::parse_network,
        path::MailPath,
        patterns::{parse_pattern, without_batv},
    },
};

/// Collects the keys of a new table, and the errors of their fields.
struct Draft<'a> {
    fields: &'a Fields,
    table: InlineTable,
    errors: Errors,
}

impl<'a> Draft<'a> {
    fn new(fields: &'a Fields) -> Self {
        Self { fields, table: InlineTable::new(), errors: Errors::default() }
    }

    /// The items of a field with the key's name. Returns whether it has any.
    fn items(
        &mut self,
        key: &str,
        separators: &[char],
        parse: impl Fn(&str) -> Result<String, String>,
    ) -> bool {
        let items = self
            .fields
            .all(key)
            .flat_map(|text| text.split(separators))
            .map(str::trim)
            .filter(|item| !item.is_empty());
        let items = self.errors.check(key, items.map(parse).collect::<Result<Array, _>>());
        let is_given = items.as_ref().is_none_or(|items| !items.is_empty());
        if is_given {
            self.table.extend(items.map(|items| (key, items)));
        }
        is_given
    }

    fn finish<'b>(self, kind: TableKind, done: String) -> Parsed<'b> {
        let change = Change::TableEdit(kind, TableEdit::AddFirst(self.table, self.fields.shown("note")));
        if self.errors.is_empty() { Ok((change, done)) } else { Err(self.errors) }
    }
}

const WORDS: [char; 3] = [',', ' ', '\n'];
/// The names of lists may have spaces.
const NAMES: [char; 2] = [',', '\n'];

fn network(text: &str) -> Result<String, String> {
    match parse_network(text)? {
        network if network != network.trunc() => {
            Err(format!("write {} for the whole range, or {} alone", network.trunc(), network.addr()))
        }
        network if network.prefix_len() == network.max_prefix_len() => Ok(network.addr().to_string()),
        network => Ok(network.to_string()),
    }
}

fn host_pattern(text: &str) -> Result<String, String> {
    HostPattern::parse(text).map(|_| text.to_lowercase())
}

/// `list`, or where `responses` are allowed, also `list/response`.
fn list_name(policy: &Policy, text: &str, responses: bool) -> Result<String, String> {
    let mut names: Vec<_> =
        policy.lists.iter().map(|list| list.name.clone()).chain(policy.disabled.clone()).collect();
    let of_responses = policy
        .lists
        .iter()
        .flat_map(|list| list.responses.iter().map(|rule| format!("{}/{}", list.name, rule.label())));
    if responses {
        names.extend(of_responses);
    }
    let found = names.iter().find(|name| name.eq_ignore_ascii_case(text)).cloned();
    found.ok_or_else(|| {
        format!(
            "there is no such {}; {}",
            if text.contains('/') { "response" } else { "list" },
            suggest(text, names.iter().map(String::as_str))
        )
    })
}

pub fn add_rule<'a>(policy: &Policy, fields: &Fields) -> Parsed<'a> {
    let mut draft = Draft::new(fields);
    let given = [
        draft.items("clients", &WORDS, network),
        draft.items("client_names", &WORDS, host_pattern),
        draft.items("senders", &WORDS, parse_pattern),
        draft.items("users", &WORDS, |user| Ok(user.into())),
    ];
    if !given.contains(&true) {
        return Err(Errors::one(
            "clients",
            "say whom the rule is for: give clients, host names, senders or logins",
        ));
    }
    let action = if fields.get("action") == "reject" { "reject" } else { "allow" };
    draft.table.insert("action", action.into());
    if draft.items("lists", &NAMES, |name| list_name(policy, name, false)) && action == "reject" {
        return Err(Errors::one("lists", "only a rule that allows can skip lists"));
    }
    let whom: Vec<_> =
        ["clients", "client_names", "senders", "users"].into_iter().flat_map(|key| fields.all(key)).collect();
    draft.finish(TableKind::Access, format!("added a rule to {action} {}", excerpt(&whom.join(" with "))))
}

/// The rule for a client whose mail was stopped. Every kind names the client, since its other fields can be forged.
pub fn allow<'a>(config: &Config, fields: &Fields) -> Parsed<'a> {
    let client =
        parse_address(fields.get("ip")).map(canonical).map_err(|remedy| Errors::one(Errors::FORM, remedy))?;
    let mut draft = Draft::new(fields);
    let one = |text: &str| Value::from(Array::from_iter([text]));
    draft.table.insert("clients", one(&client.to_string()));
    let done = match fields.get("scope").split_once(':').unwrap_or((fields.get("scope"), "")) {
        ("client", _) => format!("allowed {client}"),
        ("name", _) => {
            let name = Domain::parse(fields.get("client_name"))
                .ok_or_else(|| Errors::one(Errors::FORM, "This client has no confirmed name."))?;
            draft.table.clear();
            draft.table.insert("client_names", one(name.as_str()));
            format!("allowed {name}")
        }
        ("sender", _) => {
            let sender = sender_pattern(fields.get("from"))
                .ok_or_else(|| Errors::one(Errors::FORM, "No rule can name this sender."))?;
            draft.table.insert("senders", one(&sender));
            format!("allowed {sender} from {client}")
        }
        ("list", name) => {
            let name =
                list_name(&config.policy, name, false).map_err(|remedy| Errors::one(Errors::FORM, remedy))?;
            draft.table.insert("lists", one(&name));
            format!("set {name} to skip {client}")
        }
        _ => return Err(Errors::one(Errors::FORM, "Choose what to allow.")),
    };
    draft.table.insert("action", "allow".into());
    let text = |value: &Value| {
        value.as_array().and_then(|values| values.get(0)).unwrap_or(value).as_str().map(String::from)
    };
    let keys: Vec<_> =
        draft.table.iter().filter_map(|(key, value)| Some((key.to_string(), text(value)?))).collect();
    if config.outline.access.first().is_some_and(|first| first.keys == keys) {
        return Err(Errors::one(Errors::FORM, "This is the first rule already."));
    }
    draft.finish(TableKind::Access, done)
}

/// One whole address, less a BATV tag, which changes with each message. A sender such as `@example.org` must not
/// become a pattern for many, and one that MTAs read in different ways would match no rule.
pub fn sender_pattern(sender: &str) -> Option<String> {
    if sender == "<>" {
        return parse_pattern(sender).ok();
    }
    let Mailbox { local, domain } = Mailbox::parse(sender).filter(|mailbox| !mailbox.local.is_empty())?;
    if !MailPath::sender(sender, None).certain {
        return None;
    }
    parse_pattern(&format!("{}@{domain}", without_batv(&local))).ok()
}

pub fn add_class<'a>(policy: &Policy, fields: &Fields) -> Parsed<'a> {
    let mut draft = Draft::new(fields);
    let name = fields.all("name").next().and_then(|name| draft.errors.check("name", parse_name(name)));
    draft.table.extend(name.as_deref().map(|name| ("name", name)));
    if !draft.items("recipients", &WORDS, parse_pattern) {
        draft.errors.check::<()>("recipients", Err("give at least one"));
    }
    draft.table.extend((!fields.get("exempt").is_empty()).then_some(("exempt", true)));
    draft.items("ignore", &NAMES, |name| list_name(policy, name, true));
    for field in ["quarantine", "reject"] {
        let value = match fields.get(field) {
            "off" | "false" => Some(false.into()),
            _ => threshold(fields, field, &mut draft.errors).map(number),
        };
        draft.table.extend(value.map(|value| (format!("{field}_threshold"), value)));
    }
    draft.finish(
        TableKind::Classes,
        format!(
            "added the class {}",
            name.unwrap_or_else(|| format!("for {}", excerpt(fields.get("recipients"))))
        ),
    )
}

/// The button that was pressed is `up`, `down` or `delete`, with the place of its row.
pub fn table_edit<'a>(config: &Config, kind: TableKind, fields: &Fields) -> Parsed<'a> {
    let (tables, noun) = if kind == TableKind::Access {
        (&config.outline.access, "rule")
    } else {
        (&config.outline.classes, "class")
    };
    let row = |button: &str| fields.get(button).parse::<usize>().ok().filter(|&index| index < tables.len());
    let (table_edit, done) = match (row("up"), row("down"), row("delete")) {
        (Some(index @ 1..), ..) => (TableEdit::Swap(index - 1), format!("moved {noun} {} up", index + 1)),
        (_, Some(index), _) if index + 1 < tables.len() => {
            (TableEdit::Swap(index), format!("moved {noun} {} down", index + 1))
        }
        (.., Some(index)) => (
            TableEdit::Delete(index),
            format!("deleted {noun} {} ({})", index + 1, excerpt(&tables[index].summary())),
        ),
        _ => {
            return Err(Errors::one(
                Errors::FORM,
                format!("There is no such {noun}, or it cannot be moved any further."),
            ));
        }
    };
    Ok((Change::TableEdit(kind, table_edit), done))
}
