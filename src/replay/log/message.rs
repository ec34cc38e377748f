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
    #[serde(rename = "refused")]
    Blocked,
}

/// What became of an accepted message, for one recipient. From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Delivery {
    NotLogged,
    /// It bounced, or a filter threw it away.
    Lost,
    /// It arrived, or is still on its way.
    Kept,
}

/// Who turned a message away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    ListOrMilter,
    /// The MTA's own reasons, such as an unknown recipient.
    Other,
}

/// Whose lines tell of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Logger {
    Mta,
    Milter,
}

/// The texts are the sender's own.
#[derive(Clone, Debug)]
pub struct LoggedMessage {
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
    /// Our own log names it, so that its recipients can complete the MTA's lines.
    pub queue_id: Option<String>,
    /// `None` until a line tells it. A message that ends without one is not counted.
    pub fate: Option<Fate>,
    /// The best that any delivery has come to.
    pub delivery: Delivery,
    /// Our own log names the lists whose hits counted.
    pub hit_lists: Vec<String>,
    pub was_stopped_at_end: bool,
}

impl LoggedMessage {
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
            queue_id: None,
            fate: None,
            delivery: Delivery::NotLogged,
            hit_lists: Vec::new(),
            was_stopped_at_end: false,
        }
    }

    pub fn add_recipient(&mut self, address: &str) {
        const MAX_RECIPIENTS: usize = 100;
        if self.recipients.len() < MAX_RECIPIENTS && !self.has_recipient(address) {
            self.recipients.push(address.into());
        }
    }

    pub fn note_delivery(&mut self, delivery: Delivery) {
        self.delivery = self.delivery.max(delivery);
    }

    /// Of its recipients' fates, the message has the mildest.
    pub fn add_fate(&mut self, fate: Fate) {
        self.fate = Some(self.fate.map_or(fate, |known| known.min(fate)));
    }

    /// One that was accepted, and then lost, would not have arrived anyway.
    pub fn final_fate(&self) -> Fate {
        match self.fate {
            Some(Fate::Delivered) if self.delivery == Delivery::Lost => Fate::Blocked,
            Some(fate) => fate,
            None => Fate::Blocked,
        }
    }

    /// Whether it is from this host itself.
    pub fn is_local(&self) -> bool {
        self.relay.is_none() && self.client.address.is_none_or(|address| address.is_loopback())
    }

    fn has_recipient(&self, address: &str) -> bool {
        self.recipients.iter().any(|known| known == address)
    }

    /// Whether `other` is the rejection of one more recipient of this message.
    pub fn is_continued_by(&self, other: &Self) -> bool {
        (&self.client, &self.sender) == (&other.client, &other.sender)
            && !self.recipients.is_empty()
            && other.recipients.first().is_some_and(|recipient| !self.has_recipient(recipient))
    }

    /// Takes in such a rejection.
    pub fn merge(&mut self, other: &Self) {
        if let Some(recipient) = other.recipients.first() {
            self.add_recipient(recipient);
        }
        self.fate = self.fate.min(other.fate);
    }
}

impl Fate {
    /// For an SMTP reply, or what a log has of it.
    pub fn of_reply(reply: &str, cause: Cause) -> Self {
        if reply.starts_with('4') {
            Self::Deferred
        } else if cause == Cause::ListOrMilter {
            Self::Rejected
        } else {
            Self::Blocked
        }
    }
}
