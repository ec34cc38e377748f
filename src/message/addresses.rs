//! The mail addresses in From, Sender, Reply-To and the text parts of a message.

use linkify::{LinkFinder, LinkKind};
use mail_parser::{HeaderName, Message, PartType, decoders::html::html_to_text};

use crate::policy::name::Mailbox;

const MAX_ADDRESSES: usize = 20;
/// RFC 5321, section 4.5.3.1.1.
const MAX_LOCAL_PART: usize = 64;

#[derive(Default)]
struct Addresses(Vec<Mailbox>);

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

    /// With `links_only`, takes only what follows "mailto:", since markup is full of `logo@2x.png`.
    fn scan(&mut self, text: &str, links_only: bool) {
        for link in LinkFinder::new().kinds(&[LinkKind::Email]).links(text) {
            let before = text.as_bytes()[..link.start()].last_chunk::<7>();
            if self.is_full() {
                break;
            }
            if !links_only || before.is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"mailto:")) {
                // The standard allows these in a local part, but in a text they belong to what surrounds it.
                let address =
                    link.as_str().rsplit(['/', '?', '=', '&', '|', '*', '`', '{']).next().unwrap_or_default();
                self.add(address.trim_start_matches('\''));
            }
        }
    }

    fn scan_parts(&mut self, message: &Message<'_>) {
        for part in &message.parts {
            match &part.body {
                PartType::Text(text) => self.scan(text, false),
                PartType::Html(html) => {
                    self.scan(html, true);
                    // Without the space, the text of one cell would run into that of the next.
                    self.scan(
                        &html_to_text(
                            &html.replace("</t", " </t").replace("</d", " </d").replace("</l", " </l"),
                        ),
                        false,
                    );
                }
                PartType::Message(attached) => self.scan_parts(attached),
                _ => {}
            }
        }
    }
}

pub fn find(message: &Message<'_>) -> Vec<Mailbox> {
    let mut addresses = Addresses::default();
    // Reply-To first: it is where a fraud wants the answer.
    for name in [HeaderName::ReplyTo, HeaderName::From, HeaderName::Sender] {
        let fields = message.header_values(name).filter_map(|value| value.as_address());
        fields
            .flat_map(|field| field.iter())
            .filter_map(|entry| entry.address())
            .for_each(|address| addresses.add(address));
    }
    addresses.scan_parts(message);
    addresses.0
}
