//! What the operator asked for, as pure types and functions. Nothing here does I/O.

pub mod access;
pub mod class;
pub mod codes;
pub mod dataset;
pub mod envelope;
pub mod hosts;
pub mod ip;
pub mod list;
pub mod live;
pub mod mta_table;
pub mod name;
pub mod networks;
pub mod path;
pub mod patterns;
pub mod probes;
pub mod reply;
pub mod score;
pub mod shaping;
pub mod skip;
pub mod source;
pub mod subject;
pub mod template;
pub mod verdict;
pub mod zone;

use std::net::IpAddr;

use access::{Access, AccessRule, Action};
use class::{ClassId, Classes};
use envelope::{Client, Envelope};
use hosts::HostPatterns;
use list::List;
pub use list::{ListId, ResponseId};
use mta_table::KeyKind;
use networks::NetworkTable;
use reply::ReplyCode;
use subject::Subjects;
use verdict::{Assessment, Evidence, Verdict};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuarantineAction {
    Hold,
    /// Deliver, marked for a Sieve rule.
    Header,
}

/// Everything that decides a verdict.
#[derive(Debug)]
pub struct Policy {
    pub lists: Vec<List>,
    /// The names of the lists that are turned off.
    pub disabled: Vec<String>,
    pub access: Vec<AccessRule>,
    pub classes: Classes,
    pub reject_code: ReplyCode,
    pub check_early: bool,
    pub dry_run: bool,
    pub quarantine_action: QuarantineAction,
    /// Also set by [`QuarantineAction::Header`].
    pub add_header: bool,
    pub trusted_relays: Relays,
    /// Otherwise what a trusted relay brings is quarantined instead, so that the relay sends no bounce.
    pub reject_relayed: bool,
    /// Those of `[watch]`. Replies quote links to them, so they are not looked up as links.
    pub own_domains: skip::Domains,
}

#[derive(Debug, Default)]
pub struct Relays {
    pub networks: NetworkTable<()>,
    pub names: HostPatterns,
}

impl Relays {
    pub fn is_empty(&self) -> bool {
        self.networks.is_empty() && self.names.is_empty()
    }

    pub fn has(&self, client: &Client) -> bool {
        client
            .address
            .is_some_and(|address| self.networks.get(address).is_some() || self.names.matches(client))
    }

    /// For a relay of which only the address is known, as in the log.
    pub fn may_have(&self, address: IpAddr) -> bool {
        self.networks.get(address).is_some() || !self.names.is_empty()
    }
}

impl Policy {
    /// Whether a verdict can depend on the message itself: on its content, or on the client that its headers name.
    pub fn reads_messages(&self) -> bool {
        self.subjects().in_message() || !self.trusted_relays.is_empty()
    }

    pub fn uses(&self, list: ListId, envelope: &Envelope, access: &Access) -> bool {
        access.deciding_rule.is_none()
            && !access.skipped.contains(&list)
            && self.lists[list].applies(envelope)
    }

    /// The verdict so far, by the class, the access rules and then the lists' `evidence`.
    pub fn assess(
        &self,
        envelope: &Envelope,
        access: &Access,
        class: ClassId,
        evidence: impl FnOnce() -> Vec<Evidence>,
    ) -> Assessment {
        let class = self.classes.get(class);
        let mut assessment = match access.deciding_rule.map(|rule| rule.action) {
            _ if class.exempt => Assessment::settled(Verdict::Continue),
            Some(Action::Allow) => Assessment::settled(Verdict::Continue),
            Some(Action::Reject) => Assessment::settled(Verdict::Reject),
            None => verdict::assess(&self.lists, class, &evidence()),
        };
        if access.incomplete || self.trusted_relays.names.might_match(&envelope.client) {
            assessment.outlook = assessment.outlook.reject_as_tempfail();
        }
        if envelope.relay.is_some() && !self.reject_relayed {
            assessment.outlook = assessment.outlook.reject_as_quarantine();
        }
        assessment
    }

    /// Whether an access rule looks this up in one of the MTA's tables.
    pub fn has_table_for(&self, kind: KeyKind) -> bool {
        self.access.iter().flat_map(|rule| &rule.table).any(|table| table.key_kind() == kind)
    }

    /// What any of the lists is asked about.
    pub fn subjects(&self) -> Subjects {
        self.lists.iter().flat_map(|list| list.subjects.iter()).collect()
    }
}
