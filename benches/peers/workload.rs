//! Eight IP lists, and one client in ten listed.

use std::net::{Ipv4Addr, SocketAddr};

use crate::{
    lab::nameservers::Rbldnsd,
    support::milter::{Mail, mail},
};

pub const LISTS: usize = 8;
pub const LINK_ZONE: &str = "links.example";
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

/// 24 KB of HTML with 50 links to five hosts that no other client's message has.
pub fn newsletter(client: u32) -> String {
    let row = |link: u32| {
        let host =
            if link == 49 && is_listed(client) { "bad".into() } else { format!("s{}-{client}", link % 5) };
        format!(
            "<tr><td style=\"padding:12px 24px;font-family:Helvetica,Arial,sans-serif;font-size:15px;color:#333333\">\r\n\
             <p>{}</p>\r\n<a href=\"https://www.{host}.com/offers/{link}?utm_source=news&amp;utm_medium=mail\">Read more</a></td></tr>\r\n",
            "This week we have new offers for you, and news from the workshop.\r\n".repeat(4)
        )
    };
    let head = MESSAGE.split_once("\r\n\r\n").unwrap().0;
    format!(
        "{head}\r\nMIME-Version: 1.0\r\nContent-Type: text/html; charset=utf-8\r\n\r\n<html><body><table>{}</table></body></html>\r\n",
        (0..50).map(row).collect::<String>()
    )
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
        let addresses = zones.iter().map(|(zone, data)| (&zone[..], "ip4set", &data[..]));
        Self(Rbldnsd::start(&addresses.chain([(LINK_ZONE, "dnset", "test\n.bad.com")]).collect::<Vec<_>>()))
    }

    pub fn address(&self) -> SocketAddr {
        self.0.address
    }
}
