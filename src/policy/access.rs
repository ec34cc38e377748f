//! The operator's own rules, which come before any list.

use super::{envelope::Envelope, networks::NetworkTable, template::Template};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Allow,
    Reject,
}

#[derive(Debug)]
pub struct AccessRule {
    /// Where the rule starts in the configuration file; names it in logs and reports.
    pub line: usize,
    pub clients: NetworkTable<()>,
    pub action: Action,
    pub message: Template,
}

/// What the access rules make of an envelope.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// The action that settles the verdict, with the position of its rule.
    pub ruling: Option<(Action, usize)>,
}

impl Access {
    pub fn of(rules: &[AccessRule], envelope: &Envelope) -> Self {
        let matches =
            |rule: &AccessRule| envelope.client.address.and_then(|client| rule.clients.get(client)).is_some();
        Self { ruling: rules.iter().position(matches).map(|index| (rules[index].action, index)) }
    }
}
