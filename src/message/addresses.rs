//! The mail addresses in From, Sender, Reply-To and the text parts of a message.

use linkify::{LinkFinder, LinkKind};
use percent_encoding::percent_decode_str;

use super::{
    html::{self, Piece},
    mime::Text,
};
use crate::policy::name::Mailbox;

const MAX_ADDRESSES: usize = 20;
/// RFC 5321, section 4.5.3.1.1.
pub const MAX_LOCAL_PART: usize = 64;

#[derive(Default)]
pub struct Addresses(pub Vec<Mailbox>);

impl Addresses {
    fn is_full(&self) -> bool {
        self.0.len() >= MAX_ADDRESSES
    }

    fn add(&mut self, text: &str) {
        if let Some(address) = Mailbox::parse(text)
            && (1..=MAX_LOCAL_PART).contains(&address.local.len())
            && !self.is_full()
            && !self.0.contains(&address)
        {
            self.0.push(address);
        }
    }

    fn scan(&mut self, text: &str) {
        for link in LinkFinder::new().kinds(&[LinkKind::Email]).links(text) {
            if self.is_full() {
                return;
            }
            // The standard allows these in a local part, but in a text they belong to what surrounds it.
            let address =
                link.as_str().rsplit(['/', '?', '=', '&', '|', '*', '`', '{']).next().unwrap_or_default();
            self.add(address.trim_start_matches('\''));
        }
    }

    pub fn read(&mut self, text: &Text<'_>) {
        match *text {
            Text::Originator(address) => self.add(address),
            Text::Subject(_) => {}
            Text::Plain(text) => self.scan(text),
            Text::Html(markup) => html::walk(markup, |piece| match piece {
                Piece::Text(text) => self.scan(text),
                Piece::Link(url) if is_mailto(url) => self.scan(&percent_decode_str(url).decode_utf8_lossy()),
                // Other URLs are full of names such as `logo@2x.png`.
                Piece::Link(_) | Piece::Resource(_) => {}
            }),
        }
    }
}

fn is_mailto(url: &str) -> bool {
    url.split_once(':').is_some_and(|(scheme, _)| scheme.eq_ignore_ascii_case("mailto"))
}
