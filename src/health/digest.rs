//! The summary of quarantined mail that goes to the operator, each interval and at a stop.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{info, warn};

use super::mailer;
use crate::{
    config::section::{digest::DigestSettings, health::NotifySettings},
    policy::{QuarantineAction, reply::printable},
    telemetry::recent::Ruling,
};

const MAX_ROWS: usize = 500;
const MAX_RECIPIENTS: usize = 10;
const MAX_ADDRESS: usize = 255;
const AFTER_FAILURE: Duration = Duration::from_mins(5);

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

struct Period {
    began: Instant,
    rows: Vec<String>,
    /// With those that have no row.
    count: usize,
}

/// It outlives reloads.
pub struct Digest {
    period: Mutex<Period>,
    /// Held from reading the rows until they are known to be sent.
    sending: tokio::sync::Mutex<()>,
}

impl Default for Digest {
    fn default() -> Self {
        let period = Period { began: Instant::now(), rows: Vec::new(), count: 0 };
        Self { period: Mutex::new(period), sending: <_>::default() }
    }
}

/// Where a digest goes, and what it says became of the mail.
#[derive(Clone)]
pub struct Delivery {
    pub settings: DigestSettings,
    pub server: NotifySettings,
    pub action: QuarantineAction,
}

impl Digest {
    pub fn add(&self, ruling: &Ruling, recipients: &Recipients) {
        let mut period = self.period.lock();
        period.count += 1;
        if period.rows.len() < MAX_ROWS {
            period.rows.push(row(ruling, recipients));
        }
    }

    /// How many messages nobody has been told of.
    pub fn unsent(&self) -> usize {
        self.period.lock().count
    }

    pub async fn send_forever(self: Arc<Self>, delivery: Delivery) {
        loop {
            let due = self.period.lock().began + delivery.settings.interval;
            sleep_until(due).await;
            // A task of its own, so that a reload does not cut the delivery short.
            if !tokio::spawn(self.clone().send(delivery.clone())).await.unwrap_or(false) {
                sleep(AFTER_FAILURE.min(delivery.settings.interval)).await;
            }
        }
    }

    /// Sends what there is, and starts a new period. After a failure the rows stay, and it returns false.
    pub async fn send(self: Arc<Self>, delivery: Delivery) -> bool {
        let _turn = self.sending.lock().await;
        let (rows, count) = {
            let period = self.period.lock();
            (period.rows.clone(), period.count)
        };
        if count > 0 {
            let topic = format!("{count} message{} quarantined", if count == 1 { "" } else { "s" });
            let body = body(&rows, count, delivery.action);
            if let Err(error) = mailer::send(&delivery.server, &delivery.settings.to, &topic, body).await {
                warn!(error = error.to_string(), "cannot mail the quarantine digest; check notify_server");
                return false;
            }
            info!(messages = count, "mailed the quarantine digest");
        }
        let mut period = self.period.lock();
        period.rows.drain(..rows.len());
        period.count -= count;
        period.began = Instant::now();
        true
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
