//! The subjects inside a message. What is kept of it is bounded; past a limit, the rest goes unchecked.

use std::{sync::Arc, time::Duration};

use super::{
    addresses::Addresses,
    dkim::{KeyServer, Signatures},
    links::{self, Hosts},
    mime::{self, Ending},
    workers::{self, ReadError},
};
use crate::{
    health::Symptom,
    policy::subject::{Subject, Subjects, Value},
};

const MAX_HEADER_BYTES: usize = 256 << 10;
/// For addresses and links. DKIM reads the whole body, but keeps none of it.
const MAX_BODY_BYTES: usize = 1 << 20;
/// Both MTAs wait five minutes for the verdict at the end of a message, and the look-ups still have to follow.
const MAX_WAIT: Duration = Duration::from_mins(4);

/// What the message has for one subject.
pub enum Found {
    Value(Subject, Value),
    /// It is unknown whether the message has this value.
    Doubtful(Subject, Value, Symptom),
    /// The message may have values that could not be read.
    Unreadable(Subjects, ReadError),
}

pub struct Content {
    /// The wanted subjects that come from the message's text.
    text_subjects: Subjects,
    header_bytes: usize,
    /// The start of the message, if addresses or links are wanted.
    text: Option<Vec<u8>>,
    /// How much more of the body `text` takes. `None` until the headers have ended.
    space_left: Option<usize>,
    signatures: Signatures,
}

impl Content {
    pub fn new(wanted: Subjects, keys: Arc<KeyServer>) -> Self {
        let is_in_text = |subject: &Subject| subject.needs_body() && *subject != Subject::DkimDomain;
        let text_subjects: Subjects = wanted.iter().filter(is_in_text).collect();
        Self {
            text_subjects,
            header_bytes: 0,
            text: text_subjects.in_message().then(Vec::new),
            space_left: None,
            signatures: if wanted.contains(Subject::DkimDomain) {
                Signatures::new(keys)
            } else {
                Signatures::None
            },
        }
    }

    /// `value` is all that follows the colon. Returns whether it is within the limit.
    pub fn header(&mut self, name: &[u8], value: &[u8]) -> bool {
        self.header_bytes = self.header_bytes.saturating_add(name.len() + value.len() + 3);
        if self.header_bytes > MAX_HEADER_BYTES {
            // An unseen header, such as a second From, could void a signature.
            self.signatures = Signatures::None;
            return false;
        }
        // A line of white space alone would end the headers for a parser. Relaxed signatures do not cover it.
        let mut lines =
            value.split(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        let mut value = lines.next().unwrap_or_default().to_vec();
        for line in lines.filter(|line| !line.trim_ascii().is_empty()) {
            value.extend(b"\r\n");
            value.extend(line);
        }
        self.signatures.header(name, &value);
        if let Some(text) = &mut self.text {
            text.extend([name, b":", &value, b"\r\n"].concat());
        }
        true
    }

    /// Returns whether more of the body is of use.
    pub async fn body(&mut self, chunk: &[u8]) -> bool {
        let dkim_wants_more = self.signatures.body(chunk).await;
        let Some(text) = &mut self.text else { return dkim_wants_more };
        if self.space_left.is_none() {
            text.extend(b"\r\n");
        }
        let space_left = self.space_left.get_or_insert(MAX_BODY_BYTES);
        let kept = &chunk[..chunk.len().min(*space_left)];
        text.extend(kept);
        *space_left -= kept.len();
        dkim_wants_more || *space_left > 0
    }

    pub async fn finish(mut self) -> Vec<Found> {
        if self.space_left.is_none() {
            self.body(b"").await;
        }
        let mut found = Vec::new();
        match self.signatures.finish() {
            Ok(signers) => found.extend(signers.into_iter().map(|signer| {
                let value = Value::Domain(signer.domain);
                if signer.is_verified {
                    Found::Value(Subject::DkimDomain, value)
                } else {
                    Found::Doubtful(Subject::DkimDomain, value, Symptom::NoDkimKey)
                }
            })),
            Err(error) => found.push(Found::Unreadable([Subject::DkimDomain].into_iter().collect(), error)),
        }
        let Some(text) = self.text else { return found };
        if text.trim_ascii().is_empty() {
            return found;
        }
        let wanted = self.text_subjects;
        let ending = if self.space_left == Some(0) { Ending::Cut } else { Ending::Whole };
        match workers::run(text.len(), MAX_WAIT, move || search(&text, ending, wanted)).await {
            Ok(values) => found.extend(values),
            Err(error) => found.push(Found::Unreadable(wanted, error)),
        }
        found
    }
}

/// The addresses and links in a message.
fn search(message: &[u8], ending: Ending, wanted: Subjects) -> Vec<Found> {
    let wants_links = wanted.iter().any(Subject::is_link);
    let wants_addresses = wanted.iter().any(|subject| !subject.is_link());
    let mut addresses = Addresses::default();
    let mut hosts = Hosts::default();
    let result = mime::walk(message, ending, |text| {
        if wants_addresses {
            addresses.read(&text);
        }
        if wants_links {
            links::read(&text, &mut hosts);
        }
    });

    let mut found = Vec::new();
    for address in addresses.0 {
        found.push(Found::Value(Subject::MessageDomain, Value::Domain(address.domain.clone())));
        found.push(Found::Value(Subject::MessageAddress, Value::Address(address)));
    }
    for host in hosts.in_order() {
        let subject = if matches!(host, Value::Ip(_)) { Subject::LinkIp } else { Subject::LinkDomain };
        found.push(Found::Value(subject, host));
    }
    found.extend(result.err().map(|error| Found::Unreadable(wanted, error)));
    found
}
