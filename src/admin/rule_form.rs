//! From a form to a change of the access rules or the classes. None of them can name a path or a URL.

use toml_edit::{Array, InlineTable};

use super::{
    changes::{Parsed, Proposal, threshold},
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
        list::List,
        name::{Domain, Mailbox},
        networks::parse_network,
        path::MailPath,
        patterns::{parse_pattern, without_batv},
    },
};

/// Collects the keys of a new table, and the errors of their fields.
struct NewTable<'a> {
    fields: &'a Fields,
    table: InlineTable,
    errors: Errors,
}

impl<'a> NewTable<'a> {
    fn new(fields: &'a Fields) -> Self {
        Self { fields, table: InlineTable::new(), errors: Errors::default() }
    }

    /// Sets `key` to the items of the field that has its name, if there are any.
    fn add_items(&mut self, key: &str, separators: &[char], parse: impl Fn(&str) -> Result<String, String>) {
        let parsed: Result<Array, _> = items(self.fields, key, separators).map(parse).collect();
        if let Ok(array) = self.errors.check(key, parsed)
            && !array.is_empty()
        {
            self.table.insert(key, array.into());
        }
    }

    fn finish<'b>(self, kind: TableKind, description: String) -> Parsed<'b> {
        let change = Change::TableEdit(kind, TableEdit::AddFirst(self.table, self.fields.shown("note")));
        if self.errors.is_empty() { Ok(Proposal { change, description }) } else { Err(self.errors) }
    }
}

const WORDS: [char; 3] = [',', ' ', '\n'];
/// The names of lists may have spaces.
const NAMES: [char; 2] = [',', '\n'];

fn items<'a>(fields: &'a Fields, key: &str, separators: &[char]) -> impl Iterator<Item = &'a str> {
    fields
        .all(key)
        .flat_map(move |text| text.split(separators))
        .map(str::trim)
        .filter(|item| !item.is_empty())
}

fn has_items(fields: &Fields, key: &str, separators: &[char]) -> bool {
    items(fields, key, separators).next().is_some()
}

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

fn list_names(policy: &Policy) -> Vec<String> {
    policy.lists.iter().map(|list| list.name.clone()).chain(policy.disabled.clone()).collect()
}

/// Each as `list/response`.
fn response_names(policy: &Policy) -> Vec<String> {
    let of_list = |list: &List| -> Vec<_> {
        list.responses.iter().map(|response| format!("{}/{}", list.name, response.label())).collect()
    };
    policy.lists.iter().flat_map(of_list).collect()
}

/// As the configuration spells it.
fn find_name(names: &[String], text: &str) -> Result<String, String> {
    if let Some(name) = names.iter().find(|name| name.eq_ignore_ascii_case(text)) {
        return Ok(name.clone());
    }
    let noun = if text.contains('/') { "response" } else { "list" };
    Err(format!("there is no such {noun}; {}", suggest(text, names.iter().map(String::as_str))))
}

pub fn add_rule<'a>(policy: &Policy, fields: &Fields) -> Parsed<'a> {
    const CONDITIONS: [&str; 4] = ["clients", "client_names", "senders", "users"];
    if !CONDITIONS.iter().any(|key| has_items(fields, key, &WORDS)) {
        let remedy = "say whom the rule is for: give clients, host names, senders or logins";
        return Err(Errors::one("clients", remedy));
    }
    let action = if fields.get("action") == "reject" { "reject" } else { "allow" };
    if action == "reject" && has_items(fields, "lists", &NAMES) {
        return Err(Errors::one("lists", "only a rule that allows can skip lists"));
    }
    let mut new = NewTable::new(fields);
    new.add_items("clients", &WORDS, network);
    new.add_items("client_names", &WORDS, host_pattern);
    new.add_items("senders", &WORDS, parse_pattern);
    new.add_items("users", &WORDS, |user| Ok(user.into()));
    new.table.insert("action", action.into());
    new.add_items("lists", &NAMES, |name| find_name(&list_names(policy), name));
    let whom: Vec<_> = CONDITIONS.into_iter().flat_map(|key| fields.all(key)).collect();
    new.finish(TableKind::Access, format!("added a rule to {action} {}", excerpt(&whom.join(" with "))))
}

/// How much the form for a stopped message allows.
enum Scope<'a> {
    Client,
    /// Any client with its confirmed name.
    ClientName,
    /// Its sender, from this client.
    Sender,
    /// This client, on this list alone.
    List(&'a str),
}

impl<'a> Scope<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (word, list) = text.split_once(':').unwrap_or((text, ""));
        match word {
            "client" => Some(Self::Client),
            "name" => Some(Self::ClientName),
            "sender" => Some(Self::Sender),
            "list" => Some(Self::List(list)),
            _ => None,
        }
    }
}

/// The rule for a client whose mail was stopped. Every kind names the client, since its other fields can be forged.
pub fn allow<'a>(config: &Config, fields: &Fields) -> Parsed<'a> {
    let error = |text: &str| Errors::one(Errors::FORM, text);
    let client = parse_address(fields.get("ip")).map(canonical).map_err(|remedy| error(&remedy))?;
    let scope = Scope::parse(fields.get("scope")).ok_or_else(|| error("Choose what to allow."))?;
    let mut conditions = vec![("clients", client.to_string())];
    let description = match scope {
        Scope::Client => format!("allowed {client}"),
        Scope::ClientName => {
            let name = Domain::parse(fields.get("client_name"))
                .ok_or_else(|| error("This client has no confirmed name."))?;
            conditions = vec![("client_names", name.to_string())];
            format!("allowed {name}")
        }
        Scope::Sender => {
            let sender =
                sender_pattern(fields.get("from")).ok_or_else(|| error("No rule can name this sender."))?;
            conditions.push(("senders", sender.clone()));
            format!("allowed {sender} from {client}")
        }
        Scope::List(name) => {
            let name = find_name(&list_names(&config.policy), name).map_err(|remedy| error(&remedy))?;
            conditions.push(("lists", name.clone()));
            format!("set {name} to skip {client}")
        }
    };
    if is_first_rule(config, &conditions) {
        return Err(error("This is the first rule already."));
    }
    let mut new = NewTable::new(fields);
    for (key, item) in conditions {
        new.table.insert(key, Array::from_iter([item]).into());
    }
    new.table.insert("action", "allow".into());
    new.finish(TableKind::Access, description)
}

/// Whether the first rule allows on just these conditions.
fn is_first_rule(config: &Config, conditions: &[(&str, String)]) -> bool {
    let Some(first) = config.outline.access.first() else { return false };
    let wanted = conditions.iter().map(|(key, item)| (*key, item.as_str())).chain([("action", "allow")]);
    first.keys.iter().map(|(key, value)| (key.as_str(), value.as_str())).eq(wanted)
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
    let mut new = NewTable::new(fields);
    let name = fields.given("name").and_then(|name| new.errors.check("name", parse_name(name)).ok());
    if let Some(name) = &name {
        new.table.insert("name", name.into());
    }
    new.add_items("recipients", &WORDS, parse_pattern);
    if !has_items(fields, "recipients", &WORDS) {
        new.errors.add("recipients", "give at least one");
    }
    if fields.given("exempt").is_some() {
        new.table.insert("exempt", true.into());
    }
    new.add_items("ignore", &NAMES, |name| {
        find_name(&[list_names(policy), response_names(policy)].concat(), name)
    });
    for field in ["quarantine", "reject"] {
        let key = format!("{field}_threshold");
        if matches!(fields.get(field), "off" | "false") {
            new.table.insert(key, false.into());
        } else if let Ok(Some(score)) = threshold(fields, field, &mut new.errors) {
            new.table.insert(key, number(score));
        }
    }
    let name = name.unwrap_or_else(|| format!("for {}", excerpt(fields.get("recipients"))));
    new.finish(TableKind::Classes, format!("added the class {name}"))
}

/// The button that was pressed is `up`, `down` or `delete`, with the place of its row.
pub fn table_edit<'a>(config: &Config, kind: TableKind, fields: &Fields) -> Parsed<'a> {
    let (tables, noun) = match kind {
        TableKind::Access => (&config.outline.access, "rule"),
        TableKind::Classes => (&config.outline.classes, "class"),
    };
    let row_of =
        |button: &str| fields.get(button).parse::<usize>().ok().filter(|&index| index < tables.len());
    let propose = |edit, description| Ok(Proposal { change: Change::TableEdit(kind, edit), description });
    if let Some(index @ 1..) = row_of("up") {
        return propose(TableEdit::Swap(index - 1), format!("moved {noun} {} up", index + 1));
    }
    if let Some(index) = row_of("down")
        && index + 1 < tables.len()
    {
        return propose(TableEdit::Swap(index), format!("moved {noun} {} down", index + 1));
    }
    if let Some(index) = row_of("delete") {
        let summary = excerpt(&tables[index].summary());
        return propose(TableEdit::Delete(index), format!("deleted {noun} {} ({summary})", index + 1));
    }
    Err(Errors::one(Errors::FORM, format!("There is no such {noun}, or it cannot be moved any further.")))
}
