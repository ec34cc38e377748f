//! The keys of `[policy]` for the summary of quarantined mail.

use std::time::Duration;

use lettre::Address;

use super::health::read_recipients;
use crate::config::reader::{DAY, Table};

#[derive(Clone, Debug)]
pub struct DigestSettings {
    pub to: Vec<Address>,
    pub interval: Duration,
}

impl DigestSettings {
    /// `None` if nobody is to be told.
    pub fn read(table: &mut Table<'_>) -> Option<Self> {
        let to = read_recipients(table, "quarantine_digest");
        let interval =
            table.duration("digest_interval", Duration::from_millis(100)..=DAY * 28).unwrap_or(DAY);
        (!to.is_empty()).then_some(Self { to, interval })
    }
}
