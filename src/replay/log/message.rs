//! One message, as far as a log tells of it.

use std::net::IpAddr;

use serde::Serialize;

use crate::policy::envelope::Client;

/// Seconds since 1970. A log without a zone is taken to be in UTC.
pub type Time = i64;

/// What happened to it then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    Delivered,
    /// By a milter or a list.
    Held,
    /// By a milter or a list.
    Rejected,
    Deferred,
    /// For another reason, such as an unknown recipient, which would still hold.
    Refused,
}

/// Whose lines tell of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Mta,
    Milter,
}

/// The texts are the sender's own.
#[derive(Clone, Debug)]
pub struct Message {
    pub time: Time,
    pub client: Client,
    /// postscreen logs no names.
    pub has_names: bool,
    pub relay: Option<IpAddr>,
    pub helo: Option<String>,
    pub sender: Option<String>,
    pub user: Option<String>,
    pub recipients: Vec<String>,
    /// Our own log names the class, where it has no recipient.
    pub class: Option<String>,
    /// `None` while there is only a connection.
    pub fate: Option<Fate>,
    /// Whether it reached any recipient, once a delivery has been logged.
    pub arrived: Option<bool>,
    /// Our own log names the lists whose hits counted.
    pub hit_lists: Vec<String>,
    pub was_refused_at_end: bool,
}

impl Message {
    pub fn new(time: Time, client: Client) -> Self {
        Self {
            time,
            client,
            has_names: true,
            relay: None,
            helo: None,
            sender: None,
            user: None,
            recipients: Vec::new(),
            class: None,
            fate: None,
            arrived: None,
            hit_lists: Vec::new(),
            was_refused_at_end: false,
        }
    }

    pub fn add_recipient(&mut self, address: &str) {
        const MAX_RECIPIENTS: usize = 100;
        if self.recipients.len() < MAX_RECIPIENTS && !self.has_recipient(address) {
            self.recipients.push(address.into());
        }
    }

    pub fn note_delivery(&mut self, is_lost: bool) {
        self.arrived = self.arrived.max(Some(!is_lost));
    }

    /// One that was accepted, and then bounced or was thrown away by a filter, would not have arrived anyway.
    pub fn final_fate(&self) -> Fate {
        self.fate
            .filter(|&fate| fate != Fate::Delivered || self.arrived != Some(false))
            .unwrap_or(Fate::Refused)
    }

    fn has_recipient(&self, address: &str) -> bool {
        self.recipients.iter().any(|known| known == address)
    }

    /// Takes in the refusal of one more recipient, if it is of the same message.
    pub fn absorbs(&mut self, other: &Self) -> bool {
        let is_same = (&self.client, &self.sender) == (&other.client, &other.sender)
            && !self.recipients.is_empty()
            && other.recipients.first().is_some_and(|recipient| !self.has_recipient(recipient));
        if is_same {
            self.add_recipient(&other.recipients[0]);
            self.fate = self.fate.min(other.fate);
        }
        is_same
    }
}

impl Fate {
    /// For an SMTP reply, or what a log has of it.
    pub fn of_refusal(reply: &str, is_by_list: bool) -> Self {
        if reply.starts_with('4') {
            Self::Deferred
        } else if is_by_list {
            Self::Rejected
        } else {
            Self::Refused
        }
    }
}
