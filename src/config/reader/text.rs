//! Reads the files that users write, in whatever way their editor saved them.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read},
    path::Path,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use sha2::{Digest, Sha256};
use toml_writer::{ToTomlValue, TomlStringBuilder};

use super::problems::excerpt;

pub const MAX_CONFIG_MIB: u64 = 16;
const MAX_LINE: usize = 1 << 20;

/// The encoding of a file that starts with these two bytes or more.
pub fn encoding_of(start: &[u8]) -> &'static Encoding {
    match start {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

/// UTF-8 from UTF-16, with or without a byte order mark. Anything else passes as it is.
pub fn decoded(mut input: impl Read) -> io::Result<impl Read> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start)?;
    let encoding = Some(encoding_of(&start)).filter(|&encoding| encoding != UTF_8);
    let input = Cursor::new(start).chain(input);
    Ok(DecodeReaderBytesBuilder::new().encoding(encoding).utf8_passthru(true).bom_override(true).build(input))
}

/// All of `input`, with `\n` as its only line ending. `limit` is in MiB. Bytes that are not UTF-8 become
/// U+FFFD, which is harmless in a comment and an error in a name.
pub fn read_all(input: impl Read, limit: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    if decoded(input)?.take((limit << 20) + 1).read_to_end(&mut bytes)? as u64 > limit << 20 {
        return Err(io::Error::other(format!("it is larger than the limit of {limit} MiB")));
    }
    Ok(String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', ""))
}

pub fn read_file(path: &Path, limit: u64) -> io::Result<String> {
    read_all(File::open(path)?, limit)
}

/// As [`String::from_utf8_lossy`], but quicker for valid text.
pub fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
}

/// The entries of a Postfix list, which commas and white space separate.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

/// `text` as a TOML string on one line.
pub fn quoted_toml(text: &str) -> String {
    TomlStringBuilder::new(text).as_basic().to_toml_value()
}

/// Changes with every change to the text.
pub fn version_of(text: &str) -> String {
    data_encoding::HEXLOWER.encode(&Sha256::digest(text))
}

/// What is wrong with a line, or with the file as a whole.
#[derive(Clone, Debug)]
pub struct LineError {
    pub line: Option<usize>,
    pub text: String,
}

impl LineError {
    pub fn whole(text: impl Into<String>) -> Self {
        Self { line: None, text: text.into() }
    }
}

impl From<io::Error> for LineError {
    fn from(error: io::Error) -> Self {
        Self::whole(format!("cannot read it: {error}"))
    }
}

/// Hands over one line at a time, for files too large to hold. `take` returns the remedy for a bad one.
pub fn for_each_line(
    input: impl Read,
    mut take: impl FnMut(&str) -> Result<(), String>,
) -> Result<(), LineError> {
    let mut input = BufReader::with_capacity(1 << 16, decoded(input)?);
    let mut bytes = Vec::new();
    let mut after_cr = false;
    let mut number = 1;
    loop {
        let chunk = input.fill_buf()?;
        let end = memchr::memchr2(b'\n', b'\r', chunk);
        let ending = end.map(|end| chunk[end]);
        let at_end = chunk.is_empty();
        bytes.extend_from_slice(&chunk[..end.unwrap_or(chunk.len())]);
        let used = end.map_or(chunk.len(), |end| end + 1);
        input.consume(used);
        if bytes.len() > MAX_LINE {
            return Err(LineError {
                line: Some(number),
                text: "the line is over 1 MiB long; is this a text file?".into(),
            });
        }
        if ending.is_none() && !at_end {
            continue;
        }
        if !(after_cr && ending == Some(b'\n') && bytes.is_empty()) {
            let line = lossy(&bytes);
            // Files that were joined have a byte order mark where each began.
            let line = line.trim_start_matches('\u{feff}');
            take(line).map_err(|remedy| LineError {
                line: Some(number),
                text: format!("\"{}\": {remedy}", excerpt(line.trim())),
            })?;
            number += 1;
        }
        if at_end {
            return Ok(());
        }
        after_cr = ending == Some(b'\r');
        bytes.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_the_same() {
        for text in ["a = 'é'\r\nb\r", "\u{feff}a = 'é'\nb\n"] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
            for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(read_all(&bytes[..], 1).unwrap(), "a = 'é'\nb\n");
                let error =
                    for_each_line(&bytes[..], |line| if line == "b" { Err("no".into()) } else { Ok(()) })
                        .unwrap_err();
                assert_eq!((error.line, error.text.as_str()), (Some(2), "\"b\": no"));
            }
        }
    }

    #[test]
    fn endless_input_is_rejected() {
        assert!(read_all(io::repeat(b'a'), 1).unwrap_err().to_string().contains("1 MiB"));
    }
}
