//! This daemon's own verdict lines, as text or JSON. A message has one for each rejected recipient, and one at its end.

use serde_json::{Map, Value};

use super::{
    message::{Fate, LoggedMessage},
    pending::{Key, Pending, key},
    reading::Reading,
    time::Clock,
};
use crate::policy::{envelope::Client, ip::parse_literal, name::Domain};

/// Rejections that are more seconds apart are of two messages.
const SAME_MESSAGE: i64 = 30;

type Fields = Map<String, Value>;

/// What a verdict is about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    /// Its message may go on.
    Recipient,
    /// The message at its end, after any verdicts on single recipients.
    EndOfMessage,
    /// A connection or a sender, before any recipient.
    Envelope,
}

struct VerdictLine {
    message: LoggedMessage,
    extent: Extent,
    /// All lines of one message have the same.
    key: Key,
}

impl VerdictLine {
    fn parse(fields: &Fields, clock: &mut Clock) -> Option<Self> {
        let field = |name: &str| fields.get(name)?.as_str();
        let text = |name: &str| field(name).map(String::from);
        clock.read(field("timestamp").unwrap_or_default());
        // It comes after all that names the message, so the line is not cut short.
        fields.get("score")?;
        let verdict = field("verdict")?;
        let fate = if fields.contains_key("dry_run") { Fate::Delivered } else { fate_of(verdict)? };
        let extent = match field("stage")? {
            "rcpt" => Extent::Recipient,
            "eom" => Extent::EndOfMessage,
            _ => Extent::Envelope,
        };
        let name = field("client_name").and_then(Domain::parse);
        let ptr = field("client_ptr").and_then(Domain::parse).or_else(|| name.clone());
        let client = Client { name, ptr, ..Client::new(field("client").and_then(parse_literal)) };
        let hits = field("hits").unwrap_or_default().split(',');
        let message = LoggedMessage {
            relay: field("relay").and_then(parse_literal),
            helo: text("helo"),
            sender: text("sender"),
            user: text("user"),
            recipients: recipients(fields),
            class: text("class"),
            queue_id: text("queue_id"),
            fate: Some(fate),
            was_stopped_at_end: extent == Extent::EndOfMessage && fate != Fate::Delivered,
            hit_lists: hits.filter_map(|hit| hit.split('/').next()).map(String::from).collect(),
            ..LoggedMessage::new(clock.last.unwrap_or_default(), client)
        };
        let key = key(["client", "helo", "sender"].map(|name| field(name).unwrap_or_default()));
        Some(Self { message, extent, key })
    }
}

/// None, unless the line has them all.
fn recipients(fields: &Fields) -> Vec<String> {
    let field = |name: &str| fields.get(name)?.as_str();
    match (field("recipient"), field("recipients")) {
        (Some(one), _) => vec![one.into()],
        (None, Some(all)) if !fields.contains_key("more_recipients") => {
            all.split(',').map(String::from).collect()
        }
        _ => Vec::new(),
    }
}

fn fate_of(verdict: &str) -> Option<Fate> {
    match verdict {
        "continue" => Some(Fate::Delivered),
        "quarantine" => Some(Fate::Held),
        "reject" => Some(Fate::Rejected),
        "tempfail" => Some(Fate::Deferred),
        _ => None,
    }
}

/// `name=word` and `name="text"`. `None` if the line is cut within a text.
fn text_fields(mut rest: &str) -> Option<Fields> {
    let mut fields = Map::new();
    while let Some((name, after)) = rest.split_once('=') {
        let value;
        (value, rest) = match after.strip_prefix('"') {
            Some(quoted) => unquote(quoted)?,
            None => {
                let (word, after) = after.split_once(' ').unwrap_or((after, ""));
                (word.into(), after)
            }
        };
        fields.entry(name.trim()).or_insert(value.into());
    }
    Some(fields)
}

/// The text up to the closing quote, and what follows.
fn unquote(quoted: &str) -> Option<(String, &str)> {
    let mut text = String::new();
    let mut characters = quoted.chars();
    loop {
        match characters.next()? {
            '"' => return Some((text, characters.as_str())),
            '\\' => text.push(characters.next()?),
            other => text.push(other),
        }
    }
}

#[derive(Default)]
pub struct Own {
    /// Messages with rejected recipients, whose end may still come.
    unfinished: Pending<LoggedMessage>,
}

impl Own {
    pub fn line(&mut self, text: &str, clock: &mut Clock, done: &mut Vec<LoggedMessage>) -> Reading {
        let text = clock.read(text).unwrap_or(text);
        let fields = if let Some(fields) = text.strip_prefix("INFO ")
            && fields.starts_with("verdict=")
        {
            text_fields(fields)
        } else if text.starts_with('{') && text.contains("\"verdict\":") {
            serde_json::from_str(text).ok()
        } else {
            return Reading::Foreign;
        };
        let line = fields.and_then(|fields| VerdictLine::parse(&fields, clock));
        Reading::of(line, |line| self.add(line, done))
    }

    fn add(&mut self, VerdictLine { message, extent, key }: VerdictLine, done: &mut Vec<LoggedMessage>) {
        if let Some(mut earlier) = self.unfinished.remove(key) {
            let is_recent = message.time - earlier.time <= SAME_MESSAGE;
            if is_recent && extent == Extent::Recipient && earlier.is_continued_by(&message) {
                earlier.merge(&message);
                self.unfinished.insert(key, earlier);
                return;
            }
            // The verdict at its end takes the place of those on its other recipients.
            let is_replaced = is_recent && extent == Extent::EndOfMessage;
            if !is_replaced {
                done.push(earlier);
            }
        }
        if extent == Extent::Recipient {
            self.unfinished.insert(key, message);
        } else {
            done.push(message);
        }
    }

    pub fn sweep(&mut self, done: &mut Vec<LoggedMessage>) {
        done.extend(self.unfinished.sweep());
    }
}
