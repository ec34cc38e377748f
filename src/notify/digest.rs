//! The summary of quarantined mail that goes to the operator, each interval and at a stop.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::mailer::{self, Mail};
use crate::policy::{
    QuarantineAction,
    envelope::{Envelope, Recipients},
    score::Score,
};

const MAX_ROWS: usize = 500;
const MAX_RECIPIENTS: usize = 10;

const COMMANDS: &str = "\
To read and release a message, as root, with its queue id in place of ID:
  Postfix:   postcat -q ID
             postsuper -H ID && postqueue -i ID
  Sendmail:  the files hfID and dfID in the queue directory
             sendmail -qQ -qI'ID' -Q && sendmail -qI'ID'
Held mail stays until you release or delete it (Postfix: postsuper -d ID).
";

const DELIVERED: &str = "This mail was delivered with the header \"X-DNSBL: quarantine\".\n";

/// Its texts are printable, so each stays on its line.
pub struct QuarantinedMessage<'a> {
    pub envelope: &'a Envelope,
    pub recipients: &'a Recipients,
    pub queue_id: Option<&'a str>,
    /// The hits, or the access rule.
    pub reason: &'a str,
    pub score: Score,
    pub action: QuarantineAction,
}

/// The quarantined messages that nobody has been told of.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Digest {
    began: SystemTime,
    rows: Vec<Row>,
    /// All messages, including those past `MAX_ROWS`.
    count: usize,
}

/// `quarantine_action` can change before the digest is sent, so each row says what was done.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
struct Row {
    text: String,
    is_held: bool,
}

impl Default for Digest {
    fn default() -> Self {
        Self { began: SystemTime::now(), rows: Vec::new(), count: 0 }
    }
}

impl Digest {
    pub fn add(&mut self, message: &QuarantinedMessage<'_>) {
        self.count += 1;
        if self.rows.len() < MAX_ROWS {
            self.rows
                .push(Row { text: describe(message), is_held: message.action == QuarantineAction::Hold });
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Zero also if the clock was set back.
    pub fn time_left(&self, interval: Duration) -> Duration {
        self.began.elapsed().map_or(Duration::ZERO, |elapsed| interval.saturating_sub(elapsed))
    }

    pub fn mail(&self) -> Mail {
        let topic = format!("{} message{} quarantined", self.count, if self.count == 1 { "" } else { "s" });
        Mail { topic, body: body(&self.rows, self.count) }
    }

    /// Drops the first `count` messages, which have been mailed, and starts a new period.
    pub fn mark_sent(&mut self, count: usize) {
        self.rows.drain(..count.min(self.rows.len()));
        self.count -= count;
        self.began = SystemTime::now();
    }
}

fn describe(
    QuarantinedMessage { envelope, recipients, queue_id, reason, score, .. }: &QuarantinedMessage<'_>,
) -> String {
    let mut client = envelope.client.address.map_or("unknown".into(), |address| address.to_string());
    client.extend(envelope.client.name.as_ref().map(|name| format!(" ({name})")));
    client.extend(envelope.relay.map(|relay| format!(" through {relay}")));
    let (shown, others) = recipients.first.split_at(recipients.first.len().min(MAX_RECIPIENTS));
    let mut to = shown.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    if let more @ 1.. = others.len() + recipients.more {
        to += &format!(" and {more} more");
    }
    format!(
        "{}  {}\n  Client:  {client}\n  From:    <{}>\n  To:      {to}\n  Hits:    {reason} (score {score})\n",
        humantime::format_rfc3339_seconds(SystemTime::now()),
        queue_id.unwrap_or("(no queue id)"),
        envelope.sender.as_ref().map_or("", |sender| &sender.address),
    )
}

fn body(rows: &[Row], count: usize) -> String {
    let mut body = format!("Quarantined on {} since the last summary: {count}.\n", mailer::host());
    let (held, delivered): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.is_held);
    for (introduction, rows) in [(COMMANDS, held), (DELIVERED, delivered)] {
        if !rows.is_empty() {
            body += &format!("\n{introduction}");
            body.extend(rows.iter().map(|row| format!("\n{}", row.text)));
        }
    }
    if count > rows.len() {
        body += &format!("\nAnd {} more; the log has them all.\n", count - rows.len());
    }
    body
}
