//! Reads the files that users write, in whatever way their editor saved them.

use std::{
    fs::File,
    io::{self, Cursor, Read},
    path::Path,
};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// UTF-8 from UTF-8 or UTF-16, with or without a byte order mark. Other bytes become U+FFFD, which is
/// harmless in a comment and an error in a name.
fn decoded(mut input: impl Read) -> io::Result<impl Read> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start)?;
    let encoding = match start[..] {
        [1..=127, 0] => UTF_16LE,
        [0, 1..=127] => UTF_16BE,
        _ => UTF_8,
    };
    let input = Cursor::new(start).chain(input);
    Ok(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(input))
}

/// All of `input`, with `\n` as its only line ending. `limit` is in MiB.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_the_same() {
        for text in ["a = 'é'\r\nb\r", "\u{feff}a = 'é'\nb\n"] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
            for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(read_all(&bytes[..], 1).unwrap(), "a = 'é'\nb\n");
            }
        }
    }

    #[test]
    fn endless_input_is_refused() {
        assert!(read_all(io::repeat(b'a'), 1).unwrap_err().to_string().contains("1 MiB"));
    }
}
