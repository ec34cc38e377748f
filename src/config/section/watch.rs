//! The `[watch]` table.

use std::time::Duration;

use crate::{
    config::reader::{DAY, Table},
    policy::{ip, name::Domain, subject::Value},
};

#[derive(Clone, Debug)]
pub struct WatchSettings {
    /// The site's own addresses and domains.
    pub values: Vec<Value>,
    pub interval: Duration,
}

impl WatchSettings {
    pub fn read(mut table: Table<'_>) -> Self {
        let address = |text: &str| match ip::parse_literal(text.trim()).map(ip::canonical) {
            Some(address) if ip::is_private(address) => Err(
                "lists do not cover private addresses; write the public address that your mail is sent from"
                    .into(),
            ),
            Some(address) => Ok(Value::Ip(address)),
            None => Err("write one IP address, such as 192.0.2.25".into()),
        };
        let domain = |text: &str| {
            Domain::parse(text.trim()).map(Value::Domain).ok_or("write a domain, such as example.net".into())
        };
        let given = [table.each("addresses", address), table.each("domains", domain)];
        let interval = table.duration("interval", Duration::from_millis(100)..=DAY * 7);
        Self {
            values: given.into_iter().flatten().flatten().collect(),
            interval: interval.unwrap_or(Duration::from_hours(3)),
        }
    }
}
