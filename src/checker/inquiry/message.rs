//! A message file, handed to the checker as an MTA would hand it over.

use std::{fs, io, path::Path};

use super::postcat::{self, Queued};
use crate::{checker::Session, config::reader::text};

const MAX_UTF16_MIB: u64 = 256;

pub struct Message {
    /// With CR LF line endings, whatever the file had.
    bytes: Vec<u8>,
    /// Its envelope, if it came from a queue file.
    pub(super) queued: Option<Queued>,
}

impl Message {
    pub fn read(path: &Path) -> Result<Self, String> {
        let bytes = fs::read(if path == "-" { Path::new("/dev/stdin") } else { path })
            .and_then(decode)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Self::parse(&bytes).map_err(|remedy| format!("{} {remedy}", path.display()))
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, &'static str> {
        let ending = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
        let lines = bytes.split(|&byte| byte == ending).map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        // Neither blank lines at the top nor an mbox separator are part of the message.
        let lines: Vec<_> =
            lines.skip_while(|line| line.trim_ascii().is_empty() || line.starts_with(b"From ")).collect();
        let (queued, lines) = match postcat::split(&lines) {
            Some((queued, contents)) => (Some(queued), [contents, &[b""]].concat()),
            None => (None, lines),
        };
        if lines.first().is_none_or(|line| field(line).is_none()) {
            return Err("does not start with a header; give the message's whole source");
        }
        Ok(Self { bytes: lines.join(&b"\r\n"[..]), queued })
    }

    pub async fn play(&self, session: &mut Session) {
        let mut rest = &self.bytes[..];
        loop {
            let is_end = |&at: &usize| {
                rest[at..].starts_with(b"\r\n") && !matches!(rest.get(at + 2), Some(b' ' | b'\t'))
            };
            let end = (0..rest.len()).find(is_end).unwrap_or(rest.len());
            let Some((name, value)) = field(&rest[..end]) else { break };
            session.header(name, value);
            rest = rest.get(end + 2..).unwrap_or_default();
        }
        session.body(rest.strip_prefix(b"\r\n").unwrap_or(rest)).await;
    }
}

/// Other bytes stay as they are, since signatures cover them.
fn decode(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    match bytes[..] {
        [0xef, 0xbb, 0xbf, ..] => Ok(bytes[3..].into()),
        _ if text::encoding_of(&bytes) != encoding_rs::UTF_8 => {
            Ok(text::read_all(&bytes[..], MAX_UTF16_MIB)?.into())
        }
        _ => Ok(bytes),
    }
}

fn field(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = line.iter().position(|&byte| byte == b':')?;
    let name = line[..colon].trim_ascii_end();
    (!name.is_empty() && name.iter().all(u8::is_ascii_graphic)).then(|| (name, &line[colon + 1..]))
}
