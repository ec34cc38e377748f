//! What one of Postfix's lines says. Each `parse` returns `None` for a line that is cut short or odd.

use super::action::{self, Action};
use crate::{
    policy::envelope::Client,
    replay::log::{
        fields::{address, peer},
        message::{Cause, Delivery, Fate, Time},
    },
};

/// A line of smtpd without a queue id.
pub enum ConnectionLine<'a> {
    Connect,
    Disconnect {
        has_logged_in: bool,
    },
    /// What `smtpd_proxy_filter` made of a message. The envelope follows the reply.
    ProxyVerdict {
        fate: Fate,
        reply: &'a str,
    },
    Other,
}

impl<'a> ConnectionLine<'a> {
    pub fn parse(text: &'a str) -> Self {
        if text.starts_with("connect from ") {
            Self::Connect
        } else if let Some(counts) = text.strip_prefix("disconnect from ") {
            let is_login = |count: &str| count.starts_with("auth=") && !count.starts_with("auth=0");
            Self::Disconnect { has_logged_in: counts.split(' ').any(is_login) }
        } else if let Some(text) = text.strip_prefix("proxy-")
            && let Some((verdict, reply)) = text.split_once(": END-OF-MESSAGE: ")
        {
            let fate =
                if verdict == "accept" { Fate::Delivered } else { Fate::of_reply(reply, Cause::Other) };
            Self::ProxyVerdict { fate, reply }
        } else {
            Self::Other
        }
    }
}

/// A line of smtpd with a queue id, or with `NOQUEUE`.
pub enum SmtpdLine<'a> {
    /// A message begins.
    Client {
        client: Client,
        user: Option<&'a str>,
    },
    /// A content filter hands a message back.
    Returned,
    Action(Box<Action<'a>>),
    Other,
}

impl<'a> SmtpdLine<'a> {
    pub fn parse(text: &'a str, time: Time) -> Option<Self> {
        if let Some(text) = text.strip_prefix("client=") {
            let (client, rest) = peer(text)?;
            let is_returned = rest.starts_with(", orig_queue_id=");
            return Some(if is_returned {
                Self::Returned
            } else {
                Self::Client { client, user: login(rest) }
            });
        }
        if let Some(action) = action::read(text, time) {
            return Some(Self::Action(Box::new(action)));
        }
        let should_be_action = text.starts_with("reject") || text.starts_with("milter-");
        if should_be_action { None } else { Some(Self::Other) }
    }
}

/// The user in `, sasl_method=METHOD, sasl_username=USER`.
fn login(text: &str) -> Option<&str> {
    let (_method, rest) = text.strip_prefix(", sasl_method=")?.split_once(", ")?;
    rest.strip_prefix("sasl_username=")?.split(", ").next()
}

pub enum PostscreenLine<'a> {
    Action(Box<Action<'a>>),
    /// The client has reached the threshold.
    Listed(Client),
    Disconnect,
    Other,
}

impl<'a> PostscreenLine<'a> {
    pub fn parse(text: &'a str, time: Time) -> Option<Self> {
        if let Some(text) = text.strip_prefix("NOQUEUE: ") {
            return match action::read(text, time) {
                Some(action) => Some(Self::Action(Box::new(action))),
                None if text.contains(" CONNECT ") => Some(Self::Other),
                None => None,
            };
        }
        if text.starts_with("DNSBL rank ") {
            let (client, _) = peer(&text[text.find('[')?..])?;
            return Some(Self::Listed(client));
        }
        Some(if text.starts_with("DISCONNECT [") { Self::Disconnect } else { Self::Other })
    }
}

/// A line of any other daemon, about a queued message.
pub enum QueueLine<'a> {
    Sender(&'a str),
    Delivery {
        /// As it was before any alias.
        recipient: &'a str,
        delivery: Delivery,
        /// The queue id that the next server gave it. If that is a content filter, the id is that of a copy here.
        next_id: Option<&'a str>,
    },
    Action(Box<Action<'a>>),
    /// `header_checks` or `body_checks` rejected or discarded it.
    BlockedByContent,
    /// They put it on hold, which no list had a part in.
    HeldByContent,
    Other,
}

impl<'a> QueueLine<'a> {
    pub fn parse(daemon: &str, text: &'a str, time: Time) -> Option<Self> {
        if let Some(text) = text.strip_prefix("from=") {
            Some(Self::Sender(address(text)?.0))
        } else if let Some(text) = text.strip_prefix("to=") {
            Self::delivery(text)
        } else if daemon == "cleanup" {
            Some(Self::cleanup(text, time))
        } else {
            Some(Self::Other)
        }
    }

    /// `<RECIPIENT>, orig_to=<RECIPIENT>, ..., status=STATUS (REPLY)`
    fn delivery(text: &'a str) -> Option<Self> {
        let (mut recipient, mut rest) = address(text)?;
        if let Some(original) = rest.strip_prefix(", orig_to=") {
            (recipient, rest) = address(original)?;
        }
        let (_, status) = rest.split_once(", status=").unwrap_or_default();
        let is_lost = status.starts_with("bounced") || status.contains(" Ok, discarded");
        let delivery = if is_lost { Delivery::Lost } else { Delivery::Kept };
        let next_id = rest.rsplit_once(" queued as ").map(|(_, id)| id.trim_end_matches(')'));
        Some(Self::Delivery { recipient, delivery, next_id })
    }

    fn cleanup(text: &'a str, time: Time) -> Self {
        if let Some(action) = action::read(text, time) {
            return Self::Action(Box::new(action));
        }
        // Header and body checks quote the message, so only their first word counts.
        match text.split_once(": ") {
            Some(("reject" | "discard", _)) => Self::BlockedByContent,
            Some(("hold", _)) => Self::HeldByContent,
            _ => Self::Other,
        }
    }
}
