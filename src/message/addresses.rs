//! The mail addresses in From, Sender, Reply-To and the text parts of a message.

use linkify::{LinkFinder, LinkKind};
use mail_parser::decoders::html::html_to_text;

use super::mime::Text;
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

    /// Takes the addresses in `text` that follow `prefix`.
    fn scan(&mut self, text: &str, prefix: &str) {
        for link in LinkFinder::new().kinds(&[LinkKind::Email]).links(text) {
            if self.is_full() {
                return;
            }
            let before = &text.as_bytes()[link.start().saturating_sub(prefix.len())..link.start()];
            if before.eq_ignore_ascii_case(prefix.as_bytes()) {
                // The standard allows these in a local part, but in a text they belong to what surrounds it.
                let address =
                    link.as_str().rsplit(['/', '?', '=', '&', '|', '*', '`', '{']).next().unwrap_or_default();
                self.add(address.trim_start_matches('\''));
            }
        }
    }

    pub fn read(&mut self, text: &Text<'_>) {
        match *text {
            Text::Originator(address) => self.add(address),
            Text::Subject(_) => {}
            Text::Plain(text) => self.scan(text, ""),
            Text::Html(html) => {
                // Markup is full of names such as `logo@2x.png`.
                self.scan(html, "mailto:");
                // Without the space, the text of one cell would run into that of the next.
                let spaced = html.replace("</t", " </t").replace("</d", " </d").replace("</l", " </l");
                self.scan(&html_to_text(&spaced), "");
            }
        }
    }
}
