//! The configuration that an import is putting together, and its notes.

use std::fmt::Display;

use super::secrets::Secrets;
use crate::{
    config::{
        list::{catalogue, draft::Names},
        reader::problems::{Problem, excerpt},
    },
    foreign_config::{exemption::Exemption, files::Place},
    policy::{
        score::Score,
        subject::Subject,
        zone::{KEY_MARK, Zone},
    },
};

/// The shipped thresholds. An import that is free to choose uses them, so that a preset can be added as it is.
pub const QUARANTINE_SCORE: Score = Score::whole(4);
pub const REJECT_SCORE: Score = Score::whole(6);

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Boolean(bool),
    Number(Score),
    Text(String),
    Texts(Vec<String>),
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Boolean(value)
    }
}

impl From<Score> for Value {
    fn from(value: Score) -> Self {
        Self::Number(value)
    }
}

impl From<&str> for Value {
    fn from(value: &str) -> Self {
        Self::Text(value.into())
    }
}

impl<T: Display> From<&[T]> for Value {
    fn from(values: &[T]) -> Self {
        Self::Texts(values.iter().map(T::to_string).collect())
    }
}

/// The keys of one table, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Keys(pub Vec<(&'static str, Value)>);

impl Keys {
    pub fn set(&mut self, key: &'static str, value: impl Into<Value>) -> &mut Self {
        self.0.retain(|(known, _)| *known != key);
        self.0.push((key, value.into()));
        self
    }

    /// Sets a switch only where it differs from its default.
    pub fn switch(&mut self, key: &'static str, value: bool, default: bool) -> &mut Self {
        if value == default { self } else { self.set(key, value) }
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.iter().find(|(name, _)| *name == key).map(|(_, value)| value)
    }

    pub fn with(mut self, key: &'static str, value: impl Into<Value>) -> Self {
        self.set(key, value);
        self
    }
}

#[derive(Clone)]
pub struct List {
    pub place: Place,
    /// Never holds a key.
    pub zone: String,
    pub key_env: Option<String>,
    pub name: String,
    pub subjects: Vec<Subject>,
    pub keys: Keys,
    pub responses: Vec<Keys>,
    /// Why it is turned off.
    pub disabled: Option<String>,
}

impl List {
    /// Returns the note about it.
    fn take_out_key(&mut self, (pattern, variable): (String, String)) -> Problem {
        let note = format!(
            "{pattern}: the daemon will not start yet, because the key is left out. Put the key in a file, and write \
             key_file in place of key_env; or put it in the daemon's environment as {variable}"
        );
        self.name = Zone::public_name(&pattern);
        self.zone = pattern;
        self.key_env = Some(variable);
        self.place.problem(note)
    }
}

/// The pattern and the variable of a zone that has `{env:NAME}` or `${NAME}` for its key.
fn from_environment(zone: &str) -> Option<(String, String)> {
    let (before, rest) = zone.split_once("{env:").or_else(|| zone.split_once("${"))?;
    let (variable, after) = rest.split_once('}').filter(|(_, after)| after.starts_with('.'))?;
    Some((format!("{before}{KEY_MARK}{after}"), variable.into()))
}

/// An access rule or a class that follows one of the MTA's tables.
pub struct TableRule {
    /// The lines of TOML that name the table.
    pub table_keys: String,
    pub is_for_recipients: bool,
    /// The lists that it exempts from. `None` for all.
    pub lists: Option<Vec<String>>,
}

#[derive(Default)]
pub struct Plan {
    pub policy: Keys,
    pub defaults: Keys,
    pub lists: Vec<List>,
    /// Each with its comment.
    pub access: Vec<(String, Keys)>,
    pub exemptions: Vec<TableRule>,
    /// The file replaces the shipped one on a running mail server, so it gets that file's safeguards.
    pub is_for_mta: bool,
    pub notes: Vec<Problem>,
    pub secrets: Secrets,
    names: Names,
}

impl Plan {
    pub fn can_hold_mail(&self) -> bool {
        let quarantines = match self.policy.get("quarantine_threshold") {
            Some(threshold) => matches!(threshold, Value::Number(_)),
            // It is the default if there is no threshold at all.
            None => self.policy.get("reject_threshold").is_none(),
        };
        quarantines && self.policy.get("quarantine_action").is_none()
    }

    pub fn note(&mut self, place: &Place, text: impl Display) {
        self.notes.push(place.problem(text));
    }

    /// A list for `zone`, to be completed and then added. See [`Secrets::find`] for `hidden`.
    pub fn draft(&mut self, place: &Place, zone: &str, hidden: bool) -> Result<List, Problem> {
        let (marked, key_env) =
            from_environment(zone).map_or((zone.into(), None), |(zone, variable)| (zone, Some(variable)));
        let pattern =
            Zone::pattern(&marked).ok().filter(|pattern| pattern.contains(KEY_MARK) == key_env.is_some());
        let zone = pattern.ok_or_else(|| place.problem(format!("\"{}\" is no DNS zone", excerpt(zone))))?;
        let name = Zone::public_name(&zone);
        let subjects = vec![Subject::ClientIp];
        let mut list = List {
            place: place.clone(),
            zone,
            key_env,
            name,
            subjects,
            keys: Keys::default(),
            responses: Vec::new(),
            disabled: None,
        };
        if let Some(variable) = &list.key_env {
            self.note(
                place,
                format!(
                    "the daemon will not start until the key is in its environment. Set {variable} there"
                ),
            );
        } else if let Some(found) = self.secrets.find(&list.zone, hidden) {
            self.notes.push(list.take_out_key(found));
        }
        Ok(list)
    }

    /// Once all lists are in: a key that one zone gave away is a key in the others too.
    pub fn take_out_reused_keys(&mut self) {
        for list in self.lists.iter_mut().filter(|list| list.key_env.is_none()) {
            let Some(found) = self.secrets.reused(&list.zone) else { continue };
            // Other tables may refer to it by now.
            let name = list.name.clone();
            self.notes.push(list.take_out_key(found));
            list.name = name;
        }
    }

    /// Follows as much of one of the MTA's exemptions as can be followed, and notes the rest. `lists` is `None` for all.
    pub fn add_exemption(&mut self, place: &Place, exemption: &Exemption, lists: Option<Vec<String>>) {
        if let Some(risk) = exemption.risk() {
            self.note(
                place,
                format!(
                    "{risk}. Give that mail an [[access]] rule or a [[class]] before you end the dry run"
                ),
            );
        }
        let Some(table) = &exemption.table else { return };
        if let Some(reason) = table.copy_reason.filter(|_| table.needs_copy()) {
            let text = format!(
                "mail that you exempt later with {} may bounce. The result has only a copy of that table, because {reason}. \
                 Run doctor after each change to the table",
                exemption.written
            );
            self.note(place, text);
        }
        for table_keys in table.toml_keys() {
            let is_for_recipients = table.is_for_recipients();
            self.exemptions.push(TableRule { table_keys, is_for_recipients, lists: lists.clone() });
        }
    }

    /// Returns the name that the list ends up with.
    pub fn add(&mut self, mut list: List) -> String {
        if let Some(reason) = catalogue::dead(&list.zone) {
            list.disabled = Some(format!("the zone is dead: {reason}"));
        }
        if let Some(reason) = &list.disabled {
            self.note(&list.place, format!("{} is disabled, and stops no mail: {reason}", list.name));
        }
        list.name = self.names.take(&name_from(&self.secrets.hide(&list.name)));
        self.lists.push(list.clone());
        list.name
    }
}

/// `text`, made fit to name a list or a response.
pub fn name_from(text: &str) -> String {
    let words = text
        .split(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c))
        .filter(|word| !word.is_empty());
    Some(words.collect::<Vec<_>>().join("-").chars().take(90).collect::<String>())
        .filter(|name| !name.is_empty())
        .unwrap_or("list".into())
}

/// A message that says exactly `text`.
pub fn literal(text: &str) -> String {
    text.replace('$', "$$")
}
