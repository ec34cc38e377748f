//! HTML as a mail program shows it: the text that the reader sees, and the URLs in its attributes.

use html5gum::{
    Span, Tokenizer,
    emitters::callback::{CallbackEmitter, CallbackEvent},
};

/// Markup within markup that the tokenizer takes for text.
const MAX_DEPTH: usize = 2;
/// These do not part the words round them.
const INLINE: [&[u8]; 14] = [
    b"b", b"big", b"em", b"font", b"i", b"mark", b"s", b"small", b"span", b"strong", b"sub", b"sup", b"u",
    b"wbr",
];

pub enum Piece<'a> {
    Text(&'a str),
    /// Where a click, a form or a refresh leads.
    Link(&'a str),
    /// What is loaded without a click, such as an image.
    Resource(&'a str),
}

pub fn walk(html: &str, mut show: impl FnMut(Piece<'_>)) {
    walk_within(html, &mut show, 0);
}

fn walk_within(html: &str, show: &mut dyn FnMut(Piece<'_>), depth: usize) {
    let mut reader =
        HtmlReader { show, depth, tag: Vec::new(), attribute: None, has_foreign: false, text: Vec::new() };
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| {
        reader.take(event);
        None::<()>
    });
    emitter.naively_switch_states(true);
    Tokenizer::new_with_emitter(html, emitter).for_each(drop);
    (reader.show)(Piece::Text(&String::from_utf8_lossy(&reader.text)));
}

#[derive(Clone, Copy)]
enum Attribute {
    Link,
    Resource,
    /// `5; url=...`
    Refresh,
}

struct HtmlReader<'a> {
    show: &'a mut dyn FnMut(Piece<'_>),
    depth: usize,
    /// The last start tag, until an end tag comes.
    tag: Vec<u8>,
    attribute: Option<Attribute>,
    /// In SVG and MathML, a style or script is ordinary markup.
    has_foreign: bool,
    text: Vec<u8>,
}

impl HtmlReader<'_> {
    fn take(&mut self, event: CallbackEvent<'_>) {
        match event {
            CallbackEvent::OpenStartTag { name } => {
                name.clone_into(&mut self.tag);
                self.has_foreign |= matches!(name, b"svg" | b"math");
                self.separate_words(name);
            }
            CallbackEvent::EndTag { name } => {
                self.tag.clear();
                self.separate_words(name);
            }
            CallbackEvent::AttributeName { name } => self.attribute = attribute(&self.tag, name),
            CallbackEvent::AttributeValue { value } => match self.attribute.take() {
                Some(Attribute::Link) => (self.show)(Piece::Link(String::from_utf8_lossy(value).trim())),
                Some(Attribute::Resource) => {
                    (self.show)(Piece::Resource(String::from_utf8_lossy(value).trim()))
                }
                Some(Attribute::Refresh) => {
                    if let Some(target) = refresh_target(&String::from_utf8_lossy(value)) {
                        (self.show)(Piece::Link(target.trim()));
                    }
                }
                None => {}
            },
            CallbackEvent::String { value } => match &self.tag[..] {
                b"script" | b"style" if self.has_foreign && value.contains(&b'<') => self.markup(value),
                b"script" | b"style" => {}
                // Mail programs run no scripts, and many drop these tags and show what is in them.
                // html5gum gives the content of `noframe` as text, and parses that of `noframes` itself.
                b"noscript" | b"noembed" | b"noframe" | b"iframe" | b"title" | b"textarea" | b"xmp"
                | b"plaintext" => self.markup(value),
                _ => self.text.extend(value),
            },
            // Outlook shows what is in a conditional comment.
            CallbackEvent::Comment { value } if value.starts_with(b"[if") => self.markup(value),
            _ => {}
        }
    }

    fn separate_words(&mut self, tag: &[u8]) {
        if !INLINE.contains(&tag) {
            self.text.push(b' ');
        }
    }

    fn markup(&mut self, value: &[u8]) {
        if self.depth < MAX_DEPTH {
            walk_within(&String::from_utf8_lossy(value), self.show, self.depth + 1);
        } else {
            self.text.extend(value);
        }
    }
}

/// The target of `5; url=TARGET`. Browsers also take `5; TARGET`.
fn refresh_target(content: &str) -> Option<&str> {
    let content = content.trim_start();
    let after_delay = content.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let has_delay = after_delay.len() < content.len() && after_delay.starts_with([';', ',', ' ']);
    let target = match after_delay.split_once('=') {
        Some((start, target)) if start.trim_matches([';', ',', ' ']).eq_ignore_ascii_case("url") => target,
        _ if has_delay => after_delay,
        _ => return None,
    };
    Some(target.trim_matches([';', ',', ' ', '"', '\'']))
}

fn attribute(tag: &[u8], name: &[u8]) -> Option<Attribute> {
    match (tag, name) {
        (b"meta", b"content") => Some(Attribute::Refresh),
        (b"link" | b"image" | b"use", b"href")
        | (_, b"src" | b"background" | b"poster")
        | (b"object", b"data") => Some(Attribute::Resource),
        (_, b"href" | b"xlink:href" | b"action" | b"formaction") => Some(Attribute::Link),
        _ => None,
    }
}
