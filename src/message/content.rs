//! The subjects inside a message. What is kept of it is bounded; past a limit, the rest goes unchecked.

use std::sync::Arc;

use super::{
    dkim::{self, KeyServer},
    found::Found,
    mime,
};
use crate::policy::subject::{Subject, Subjects};

const MAX_HEADER_BYTES: usize = 256 << 10;
/// For addresses and links. DKIM reads the whole body, but keeps none of it.
const MAX_BODY_BYTES: usize = 1 << 20;

pub struct Content {
    wanted: Subjects,
    header_bytes: usize,
    /// The start of the message, if addresses or links are wanted.
    text: Option<Vec<u8>>,
    /// The length that `text` may reach, known once the headers have ended.
    text_limit: Option<usize>,
    dkim: dkim::Verification,
}

impl Content {
    pub fn new(wanted: Subjects, keys: Arc<KeyServer>) -> Self {
        let dkim = if wanted.contains(Subject::DkimDomain) {
            dkim::Verification::Headers(Vec::new(), keys)
        } else {
            dkim::Verification::Off
        };
        Self { wanted, header_bytes: 0, text: mime::is_needed(wanted).then(Vec::new), text_limit: None, dkim }
    }

    /// `value` is all that follows the colon. Returns whether it is within the limit.
    pub fn header(&mut self, name: &[u8], value: &[u8]) -> bool {
        self.header_bytes = self.header_bytes.saturating_add(name.len() + value.len() + 3);
        if self.header_bytes > MAX_HEADER_BYTES {
            // An unseen header, such as a second From, could void a signature.
            self.dkim = dkim::Verification::Off;
            return false;
        }
        let lines = value.split(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        let value = lines.collect::<Vec<_>>().join(&b"\r\n"[..]);
        self.dkim.header(name, &value);
        if let Some(text) = &mut self.text {
            text.extend([name, b":", &value, b"\r\n"].concat());
        }
        true
    }

    /// Returns whether more of the body is of use.
    pub async fn body(&mut self, chunk: &[u8]) -> bool {
        let mut wants_more = self.dkim.body(chunk).await;
        if let Some(text) = &mut self.text {
            let limit = *self.text_limit.get_or_insert_with(|| {
                text.extend(b"\r\n");
                text.len() + MAX_BODY_BYTES
            });
            text.extend(&chunk[..chunk.len().min(limit - text.len())]);
            wants_more |= text.len() < limit;
        }
        wants_more
    }

    pub async fn finish(mut self) -> Vec<Found> {
        self.body(b"").await;
        let mut found = self.dkim.finish();
        let Some(mut text) = self.text.filter(|text| !text.trim_ascii().is_empty()) else { return found };
        if Some(text.len()) == self.text_limit {
            // The start of a cut address or host would be some other one.
            text.truncate(text.iter().rposition(u8::is_ascii_whitespace).unwrap_or(0));
        }
        let values = mime::find(text, self.wanted).await;
        found.extend(values.into_iter().map(|(subject, value)| Found { subject, value, failure: None }));
        found
    }
}
