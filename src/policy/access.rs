//! The operator's own rules, which come before any list.

use std::collections::HashSet;

use super::{
    ListId,
    envelope::{Client, Envelope},
    hosts::HostPatterns,
    live::Live,
    mta_table::MtaTable,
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
    pub table: Option<MtaTable>,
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

    /// Whether `client_names` holds.
    fn check_names(&self, client: &Client) -> Holds {
        match &self.client_names {
            None => Holds::Yes,
            Some(names) if names.matches(client) => Holds::Yes,
            Some(names) if names.might_match(client) => Holds::Perhaps,
            Some(_) => Holds::No,
        }
    }

    /// Whether `table` holds.
    fn check_table(&self, envelope: &Envelope) -> Holds {
        match &self.table {
            None => Holds::Yes,
            Some(table) if table.permits(envelope) => Holds::Yes,
            Some(table) if table.might_permit(&envelope.client) => Holds::Perhaps,
            Some(_) => Holds::No,
        }
    }

    /// The rule's action, unless `clients_from` has another for the client, or none.
    fn action_for(&self, client: &Client) -> RuleResult {
        let own_action = self.action.map_or(RuleResult::NoMatch, RuleResult::Match);
        let Some(clients_from) = &self.clients_from else { return own_action };
        let Some(address) = client.address else { return RuleResult::NoMatch };
        let Some(networks) = clients_from.get() else {
            let only_rejects = self.action == Some(Action::Reject);
            return if only_rejects { RuleResult::NoMatch } else { RuleResult::MightAllow };
        };
        match networks.get(address) {
            Some(TableEntry::Plain) => own_action,
            Some(TableEntry::Own(action)) => RuleResult::Match(action),
            Some(TableEntry::Dunno) | None => RuleResult::NoMatch,
        }
    }

    fn apply(&self, envelope: &Envelope) -> RuleResult {
        if !self.concerns(envelope) {
            return RuleResult::NoMatch;
        }
        let holds = self.check_names(&envelope.client).min(self.check_table(envelope));
        let is_sender_ambiguous =
            self.senders.is_some() && envelope.sender.as_ref().is_some_and(|path| !path.certain);
        match (holds, self.action_for(&envelope.client)) {
            (Holds::No, _) | (Holds::Perhaps, RuleResult::Match(Action::Reject)) => RuleResult::NoMatch,
            (_, RuleResult::Match(Action::Allow)) if is_sender_ambiguous => RuleResult::NoMatch,
            (Holds::Perhaps, RuleResult::Match(Action::Allow)) => RuleResult::MightAllow,
            (_, result) => result,
        }
    }
}

/// Whether a condition holds. Several together hold as much as the least of them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holds {
    No,
    /// It depends on the client's name, which the MTA could not look up for now.
    Perhaps,
    Yes,
}

enum RuleResult {
    Match(Action),
    NoMatch,
    /// The rule has no copy of its URL yet, or the client's name is unknown for now.
    MightAllow,
}

/// The rule that settles the verdict.
#[derive(Clone, Copy, Debug)]
pub struct DecidingRule {
    pub action: Action,
    /// Its position among the rules.
    pub index: usize,
}

/// What the access rules make of an envelope.
#[derive(Clone, Debug, Default)]
pub struct Access {
    pub deciding_rule: Option<DecidingRule>,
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
                    return Self { deciding_rule: Some(DecidingRule { action, index }), ..access };
                }
            }
        }
        access
    }
}
