//! The lines in which smtpd, cleanup and postscreen say what they did with a message.

use crate::replay::log::{
    fields::{address, peer},
    message::{Cause, Fate, LoggedMessage, Time},
};

/// What Postfix did at one stage of the dialogue.
pub struct Action<'a> {
    /// Its fate is `None` for a mere remark.
    pub message: LoggedMessage,
    pub stage: &'a str,
}

#[derive(Default)]
struct LoggedEnvelope<'a> {
    sender: Option<&'a str>,
    recipient: Option<&'a str>,
    helo: Option<&'a str>,
    user: Option<&'a str>,
}

/// All of `from=<S> to=<R> proto=P helo=<H> sasl_method=M sasl_username=U`, of which any may be missing.
fn envelope(text: &str) -> Option<LoggedEnvelope<'_>> {
    let mut envelope = LoggedEnvelope::default();
    let mut rest = text;
    for name in ["from=", "to=", "proto=", "helo=", "sasl_method=", "sasl_username=", "sasl_sender="] {
        let Some(after) = rest.strip_prefix(name) else { continue };
        let (value, after) = match name {
            "from=" | "to=" => address(after)?,
            // Postfix takes spaces and brackets out of a HELO name.
            _ if let Some(inner) = after.strip_prefix('<') => inner.split_once('>')?,
            _ => after.split_at(after.find([' ', ',']).unwrap_or(after.len())),
        };
        match name {
            "from=" => envelope.sender = Some(value),
            "to=" => envelope.recipient = Some(value),
            "helo=" => envelope.helo = Some(value),
            "sasl_username=" => envelope.user = Some(value),
            _ => {}
        }
        rest = after.trim_start_matches([',', ' ']);
    }
    (rest.is_empty() && !text.is_empty()).then_some(envelope)
}

/// The reply repeats the sender's words, so an envelope is believed only if the line can be read in one way.
fn only_envelope(text: &str) -> LoggedEnvelope<'_> {
    const MAX_TRIES: usize = 20;
    let mut readings =
        text.rmatch_indices("; ").take(MAX_TRIES).filter_map(|(at, _)| envelope(&text[at + 2..]));
    match (readings.next(), readings.next()) {
        (Some(only), None) => only,
        _ => LoggedEnvelope::default(),
    }
}

/// `ACTION: STAGE from PEER: REPLY; ENVELOPE`
pub fn read(text: &str, time: Time) -> Option<Action<'_>> {
    let (action, rest) = text.split_once(": ")?;
    let (stage, rest) = rest.split_once(" from ").filter(|(stage, _)| !stage.contains(' '))?;
    let (client, rest) = peer(rest)?;
    let reply = rest.strip_prefix(": ")?;
    let says = reply.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ' ');
    let fate = match action {
        "reject" if says.starts_with("Service unavailable") => {
            Some(Fate::of_reply(reply, Cause::ListOrMilter))
        }
        "reject" => Some(Fate::of_reply(reply, Cause::Other)),
        "milter-reject" | "milter-discard" => Some(Fate::of_reply(reply, Cause::ListOrMilter)),
        "milter-hold" => Some(Fate::Held),
        "discard" => Some(Fate::Blocked),
        _ => None,
    };
    let mut message = LoggedMessage { fate, ..LoggedMessage::new(time, client) };
    complete(&mut message, reply);
    Some(Action { message, stage })
}

/// From the envelope that follows `reply`.
pub fn complete(message: &mut LoggedMessage, reply: &str) {
    let LoggedEnvelope { sender, recipient, helo, user } = only_envelope(reply);
    message.sender = sender.map(String::from);
    message.helo = helo.map(String::from);
    message.user = user.map(String::from).or(message.user.take());
    if let Some(recipient) = recipient {
        message.add_recipient(recipient);
    }
}
