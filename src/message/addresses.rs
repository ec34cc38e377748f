//! The mail addresses in From, Sender, Reply-To and the text parts of a message.

use std::{thread, time::Duration};

use linkify::{LinkFinder, LinkKind};
use mail_parser::{HeaderName, Message, MessageParser, PartType, decoders::html::html_to_text};
use tokio::{
    sync::{Semaphore, oneshot},
    time::timeout,
};
use tracing::debug;

use crate::policy::name::Mailbox;

const MAX_ADDRESSES: usize = 20;
/// RFC 5321, section 4.5.3.1.1.
const MAX_LOCAL_PART: usize = 64;
/// The parser recurses into attached messages, and a mebibyte can nest 36,000 of them. Only the pages
/// that are touched take memory.
const STACK: usize = 256 << 20;
const DEADLINE: Duration = Duration::from_secs(5);

/// Bounds the memory and the processors that parsing takes from other mail.
static PARSERS: Semaphore = Semaphore::const_new(2);

/// Empty if the message could not be parsed in time.
pub async fn find(message: Vec<u8>) -> Vec<Mailbox> {
    let parsed = timeout(DEADLINE, async {
        let (turn, (sender, receiver)) = (PARSERS.acquire().await.ok()?, oneshot::channel());
        let parse = move || drop((sender.send(parse(&message)), turn));
        thread::Builder::new().name("mime".into()).stack_size(STACK).spawn(parse).ok()?;
        receiver.await.ok()
    });
    parsed.await.ok().flatten().unwrap_or_else(|| {
        debug!("could not parse a message in time; its addresses go unchecked");
        Vec::new()
    })
}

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

fn parse(bytes: &[u8]) -> Vec<Mailbox> {
    let mut addresses = Addresses::default();
    let Some(message) = MessageParser::default().parse(bytes).filter(|message| !message.parts.is_empty())
    else {
        return Vec::new();
    };
    // Reply-To first: it is where a fraud wants the answer.
    for name in [HeaderName::ReplyTo, HeaderName::From, HeaderName::Sender] {
        let fields = message.header_values(name).filter_map(|value| value.as_address());
        fields
            .flat_map(|field| field.iter())
            .filter_map(|entry| entry.address())
            .for_each(|address| addresses.add(address));
    }
    addresses.scan_parts(&message);
    addresses.0
}
