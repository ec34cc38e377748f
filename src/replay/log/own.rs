//! This daemon's own verdict lines, as text or JSON. A message has one for each refused recipient, and one at its end.

use serde_json::{Map, Value};

use super::{
    message::{Fate, Message},
    pending::{Pending, key},
    time::Clock,
};
use crate::policy::{envelope::Client, ip::parse_literal, name::Domain};

/// Refusals that are further apart are of two messages.
const SAME_MESSAGE: i64 = 30;

#[derive(Default)]
pub struct Own {
    /// Those with refused recipients, whose end may still come.
    refused: Pending<Message>,
}

/// `name=word` and `name="text"`. `None` if the line is cut within a text.
fn text_fields(mut rest: &str) -> Option<Map<String, Value>> {
    let mut fields = Map::new();
    while let Some((name, after)) = rest.split_once('=') {
        let mut value = String::new();
        rest = match after.strip_prefix('"').map(str::chars) {
            Some(mut chars) => loop {
                match chars.next()? {
                    '"' => break chars.as_str(),
                    '\\' => value.push(chars.next()?),
                    c => value.push(c),
                }
            },
            None => {
                let (word, after) = after.split_once(' ').unwrap_or((after, ""));
                value += word;
                after
            }
        };
        fields.entry(name.trim()).or_insert(value.into());
    }
    Some(fields)
}

impl Own {
    /// `None` if the line is none of ours, and else whether it could be read.
    pub fn line(&mut self, text: &str, clock: &mut Clock, done: &mut Vec<Message>) -> Option<bool> {
        let text = clock.read(text).unwrap_or(text);
        let fields = match text.strip_prefix("INFO ") {
            Some(fields) if fields.starts_with("verdict=") => text_fields(fields),
            None if text.starts_with('{') && text.contains("\"verdict\":") => serde_json::from_str(text).ok(),
            _ => return None,
        };
        Some(fields.and_then(|fields| self.verdict(&fields, clock, done)).is_some())
    }

    fn verdict(
        &mut self,
        fields: &Map<String, Value>,
        clock: &mut Clock,
        done: &mut Vec<Message>,
    ) -> Option<()> {
        let field = |name: &str| fields.get(name)?.as_str();
        clock.read(field("timestamp").unwrap_or_default());
        // It comes after all that names the message, so the line is not cut short.
        fields.get("score")?;
        let fate = match field("verdict")? {
            _ if fields.contains_key("dry_run") => Fate::Delivered,
            "continue" => Fate::Delivered,
            "quarantine" => Fate::Held,
            "reject" => Fate::Rejected,
            "tempfail" => Fate::Deferred,
            _ => return None,
        };
        let name = field("client_name").and_then(Domain::parse);
        let ptr = field("client_ptr").and_then(Domain::parse).or_else(|| name.clone());
        let client = Client { name, ptr, ..Client::new(field("client").and_then(parse_literal)) };
        let [helo, sender, user, class] =
            ["helo", "sender", "user", "class"].map(|name| field(name).map(String::from));
        let message = Message {
            relay: field("relay").and_then(parse_literal),
            recipients: field("recipient").into_iter().map(String::from).collect(),
            fate: Some(fate),
            hit_lists: field("hits")
                .unwrap_or_default()
                .split(',')
                .filter_map(|hit| hit.split('/').next())
                .map(String::from)
                .collect(),
            helo,
            sender,
            user,
            class,
            ..Message::new(clock.last.unwrap_or_default(), client)
        };
        let key = key(["client", "helo", "sender"].map(|name| field(name).unwrap_or_default()));
        let mut earlier = self.refused.remove(key);
        done.extend(earlier.take_if(|earlier| message.time - earlier.time > SAME_MESSAGE));
        if field("stage")? != "rcpt" {
            // Only at its end is it the message whose other recipients were refused.
            if field("stage") != Some("eom") {
                done.extend(earlier);
            }
            done.push(message);
            return Some(());
        }
        done.extend(earlier.take_if(|earlier| !earlier.absorbs(&message)));
        self.refused.insert(key, earlier.unwrap_or(message));
        Some(())
    }

    pub fn sweep(&mut self, done: &mut Vec<Message>) {
        done.extend(self.refused.sweep());
    }
}
