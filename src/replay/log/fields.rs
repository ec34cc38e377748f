//! The fields that both MTAs write. Each is read from where it must start, since a sender can imitate any of them.

use crate::policy::{envelope::Client, ip::parse_literal, name::Domain};

/// What is between the `<` that `text` starts with and its `>`, and what follows.
pub fn address(text: &str) -> Option<(&str, &str)> {
    let text = text.strip_prefix('<')?;
    let mut is_quoted = false;
    let mut is_escaped = false;
    let mut depth = 0;
    let end = text.bytes().position(|byte| {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => is_quoted = !is_quoted,
            b'<' if !is_quoted => depth += 1,
            b'>' if !is_quoted => depth -= 1,
            _ => {}
        }
        depth < 0
    })?;
    Some((&text[..end], &text[end + 1..]))
}

/// `name[address]` or `[address]`, with or without a port, and what follows.
pub fn peer(text: &str) -> Option<(Client, &str)> {
    let (name, rest) = text.split_once('[').filter(|(name, _)| !name.contains(' '))?;
    let (address, rest) = rest.split_once(']')?;
    let port = rest.strip_prefix(':').filter(|port| port.starts_with(|c: char| c.is_ascii_digit()));
    let name = Domain::parse(name);
    let client = Client { ptr: name.clone(), name, ..Client::new(Some(parse_literal(address)?)) };
    Some((client, port.map_or(rest, |port| port.trim_start_matches(|c: char| c.is_ascii_digit()))))
}

/// The queue id that `text` starts with, and what follows its colon.
pub fn queue_id(text: &str) -> Option<(&str, &str)> {
    let end = text.bytes().position(|byte| !byte.is_ascii_alphanumeric())?;
    Some((&text[..end], text[end..].strip_prefix(": ")?))
}
