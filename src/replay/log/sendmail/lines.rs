//! What one of Sendmail's lines says. Each `parse` returns `None` for a line that is cut short or odd.

use crate::{
    policy::{envelope::Client, ip::parse_literal, name::Domain},
    replay::log::{
        fields::address,
        message::{Cause, Delivery, Fate},
    },
};

/// How the texts start with which Sendmail turns mail away for reasons of its own.
const OWN_REASONS: [&str; 5] = ["Relaying ", "Access denied", "Domain ", "Real domain", "Mailbox disabled"];

pub struct LoginLine {
    pub client: Client,
    pub user: String,
}

impl LoginLine {
    pub const START: &str = "AUTH=server, relay=";

    /// `text` follows [`Self::START`].
    pub fn parse(text: &str) -> Option<Self> {
        let (client, rest) = relay(text)?;
        let user = rest.strip_prefix(", authid=")?.split(", mech=").next()?;
        Some(Self { client, user: user.into() })
    }
}

/// A ruleset's verdict on a connection, which has no queue id.
pub struct CheckRelayLine {
    pub client: Client,
    pub fate: Option<Fate>,
}

impl CheckRelayLine {
    pub const START: &str = "ruleset=check_relay, ";

    /// `arg1=NAME, arg2=ADDRESS, relay=RELAY, OUTCOME`. After `FEATURE(dnsbl)`, `arg2` is the list's answer and not
    /// the client.
    pub fn parse(text: &str) -> Option<Self> {
        let (client, rest) = relay(text.split_once(", relay=")?.1)?;
        Some(Self { client, fate: ruleset_fate(rest.strip_prefix(", ")?) })
    }
}

/// What a verdict is about.
pub enum VerdictOn<'a> {
    Sender(&'a str),
    Recipient(&'a str),
    Other,
}

/// A line with a queue id.
pub enum MessageLine<'a> {
    /// The end of an SMTP transaction, with or without a message.
    Transaction {
        sender: &'a str,
        client: Client,
        is_accepted: bool,
    },
    Delivery {
        recipients: Vec<&'a str>,
        delivery: Delivery,
    },
    /// A ruleset's verdict names the client. A milter's names it only at connect.
    Verdict {
        target: VerdictOn<'a>,
        client: Option<Client>,
        fate: Option<Fate>,
    },
    MilterVerdictAtEnd(Option<Fate>),
    MilterQuarantine,
    /// It tells nothing of the message's fate.
    Other,
}

impl<'a> MessageLine<'a> {
    /// Sendmail's tag can be anything, so its lines are known by these starts.
    pub const STARTS: [&'static str; 6] = ["from=", "to=", "ruleset=check_", "Milter", "milter=", "<"];

    /// `text` follows the queue id.
    pub fn parse(text: &'a str) -> Option<Self> {
        if let Some(text) = text.strip_prefix("from=") {
            Self::transaction(text)
        } else if let Some(text) = text.strip_prefix("to=") {
            Some(Self::delivery(text))
        } else if let Some(text) = text.strip_prefix("ruleset=") {
            Self::ruleset(text)
        } else if let Some(text) = text.strip_prefix("Milter: ") {
            Self::milter(text)
        } else if text.starts_with("milter=") {
            let holds = text.split_once(", ").is_some_and(|(_, outcome)| outcome.starts_with("quarantine"));
            Some(if holds { Self::MilterQuarantine } else { Self::Other })
        } else if text.starts_with('<') {
            // `<RECIPIENT>... User unknown`
            let target = VerdictOn::Recipient(address(text)?.0);
            Some(Self::Verdict { target, client: None, fate: Some(Fate::Blocked) })
        } else {
            Some(Self::Other)
        }
    }

    /// `SENDER, size=N, class=N, nrcpts=N, msgid=ID, ..., relay=RELAY`
    fn transaction(text: &'a str) -> Option<Self> {
        let (sender, rest) = path(text)?;
        let (recipient_count, after_count) = rest.split_once(", nrcpts=")?.1.split_once(", ")?;
        // Sendmail gives each message that it has read to its end a Message-ID.
        let is_accepted = recipient_count != "0" && after_count.starts_with("msgid=");
        // The Message-ID comes before the relay, and may hold anything. Local mail has no address.
        let client = relay(rest.rsplit_once(", relay=")?.1).map_or(Client::new(None), |(client, _)| client);
        Some(Self::Transaction { sender, client, is_accepted })
    }

    /// `RECIPIENT,RECIPIENT, ..., dsn=CODE, ...`
    fn delivery(mut rest: &'a str) -> Self {
        let mut recipients = Vec::new();
        while let Some((recipient, after)) = path(rest) {
            recipients.push(recipient);
            match after.strip_prefix(',') {
                Some(next) if !next.starts_with(' ') => rest = next,
                _ => {
                    let has_bounced =
                        after.split_once(", dsn=").is_some_and(|(_, code)| code.starts_with('5'));
                    let delivery = if has_bounced { Delivery::Lost } else { Delivery::Kept };
                    return Self::Delivery { recipients, delivery };
                }
            }
        }
        Self::Delivery { recipients, delivery: Delivery::NotLogged }
    }

    /// `RULESET, arg1=ARGUMENT, relay=RELAY, OUTCOME`
    fn ruleset(text: &'a str) -> Option<Self> {
        let Some((ruleset, rest)) = text.split_once(", arg1=") else { return Some(Self::Other) };
        let (argument, rest) = path(rest)?;
        let (client, rest) = relay(rest.split_once(", relay=")?.1)?;
        let target = match ruleset {
            "check_mail" => VerdictOn::Sender(argument),
            "check_rcpt" => VerdictOn::Recipient(argument),
            _ => VerdictOn::Other,
        };
        Some(Self::Verdict { target, client: Some(client), fate: ruleset_fate(rest.strip_prefix(", ")?) })
    }

    fn milter(text: &'a str) -> Option<Self> {
        let on_address = |text: &'a str, target: fn(&'a str) -> VerdictOn<'a>| {
            let (argument, rest) = path(text)?;
            let fate = fate(rest.strip_prefix(", ")?, Cause::ListOrMilter);
            Some(Self::Verdict { target: target(argument), client: None, fate })
        };
        if let Some(outcome) = text.strip_prefix("data, ") {
            Some(Self::MilterVerdictAtEnd(fate(outcome, Cause::ListOrMilter)))
        } else if let Some(text) = text.strip_prefix("from=") {
            on_address(text, VerdictOn::Sender)
        } else if let Some(text) = text.strip_prefix("to=") {
            on_address(text, VerdictOn::Recipient)
        } else if let Some(text) = text.strip_prefix("connect: ")
            && let Some((_, rest)) = text.split_once(", addr=")
            && let Some((address, outcome)) = rest.split_once(", ")
        {
            let client = Client::new(Some(parse_literal(address)?));
            let fate = if outcome.starts_with("temp") { Fate::Deferred } else { Fate::Rejected };
            Some(Self::Verdict { target: VerdictOn::Other, client: Some(client), fate: Some(fate) })
        } else {
            Some(Self::Other)
        }
    }
}

/// `[ident@]name [address]`, perhaps with `(may be forged)`, and what follows.
fn relay(text: &str) -> Option<(Client, &str)> {
    let (before, rest) = text.split_once('[')?;
    let (address, rest) = rest.split_once(']')?;
    let ptr = Domain::parse(before.rsplit('@').next()?.trim());
    let unconfirmed = rest.strip_prefix(" (may be forged)");
    let name = if unconfirmed.is_some() { None } else { ptr.clone() };
    Some((Client { name, ptr, ..Client::new(Some(parse_literal(address)?)) }, unconfirmed.unwrap_or(rest)))
}

/// Sendmail logs an address as it was sent, so it may lack its brackets.
fn path(text: &str) -> Option<(&str, &str)> {
    if text.starts_with('<') { address(text) } else { Some(text.split_at(text.find(',')?)) }
}

/// For `reject=REPLY`, `discard` or `quarantine=TEXT`. `None` for any other outcome.
fn fate(outcome: &str, cause: Cause) -> Option<Fate> {
    if let Some(reply) = outcome.strip_prefix("reject=") {
        Some(Fate::of_reply(reply, cause))
    } else if outcome.starts_with("quarantine") {
        Some(Fate::Held)
    } else if outcome.starts_with("discard") {
        Some(Fate::Rejected)
    } else {
        None
    }
}

/// The text of a list's rejection is the operator's own, so it is known by what it is not.
fn ruleset_fate(outcome: &str) -> Option<Fate> {
    let reply = outcome.strip_prefix("reject=").unwrap_or_default();
    let text = reply.rsplit("... ").next().unwrap_or_default();
    let is_sendmails_own = OWN_REASONS.iter().any(|start| text.starts_with(start));
    fate(outcome, if is_sendmails_own { Cause::Other } else { Cause::ListOrMilter })
}
