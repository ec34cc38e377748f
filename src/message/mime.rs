//! Walks a message's parts, and gives each text as a mail program would show it.
//!
//! mail-parser reads the headers and the character sets. The walk is ours, because that crate nests without a limit,
//! and hands out a damaged part undecoded, as plain text.

use std::{borrow::Cow, sync::LazyLock};

use encoding_rs::Encoding;
use mail_parser::{
    ContentType, GetHeader, Header, HeaderName, MessageParser, decoders::charsets::map::charset_decoder,
    parsers::MessageStream,
};
use memchr::memmem;

use super::{decode, workers::ReadError};

/// As Postfix's `mime_nesting_limit`.
const MAX_DEPTH: usize = 100;
/// Each level of nesting reads its content again. This bounds the sum.
const MAX_BYTES_READ: usize = 16 << 20;

static PARSER: LazyLock<MessageParser> = LazyLock::new(|| {
    let parser = MessageParser::new().with_mime_headers().header_text(HeaderName::Subject);
    let senders = [HeaderName::From, HeaderName::Sender, HeaderName::ReplyTo];
    senders.into_iter().fold(parser, MessageParser::header_address).default_header_ignore()
});

pub enum Text<'a> {
    /// An address in the Reply-To, From or Sender of the outermost message.
    Originator(&'a str),
    Subject(&'a str),
    Plain(&'a str),
    Html(&'a str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Plain,
    Html,
    Calendar,
    Message,
    Multipart,
    Other,
}

/// How the bytes of a part end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// The closing boundary is missing.
    Unclosed,
    /// The rest was not kept.
    Cut,
}

/// Gives `show` each text of `message`. After an error, it has had all that could be read.
pub fn walk(message: &[u8], ending: Ending, show: impl FnMut(Text<'_>)) -> Result<(), ReadError> {
    let mut walker = Walker { show, bytes_read: 0, result: Ok(()) };
    walker.read(message, ending, Kind::Plain, 0);
    walker.result
}

struct Walker<F> {
    show: F,
    bytes_read: usize,
    result: Result<(), ReadError>,
}

impl<F: FnMut(Text<'_>)> Walker<F> {
    /// Reads a message or a part, which is of the kind `default` unless it says otherwise.
    fn read(&mut self, bytes: &[u8], ending: Ending, default: Kind, depth: usize) {
        self.bytes_read += bytes.len();
        if depth > MAX_DEPTH || self.bytes_read > MAX_BYTES_READ {
            self.result = Err(ReadError::TooDeep);
            return;
        }
        let part = MimePart::split(bytes);
        if depth == 0 {
            part.originators().for_each(|address| (self.show)(Text::Originator(address)));
        }
        if let Some(subject) = part.text_of(HeaderName::Subject) {
            (self.show)(Text::Subject(subject));
        }
        match part.kind(default) {
            Kind::Multipart => self.read_multipart(&part, ending, depth),
            Kind::Message => self.read(&part.decode(part.body), ending, Kind::Plain, depth + 1),
            Kind::Other => {}
            kind => self.show_text(&part, kind, ending),
        }
    }

    fn read_multipart(&mut self, part: &MimePart<'_>, ending: Ending, depth: usize) {
        let Some(delimiter) = part.delimiter() else { return self.show_text(part, Kind::Plain, ending) };
        let is_digest = part.media_type().is_some_and(|media_type| media_type == "multipart/digest");
        let default = if is_digest { Kind::Message } else { Kind::Plain };
        let mut start = None;
        let mut lines = delimiter_lines(part.body, &delimiter).peekable();
        while let Some(line) = lines.next() {
            // An inner boundary may be the outer one and `--`. Then only the last such line closes the outer part.
            if line.is_closing && lines.peek().is_some() {
                continue;
            }
            if let Some(start) = start {
                self.read(&part.body[start..line.start], Ending::Whole, default, depth + 1);
            }
            if line.is_closing {
                return;
            }
            start = Some(line.end);
        }
        let ending = if ending == Ending::Cut { Ending::Cut } else { Ending::Unclosed };
        self.read(&part.body[start.unwrap_or_default()..], ending, default, depth + 1);
    }

    fn show_text(&mut self, part: &MimePart<'_>, kind: Kind, ending: Ending) {
        let bytes = part.decode(part.body);
        let mut text = part.to_unicode(&bytes);
        if kind == Kind::Calendar {
            text = decode::unfold_calendar(&text).into();
        } else if kind == Kind::Plain
            && part.has_parameter("format", "flowed")
            && part.has_parameter("delsp", "yes")
        {
            text = decode::join_flowed_lines(&text).into();
        }
        // A bounce may quote only the start of a message.
        let breaks_off = ending == Ending::Unclosed
            && part.transfer_encoding() == TransferEncoding::QuotedPrintable
            && part.body.trim_ascii_end().ends_with(b"=");
        let text = if ending == Ending::Cut || breaks_off { without_last_word(&text, kind) } else { &text };
        (self.show)(if kind == Kind::Html { Text::Html(text) } else { Text::Plain(text) });
    }
}

/// The start of a cut host name is somebody else's domain.
fn without_last_word(text: &str, kind: Kind) -> &str {
    if kind == Kind::Html
        && let Some(at) = text.rfind(['<', '>'])
        && text[at..].starts_with('<')
    {
        return without_last_word(&text[..at], Kind::Plain);
    }
    // A folded word may go on after the line's end.
    text.trim_end_matches(['\r', '\n']).trim_end_matches(|c: char| !c.is_whitespace() && c != '>')
}

struct DelimiterLine {
    start: usize,
    end: usize,
    is_closing: bool,
}

/// The lines of `body` that consist of `delimiter`, which is `--` and the boundary.
fn delimiter_lines<'a>(body: &'a [u8], delimiter: &'a [u8]) -> impl Iterator<Item = DelimiterLine> {
    let line_starts = memmem::find_iter(body, b"\n--").map(|newline| newline + 1);
    std::iter::once(0).chain(line_starts).filter_map(move |start| {
        let end = memchr::memchr(b'\n', &body[start..]).map_or(body.len(), |newline| start + newline + 1);
        let rest = body[start..end].strip_prefix(delimiter)?.trim_ascii_end();
        let is_closing = rest == b"--";
        (is_closing || rest.is_empty()).then_some(DelimiterLine { start, end, is_closing })
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum TransferEncoding {
    None,
    Base64,
    QuotedPrintable,
    /// We have no decoder for it.
    Uuencode,
}

struct MimePart<'a> {
    headers: Vec<Header<'a>>,
    body: &'a [u8],
}

impl<'a> MimePart<'a> {
    fn split(bytes: &'a [u8]) -> Self {
        let mut stream = MessageStream::new(bytes);
        let mut headers = Vec::new();
        let has_body = stream.parse_headers(&PARSER, &mut headers);
        Self { headers, body: if has_body { &bytes[stream.offset()..] } else { &[] } }
    }

    /// Reply-To first: it is where a fraud wants the answer.
    fn originators(&self) -> impl Iterator<Item = &str> {
        let named = |name: HeaderName<'static>| self.headers.iter().filter(move |header| header.name == name);
        let fields = [HeaderName::ReplyTo, HeaderName::From, HeaderName::Sender].into_iter().flat_map(named);
        fields
            .filter_map(|header| header.value.as_address())
            .flat_map(|field| field.iter())
            .filter_map(|entry| entry.address())
    }

    fn text_of(&self, name: HeaderName<'a>) -> Option<&str> {
        self.headers.header_value(&name)?.as_text()
    }

    fn content_type(&self) -> Option<&ContentType<'a>> {
        self.headers.header_value(&HeaderName::ContentType)?.as_content_type()
    }

    fn media_type(&self) -> Option<String> {
        let content_type = self.content_type()?;
        Some(format!("{}/{}", content_type.ctype(), content_type.subtype()?).to_ascii_lowercase())
    }

    fn parameter(&self, name: &str) -> Option<&str> {
        self.content_type()?.attribute(name)
    }

    fn has_parameter(&self, name: &str, value: &str) -> bool {
        self.parameter(name).is_some_and(|found| found.eq_ignore_ascii_case(value))
    }

    fn kind(&self, default: Kind) -> Kind {
        if self.transfer_encoding() == TransferEncoding::Uuencode {
            return Kind::Other;
        }
        let Some(media_type) = self.media_type() else { return self.kind_by_file_name().unwrap_or(default) };
        match media_type.as_str() {
            "text/html" | "application/xhtml+xml" | "image/svg+xml" => Kind::Html,
            "text/calendar" | "text/x-vcalendar" | "application/ics" | "text/vcard" | "text/x-vcard"
            | "text/directory" => Kind::Calendar,
            "message/rfc822" | "message/global" | "text/rfc822-headers" => Kind::Message,
            "application/octet-stream" => self.kind_by_file_name().unwrap_or_else(|| self.kind_by_content()),
            other if other.starts_with("multipart/") => Kind::Multipart,
            other if other.starts_with("text/") => self.kind_by_file_name().unwrap_or(Kind::Plain),
            _ => self.kind_by_file_name().unwrap_or(Kind::Other),
        }
    }

    /// An attachment is opened by its name, whatever type it was given.
    fn kind_by_file_name(&self) -> Option<Kind> {
        let disposition = self.headers.header_value(&HeaderName::ContentDisposition);
        let in_disposition = disposition.and_then(|value| value.as_content_type()?.attribute("filename"));
        let (_, ending) = in_disposition
            .or_else(|| self.parameter("name"))?
            .trim_end_matches(['.', ' '])
            .rsplit_once('.')?;
        match ending.to_ascii_lowercase().as_str() {
            "htm" | "html" | "shtm" | "shtml" | "xhtml" | "svg" => Some(Kind::Html),
            "ics" | "vcs" | "vcf" => Some(Kind::Calendar),
            "eml" | "mht" | "mhtml" => Some(Kind::Message),
            _ => None,
        }
    }

    fn kind_by_content(&self) -> Kind {
        let start =
            self.decode(&self.body[..self.body.len().min(100)]).trim_ascii_start().to_ascii_lowercase();
        if ["<!doctype html", "<html", "<svg"].iter().any(|mark| start.starts_with(mark.as_bytes())) {
            Kind::Html
        } else if start.starts_with(b"begin:vcalendar") {
            Kind::Calendar
        } else {
            Kind::Other
        }
    }

    /// If the body lacks the header's boundary, its first line that starts with `--` is taken for one.
    fn delimiter(&self) -> Option<Vec<u8>> {
        if let Some(boundary) = self.parameter("boundary") {
            let delimiter = format!("--{}", boundary.trim_end()).into_bytes();
            if delimiter_lines(self.body, &delimiter).next().is_some() {
                return Some(delimiter);
            }
        }
        let mut lines = self.body.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
        lines
            .find(|line| line.starts_with(b"--") && line.iter().any(u8::is_ascii_alphanumeric))
            .map(Vec::from)
    }

    /// The header may have comments, quotes or a stray semicolon.
    fn transfer_encoding(&self) -> TransferEncoding {
        let value =
            self.text_of(HeaderName::ContentTransferEncoding).unwrap_or_default().to_ascii_lowercase();
        let outside_comments =
            value.split('(').map(|piece| piece.rsplit_once(')').map_or(piece, |(_, after)| after));
        let mut words = outside_comments.flat_map(|piece| piece.split([' ', '\t', '"', ';']));
        match words.find(|word| !word.is_empty()) {
            Some("base64") => TransferEncoding::Base64,
            Some("quoted-printable") => TransferEncoding::QuotedPrintable,
            Some(word) if word.contains("uue") => TransferEncoding::Uuencode,
            _ => TransferEncoding::None,
        }
    }

    fn decode<'b>(&self, encoded: &'b [u8]) -> Cow<'b, [u8]> {
        match self.transfer_encoding() {
            TransferEncoding::Base64 => decode::base64(encoded).into(),
            TransferEncoding::QuotedPrintable => decode::quoted_printable(encoded).into(),
            TransferEncoding::None | TransferEncoding::Uuencode => encoded.into(),
        }
    }

    fn to_unicode<'b>(&self, bytes: &'b [u8]) -> Cow<'b, str> {
        if let Some((encoding, _)) = Encoding::for_bom(bytes) {
            return encoding.decode(bytes).0;
        }
        match self.parameter("charset").and_then(|label| charset_decoder(label.as_bytes())) {
            Some(decoder) => decoder(bytes).into(),
            None => String::from_utf8_lossy(bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    const MESSAGE: &str = "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\nContent-Type: text/html\r\n\
        Content-Transfer-Encoding: quoted-printable\r\n\r\n<a href=3D\"http://a.example.co=\r\nm/\">a.example.com</a>\r\n--b\r\n\
        Content-Transfer-Encoding: base64\r\n\r\nc2VlIGEuZXhhbXBs\r\nZS5jb20gbm93\r\n--b\r\n\
        Content-Type: text/plain; format=flowed; delsp=yes\r\n\r\n> see a.example.co \r\n> m now\r\n--b\r\n\
        Content-Type: message/rfc822\r\n\r\nContent-Type: text/calendar\r\n\r\nURL:a.example.co\r\n m\r\nEND\r\n--b--\r\n";

    fn texts(message: &[u8], ending: Ending) -> String {
        let mut all = String::new();
        let _ = walk(
            message,
            ending,
            |(Text::Originator(text) | Text::Subject(text) | Text::Plain(text) | Text::Html(text))| {
                all.extend([text, " "]);
            },
        );
        all
    }

    #[test]
    fn no_cut_leaves_the_start_of_a_host() {
        assert_eq!(texts(MESSAGE.as_bytes(), Ending::Whole).matches("a.example.com").count(), 5);
        for length in 0..MESSAGE.len() {
            let shown = texts(&MESSAGE.as_bytes()[..length], Ending::Cut);
            assert_eq!(shown.matches("a.ex").count(), shown.matches("a.example.com").count(), "{shown}");
        }
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn a_damaged_message_is_read_to_its_end(message in damaged(MESSAGE)) {
            prop_assert_eq!(walk(message.as_bytes(), Ending::Whole, |_| ()), Ok(()));
        }
    }
}
