//! The operator's own rules, which come before any list.

use std::collections::HashSet;

use super::{
    ListId,
    envelope::Envelope,
    live::Live,
    networks::NetworkTable,
    patterns::{self, Patterns},
    template::Template,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Allow,
    Reject,
}

/// What a line of `clients_from` says of its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableEntry {
    /// The rule's own action applies.
    Plain,
    Own(Action),
    /// The rule does not match.
    Dunno,
}

/// A condition that is `None` always holds.
#[derive(Debug)]
pub struct AccessRule {
    /// Where the rule starts in the configuration file; names it in logs and reports.
    pub line: usize,
    pub clients: Option<NetworkTable<()>>,
    pub clients_from: Option<Live<NetworkTable<TableEntry>>>,
    pub senders: Option<Patterns>,
    /// In lower case.
    pub users: Option<HashSet<String>>,
    /// `None` only if `clients_from` has the actions.
    pub action: Option<Action>,
    /// Makes "allow" skip just these lists.
    pub lists: Option<Vec<ListId>>,
    pub message: Template,
}

impl AccessRule {
    /// All conditions but `clients_from`.
    fn concerns(&self, envelope: &Envelope) -> bool {
        let Envelope { client, sender, user, .. } = envelope;
        let has_sender =
            |senders| sender.as_ref().is_some_and(|sender| patterns::any_matches(senders, &sender.address));
        self.clients
            .as_ref()
            .is_none_or(|clients| client.address.and_then(|address| clients.get(address)).is_some())
            && self
                .users
                .as_ref()
                .is_none_or(|users| user.as_ref().is_some_and(|user| users.contains(&user.to_lowercase())))
            && self.senders.as_ref().is_none_or(has_sender)
    }
}

/// What the access rules make of an envelope.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// The action that settles the verdict, with the position of its rule.
    pub ruling: Option<(Action, usize)>,
    pub skipped: Vec<ListId>,
    /// A rule that might have allowed the client has no copy of its URL yet, so no rejection is safe.
    pub incomplete: bool,
}

impl Access {
    pub fn of(rules: &[AccessRule], envelope: &Envelope) -> Self {
        let mut access = Self::default();
        for (index, rule) in rules.iter().enumerate().filter(|(_, rule)| rule.concerns(envelope)) {
            let entry = match (rule.clients_from.as_ref().map(Live::get), envelope.client.address) {
                (None, _) => Some(TableEntry::Plain),
                (Some(_), None) => None,
                (Some(Some(table)), Some(address)) => table.get(address),
                (Some(None), Some(_)) => {
                    access.incomplete |= rule.action != Some(Action::Reject);
                    None
                }
            };
            let action = match entry {
                Some(TableEntry::Plain) => rule.action,
                Some(TableEntry::Own(action)) => Some(action),
                Some(TableEntry::Dunno) | None => None,
            };
            let is_doubtful =
                rule.senders.is_some() && envelope.sender.as_ref().is_some_and(|path| !path.certain);
            match (action, &rule.lists) {
                (Some(Action::Allow), _) if is_doubtful => {}
                (Some(Action::Allow), Some(lists)) => access.skipped.extend(lists),
                (Some(action), _) => return Self { ruling: Some((action, index)), ..access },
                (None, _) => {}
            }
        }
        access
    }
}
