//! Domain names and mail addresses, cleaned into the one form in which they are compared and looked up.

use std::fmt;

/// The longest DNS name, written without its final dot.
pub const MAX_NAME: usize = 253;
pub const MAX_LABEL: usize = 63;

/// Letters, digits, underscores and inner hyphens.
pub fn is_label(label: &str) -> bool {
    (1..=MAX_LABEL).contains(&label.len())
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_')
        && !label.starts_with('-')
        && !label.ends_with('-')
}

/// Lower case and A-labels, less one final dot. `None` unless every label is then valid.
pub fn host_name(text: &str) -> Option<String> {
    let mut name =
        if text.is_ascii() { text.to_ascii_lowercase() } else { idna::domain_to_ascii(text).ok()? };
    if name.ends_with('.') {
        name.pop();
    }
    let numeric = name.rsplit('.').next()?.bytes().all(|byte| byte.is_ascii_digit());
    (name.len() <= MAX_NAME && !numeric && name.split('.').all(is_label)).then_some(name)
}

/// A valid host name of at least two labels.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Domain(String);

impl Domain {
    pub fn parse(text: &str) -> Option<Self> {
        host_name(text).filter(|name| name.contains('.')).map(Self)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The lower-cased, unquoted local part of a bare address, and what follows its last `@`.
pub fn split_address(address: &str) -> (String, Option<&str>) {
    let (local, domain) = match address.rsplit_once('@') {
        Some((local, domain)) if !domain.contains('"') => (local, Some(domain)),
        _ => (address, None),
    };
    let quoted = local.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    (quoted.unwrap_or(local).to_lowercase(), domain)
}

/// A mail address with a valid domain.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Mailbox {
    pub local: String,
    pub domain: Domain,
}

impl Mailbox {
    pub fn parse(address: &str) -> Option<Self> {
        let (local, domain) = split_address(address);
        Some(Self { local, domain: Domain::parse(domain?)? })
    }
}

impl fmt::Display for Mailbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.local, self.domain)
    }
}

/// Whether `name` is `domain`, or a name under it.
pub fn is_under(name: &str, domain: &str) -> bool {
    name.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_cleaned() {
        for (text, name) in
            [("MX.Example.ORG.", "mx.example.org"), ("Bücher.example", "xn--bcher-kva.example")]
        {
            assert_eq!(Domain::parse(text).unwrap().as_str(), name);
        }
    }

    #[test]
    fn what_is_no_name_is_skipped() {
        let long = format!("{}.org", "a".repeat(64));
        let junk =
            ["", ".", "unknown", "[192.0.2.1]", "[IPv6:beef::1]", "192.0.2.1", "a..org", "a.org..", "-a.org"];
        for text in junk.into_iter().chain(["a b.org", "*.example.org", "\u{fffd}.org", &long]) {
            assert_eq!(Domain::parse(text), None, "{text}");
        }
    }

    #[test]
    fn addresses_become_mailboxes() {
        let parse = |address| Mailbox::parse(address).map(|mailbox| mailbox.to_string());
        assert_eq!(parse("Joe@Example.org").as_deref(), Some("joe@example.org"));
        assert_eq!(parse("\"a@b.example\"@example.org").as_deref(), Some("a@b.example@example.org"));
        for address in ["", "postmaster", "a@[192.0.2.1]", "\"a@b.example\"", "a@"] {
            assert_eq!(parse(address), None, "{address}");
        }
    }
}
