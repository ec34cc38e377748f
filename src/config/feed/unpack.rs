//! Sees through gzip, and names the other binary formats that people bring.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;

pub const GZIP_MARK: &[u8] = b"\x1f\x8b";
const MAX_MIB: u64 = 512;
/// Lists shrink some ten times; gzip can hide a thousand times its size.
const MAX_RATIO: u64 = 200;
/// A small file may be as repetitive as it likes.
const ALWAYS_ALLOWED: u64 = 8 << 20;

/// Each with the offset of its mark.
const BINARY: [(usize, &[u8], &str); 10] = [
    (0, b"PK\x03\x04", "a zip archive; unpack it"),
    (0, b"BZh91AY", "bzip2 data; unpack it, or use gzip"),
    (0, b"\xfd7zXZ", "xz data; unpack it, or use gzip"),
    (0, b"\x28\xb5\x2f\xfd", "zstd data; unpack it, or use gzip"),
    (0, GZIP_MARK, "gzip data inside gzip; unpack it once"),
    (257, b"ustar", "a tar archive; unpack it"),
    (0, b"%PDF-", "a PDF document"),
    (12, b"\x61\x15\x06\0", "a Berkeley DB table; name the text file that postmap made it from"),
    (12, b"\x62\x31\x05\0", "a Berkeley DB table; name the text file that postmap made it from"),
    (16, b"\xde\xc0\xef\xbe", "an LMDB table; name the text file that postmap made it from"),
];

/// The first bytes, and then all of `input` again.
fn peek(mut input: impl Read) -> io::Result<(Vec<u8>, impl Read)> {
    let mut start = Vec::new();
    input.by_ref().take(512).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}

/// The text in `input`, of any size.
pub fn unbounded<'a>(input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    open(input, |packed| Box::new(MultiGzDecoder::new(packed)))
}

/// The text in `input`. Unpacking fails at the limits.
pub fn bounded<'a>(input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    open(input, |packed| {
        Box::new(Bounded { decoder: MultiGzDecoder::new(packed.take(u64::MAX)), unpacked: 0 })
    })
}

fn open<'a>(
    input: impl Read + 'a,
    gunzip: fn(Box<dyn Read + 'a>) -> Box<dyn Read + 'a>,
) -> io::Result<Box<dyn Read + 'a>> {
    let (start, input) = peek(input)?;
    let input: Box<dyn Read> = Box::new(input);
    let (start, input) = peek(if start.starts_with(GZIP_MARK) { gunzip(input) } else { input })?;
    match BINARY.iter().find(|(at, mark, _)| start.get(*at..).is_some_and(|rest| rest.starts_with(mark))) {
        Some((.., what)) => Err(io::Error::other(format!("it seems to be {what}"))),
        None => Ok(Box::new(input)),
    }
}

struct Bounded<R> {
    /// What `Take` has left tells how much was read.
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked: u64,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |error| io::Error::other(format!("its gzip data is cut short or damaged: {error}"));
        let count = self.decoder.read(buffer).map_err(damaged)?;
        self.unpacked += count as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        if self.unpacked > (packed * MAX_RATIO).clamp(ALWAYS_ALLOWED, MAX_MIB << 20) {
            let limit =
                format!("it unpacks to more than the limit of {MAX_MIB} MiB, or {MAX_RATIO} times its size");
            return Err(io::Error::other(limit));
        }
        Ok(count)
    }
}
