//! Eight IP lists, and one client in ten listed.

use std::net::{Ipv4Addr, SocketAddr};

use crate::{
    lab::nameservers::Rbldnsd,
    support::milter::{Mail, mail},
};

pub const LISTS: usize = 8;
pub const AT_ONCE: usize = 32;
/// All of 198.18.0.0/15.
pub const CLIENTS: u32 = 1 << 17;
const MESSAGE: &str = "From: a@example.org\r\nTo: b@example.net\r\nSubject: hello\r\nMessage-ID: <1@example.org>\r\n\
                       Date: Sun, 13 Sep 2020 12:26:40 +0000\r\n\r\nA small message.\r\n";

pub fn address(client: u32) -> String {
    assert!(client < CLIENTS);
    Ipv4Addr::from(0xc612_0000 + client).to_string()
}

pub fn message(address: &str) -> Mail<'_> {
    Mail { text: MESSAGE, ..mail(address) }
}

pub fn is_listed(client: u32) -> bool {
    client.is_multiple_of(10)
}

pub fn zone(list: usize) -> String {
    format!("l{list}.example")
}

pub struct Lists(Rbldnsd);

impl Lists {
    /// The listed clients are spread over the first eight lists; the rest are there for the growth figures.
    pub fn start() -> Self {
        let data = |list| {
            let listed =
                (0..CLIENTS).filter(|&client| is_listed(client) && (client / 10) as usize % LISTS == list);
            (zone(list), listed.map(|client| address(client) + "\n").collect::<String>() + "127.0.0.2")
        };
        let zones: Vec<_> = (0..10 * LISTS).map(data).collect();
        Self(Rbldnsd::start(
            &zones.iter().map(|(zone, data)| (&zone[..], "ip4set", &data[..])).collect::<Vec<_>>(),
        ))
    }

    pub fn address(&self) -> SocketAddr {
        self.0.address
    }
}
