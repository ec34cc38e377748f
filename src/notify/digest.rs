//! The summary of quarantined mail that goes to the operator, each interval and at a stop.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::mailer::{self, Mail};
use crate::{
    policy::{QuarantineAction, reply::printable},
    telemetry::recent::Ruling,
};

const MAX_ROWS: usize = 500;
const MAX_RECIPIENTS: usize = 10;
const MAX_ADDRESS: usize = 255;

const COMMANDS: &str = "\
To read a message, and to release it:
  Postfix:   postcat -q ID
             postsuper -H ID
  Sendmail:  the files hfID and dfID in the queue directory
             sendmail -qQ -qIID -Q
Held mail stays until you release or delete it.
";

/// The first recipients of a message, and how many more it has.
#[derive(Clone, Default)]
pub struct Recipients {
    first: Vec<String>,
    more: usize,
}

impl Recipients {
    pub fn add(&mut self, address: &str) {
        match self.first.len() {
            MAX_RECIPIENTS => self.more += 1,
            _ => self.first.push(printable(address, MAX_ADDRESS)),
        }
    }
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
    pub fn add(&mut self, ruling: &Ruling, recipients: &Recipients) {
        self.count += 1;
        if self.rows.len() < MAX_ROWS {
            self.rows.push(row(ruling, recipients));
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

/// The sender's texts are printable already, so each stays on its line.
fn row(ruling: &Ruling, recipients: &Recipients) -> String {
    let mut client = ruling.client.address.map_or("unknown".into(), |address| address.to_string());
    client.extend(ruling.client.name.as_ref().map(|name| format!(" ({name})")));
    client.extend(ruling.relay.map(|relay| format!(" through {relay}")));
    let mut to = recipients.first.join(", ");
    to.extend((recipients.more > 0).then(|| format!(" and {} more", recipients.more)));
    format!(
        "{}  {}\n  Client:  {client}\n  From:    <{}>\n  To:      {to}\n  Hits:    {} (score {})\n",
        humantime::format_rfc3339_seconds(ruling.time),
        ruling.queue_id.as_deref().unwrap_or("(no queue id)"),
        ruling.sender.as_deref().unwrap_or_default(),
        ruling.reason,
        ruling.score,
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
