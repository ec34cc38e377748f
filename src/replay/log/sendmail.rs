//! Sendmail's lines, joined by queue id. Its tag can be anything, so they are known by their text.

use super::{
    fields::{address, queue_id},
    message::{Fate, Message, Time},
    pending::{Pending, key},
    prefix::Line,
};
use crate::policy::{envelope::Client, ip::parse_literal, name::Domain};

#[derive(Default)]
pub struct Sendmail {
    queue: Pending<Message>,
    /// By process: the client that logged in, and its name.
    logins: Pending<(Client, String)>,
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

/// `reject=REPLY`, `discard` or `quarantine=TEXT`, as a ruleset or a milter gave it.
fn fate(outcome: &str, is_milter: bool) -> Option<Fate> {
    let Some(reply) = outcome.strip_prefix("reject=") else {
        return [("quarantine", Fate::Held), ("discard", Fate::Rejected)]
            .iter()
            .find(|(word, _)| outcome.starts_with(word))
            .map(|&(_, fate)| fate);
    };
    let says = reply.rsplit("... ").next()?;
    let is_other = ["Relaying ", "Access denied", "Domain ", "Real domain", "Mailbox disabled"]
        .iter()
        .any(|start| says.starts_with(start));
    Some(Fate::of_refusal(reply, is_milter || !is_other))
}

impl Sendmail {
    /// `None` if the line is not Sendmail's, and else whether it could be read.
    pub fn line(&mut self, line: Line<'_>, time: Time, done: &mut Vec<Message>) -> Option<bool> {
        if let Some(text) = line.text.strip_prefix("AUTH=server, relay=") {
            let login = relay(text).and_then(|(client, rest)| {
                Some((client, rest.strip_prefix(", authid=")?.split(", mech=").next()?.into()))
            });
            return Some(
                login.map(|login| self.logins.insert(key([line.host, "", line.pid]), login)).is_some(),
            );
        }
        let (id, text) = queue_id(line.text).unwrap_or(("", line.text));
        if let Some(text) = text.strip_prefix("ruleset=check_relay, ") {
            return Some(self.connection(text, time, done).is_some());
        }
        let starts = ["from=", "to=", "ruleset=check_", "Milter", "milter=", "<"];
        if id.len() < 8
            || !id.contains(|c: char| c.is_ascii_digit())
            || !starts.iter().any(|start| text.starts_with(start))
        {
            return None;
        }
        let key = key([line.host, "", id]);
        if self.queue.get(key).is_none() {
            self.queue.insert(key, Message::new(time, Client::new(None)));
        }
        let message = self.queue.get(key)?;
        let is_read = update(message, text).is_some();
        if let Some((client, user)) = self.logins.get(super::pending::key([line.host, "", line.pid]))
            && client.address == message.client.address
        {
            message.user = Some(user.clone());
        }
        Some(is_read)
    }

    /// `arg1=NAME, arg2=ADDRESS, relay=RELAY, OUTCOME`. After `FEATURE(dnsbl)`, `arg2` is the list's answer and not
    /// the client. A quarantine is followed by the message itself.
    fn connection(&self, text: &str, time: Time, done: &mut Vec<Message>) -> Option<()> {
        let (client, rest) = relay(text.split_once(", relay=")?.1)?;
        let fate = fate(rest.strip_prefix(", ")?, false).filter(|&fate| fate != Fate::Held);
        done.push(Message { fate, ..Message::new(time, client) });
        Some(())
    }

    pub fn sweep(&mut self, done: &mut Vec<Message>) {
        self.logins.sweep().for_each(drop);
        done.extend(self.queue.sweep());
    }
}

fn update(message: &mut Message, text: &str) -> Option<()> {
    if let Some(text) = text.strip_prefix("from=") {
        let (sender, rest) = path(text)?;
        // Sendmail gives each message that it has read to its end a Message-ID.
        let (recipients, after_recipients) = rest.split_once(", nrcpts=")?.1.split_once(", ")?;
        let accepted = recipients != "0" && after_recipients.starts_with("msgid=");
        // The Message-ID comes before it, and may hold anything. Local mail has no address.
        let last = rest.rsplit_once(", relay=")?.1;
        message.client = relay(last).map_or_else(|| Client::new(None), |(client, _)| client);
        message.sender = Some(sender.into());
        if accepted && message.fate != Some(Fate::Held) {
            (message.fate, message.recipients) = (Some(Fate::Delivered), Vec::new());
        }
    } else if let Some(mut rest) = text.strip_prefix("to=") {
        message.fate.get_or_insert(Fate::Delivered);
        while let Some((recipient, after)) = path(rest) {
            message.add_recipient(recipient);
            let Some(next) = after.strip_prefix(',').filter(|next| !next.starts_with(' ')) else {
                message
                    .note_delivery(after.split_once(", dsn=").is_some_and(|(_, code)| code.starts_with('5')));
                break;
            };
            rest = next;
        }
    } else if let Some((ruleset, rest)) =
        text.strip_prefix("ruleset=").and_then(|text| text.split_once(", arg1="))
    {
        let (argument, rest) = path(rest)?;
        let (client, rest) = relay(rest.split_once(", relay=")?.1)?;
        message.client = client;
        match ruleset {
            "check_mail" => message.sender = Some(argument.into()),
            "check_rcpt" => message.add_recipient(argument),
            _ => {}
        }
        refuse(message, fate(rest.strip_prefix(", ")?, false));
    } else if let Some(text) = text.strip_prefix("Milter: ") {
        return milter(message, text);
    } else if let Some((_, outcome)) = text.strip_prefix("milter=").and_then(|text| text.split_once(", ")) {
        message.fate = fate(outcome, true).filter(|&fate| fate == Fate::Held).or(message.fate);
    } else if text.starts_with('<') {
        message.add_recipient(address(text)?.0);
        refuse(message, Some(Fate::Refused));
    }
    Some(())
}

/// Of its recipients' fates, the message has the mildest.
fn refuse(message: &mut Message, fate: Option<Fate>) {
    message.fate = message.fate.into_iter().chain(fate).min();
}

fn milter(message: &mut Message, text: &str) -> Option<()> {
    message.was_refused_at_end |= text.starts_with("data, ");
    if let Some(outcome) = text.strip_prefix("data, ") {
        message.fate = fate(outcome, true).or(message.fate);
    } else if let Some((name, rest)) = text.split_once('=').filter(|(name, _)| matches!(*name, "from" | "to"))
    {
        let (argument, rest) = path(rest)?;
        if name == "to" {
            message.add_recipient(argument)
        } else {
            message.sender = Some(argument.into())
        }
        refuse(message, fate(rest.strip_prefix(", ")?, true));
    } else if let Some((address, outcome)) =
        text.strip_prefix("connect: ").and_then(|text| text.split_once(", addr=")?.1.split_once(", "))
    {
        message.client = Client::new(Some(parse_literal(address)?));
        refuse(message, Some(if outcome.starts_with("temp") { Fate::Deferred } else { Fate::Rejected }));
    }
    Some(())
}
