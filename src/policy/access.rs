//! The operator's own rules, which come before any list.

use std::collections::HashSet;

use super::{
    ListId,
    envelope::Envelope,
    hosts::HostPatterns,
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
    pub client_names: Option<HostPatterns>,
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
    /// Whether `clients`, `users` and `senders` hold.
    fn concerns(&self, envelope: &Envelope) -> bool {
        let Envelope { client, sender, user, .. } = envelope;
        let has_client =
            |clients: &NetworkTable<()>| client.address.and_then(|address| clients.get(address)).is_some();
        let has_user =
            |users: &HashSet<String>| user.as_ref().is_some_and(|user| users.contains(&user.to_lowercase()));
        let has_sender =
            |senders| sender.as_ref().is_some_and(|sender| patterns::any_matches(senders, &sender.address));
        self.clients.as_ref().is_none_or(has_client)
            && self.users.as_ref().is_none_or(has_user)
            && self.senders.as_ref().is_none_or(has_sender)
    }

    fn apply(&self, envelope: &Envelope) -> RuleResult {
        let client = &envelope.client;
        let has_name = self.client_names.as_ref().is_none_or(|names| names.matches(client));
        let might_have_name = self.client_names.as_ref().is_some_and(|names| names.might_match(client));
        if !self.concerns(envelope) || !(has_name || might_have_name) {
            return RuleResult::NoMatch;
        }
        let entry = match (self.clients_from.as_ref().map(Live::get), client.address) {
            (None, _) => Some(TableEntry::Plain),
            (Some(_), None) => None,
            (Some(Some(table)), Some(address)) => table.get(address),
            (Some(None), Some(_)) if self.action == Some(Action::Reject) => None,
            (Some(None), Some(_)) => return RuleResult::MightAllow,
        };
        let action = match entry {
            Some(TableEntry::Plain) => self.action,
            Some(TableEntry::Own(action)) => Some(action),
            Some(TableEntry::Dunno) | None => None,
        };
        let is_sender_ambiguous =
            self.senders.is_some() && envelope.sender.as_ref().is_some_and(|path| !path.certain);
        match action {
            Some(Action::Allow) if is_sender_ambiguous => RuleResult::NoMatch,
            Some(Action::Allow) if !has_name => RuleResult::MightAllow,
            Some(action) if has_name => RuleResult::Match(action),
            _ => RuleResult::NoMatch,
        }
    }
}

enum RuleResult {
    Match(Action),
    NoMatch,
    /// The rule has no copy of its URL yet, or the client's name is unknown for now.
    MightAllow,
}

/// What the access rules make of an envelope.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// The action that settles the verdict, with the position of its rule.
    pub deciding_rule: Option<(Action, usize)>,
    pub skipped: Vec<ListId>,
    /// A rule that might have allowed the client could not be applied, so no rejection is safe.
    pub incomplete: bool,
}

impl Access {
    pub fn of(rules: &[AccessRule], envelope: &Envelope) -> Self {
        let mut access = Self::default();
        for (index, rule) in rules.iter().enumerate() {
            match (rule.apply(envelope), &rule.lists) {
                (RuleResult::NoMatch, _) => {}
                (RuleResult::MightAllow, _) => access.incomplete = true,
                (RuleResult::Match(Action::Allow), Some(lists)) => access.skipped.extend(lists),
                (RuleResult::Match(action), _) => {
                    return Self { deciding_rule: Some((action, index)), ..access };
                }
            }
        }
        access
    }
}
