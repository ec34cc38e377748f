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

const COMMANDS: &str = "\
To read a message, and to release it:
  Postfix:   postcat -q ID
             postsuper -H ID && postqueue -i ID
  Sendmail:  the files hfID and dfID in the queue directory
             sendmail -qQ -qIID -Q
Held mail stays until you release or delete it.
";

/// Its texts are printable, so each stays on its line.
pub struct HeldMessage<'a> {
    pub envelope: &'a Envelope,
    pub recipients: &'a Recipients,
    pub queue_id: Option<&'a str>,
    /// The hits, or the access rule.
    pub reason: &'a str,
    pub score: Score,
}

/// The quarantined messages that nobody has been told of.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Digest {
    began: SystemTime,
    rows: Vec<String>,
    /// With those that have no row.
    count: usize,
}

impl Default for Digest {
    fn default() -> Self {
        Self { began: SystemTime::now(), rows: Vec::new(), count: 0 }
    }
}

impl Digest {
    pub fn add(&mut self, message: &HeldMessage<'_>) {
        self.count += 1;
        if self.rows.len() < MAX_ROWS {
            self.rows.push(row(message));
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Zero also if the clock was set back.
    pub fn time_left(&self, interval: Duration) -> Duration {
        self.began.elapsed().map_or(Duration::ZERO, |elapsed| interval.saturating_sub(elapsed))
    }

    pub fn mail(&self, action: QuarantineAction) -> Mail {
        let topic = format!("{} message{} quarantined", self.count, if self.count == 1 { "" } else { "s" });
        Mail { topic, body: body(&self.rows, self.count, action) }
    }

    /// Drops the first `count` messages, which have been mailed, and starts a new period.
    pub fn mark_sent(&mut self, count: usize) {
        self.rows.drain(..count.min(self.rows.len()));
        self.count -= count;
        self.began = SystemTime::now();
    }
}

fn row(HeldMessage { envelope, recipients, queue_id, reason, score }: &HeldMessage<'_>) -> String {
    let mut client = envelope.client.address.map_or("unknown".into(), |address| address.to_string());
    client.extend(envelope.client.name.as_ref().map(|name| format!(" ({name})")));
    client.extend(envelope.relay.map(|relay| format!(" through {relay}")));
    let mut to = recipients.first.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    if recipients.more > 0 {
        to += &format!(" and {} more", recipients.more);
    }
    format!(
        "{}  {}\n  Client:  {client}\n  From:    <{}>\n  To:      {to}\n  Hits:    {reason} (score {score})\n",
        humantime::format_rfc3339_seconds(SystemTime::now()),
        queue_id.unwrap_or("(no queue id)"),
        envelope.sender.as_ref().map_or("", |sender| &sender.address),
    )
}

fn body(rows: &[String], count: usize, action: QuarantineAction) -> String {
    let mut body = format!("Quarantined on {} since the last summary: {count}.\n\n", mailer::host());
    body += match action {
        QuarantineAction::Hold => COMMANDS,
        QuarantineAction::Header => "This mail was delivered with the header \"X-DNSBL: quarantine\".\n",
    };
    body.extend(rows.iter().map(|row| format!("\n{row}")));
    if count > rows.len() {
        body += &format!("\nAnd {} more; the log has them all.\n", count - rows.len());
    }
    body
}
