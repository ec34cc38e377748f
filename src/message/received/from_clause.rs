//! What stands between "from" and "by". The sender chooses the HELO name, the reverse name and the ident name in it.

use std::net::IpAddr;

use crate::policy::{
    envelope::Client,
    ip::{canonical, is_private, parse_literal},
    name::Domain,
};

#[derive(Default)]
pub struct FromClause<'a> {
    after_from: &'a str,
    /// The address in brackets, which the relay saw on the connection.
    in_brackets: Option<IpAddr>,
    /// The word before that address, in the same comment.
    word_before: Option<&'a str>,
    /// An address without brackets, alone in a comment.
    in_comment: Option<IpAddr>,
    /// The relay says that it had no address to record.
    is_unknown: bool,
    /// If the HELO has a field of its own, the word after "from" comes from the relay and not from the client.
    pub helo: Option<&'a str>,
    /// Exim's form. Exim writes a name only if it has confirmed it.
    has_helo_field: bool,
    may_be_forged: bool,
    pub seems_to_hold_address: bool,
}

/// A first comment that has the sender's text and then an address: `(NAME [192.0.2.1])` or `(IDENT@192.0.2.1)`.
struct AddressComment {
    address: IpAddr,
    may_be_forged: bool,
    /// It could also be Yahoo's `(EHLO [192.0.2.1])` or one of Exim's fields, with an address of the sender's choice.
    could_be_field: bool,
}

impl AddressComment {
    fn find(words: &[&str]) -> Option<Self> {
        let (first_word, address, rest) = match words {
            ["(", name, address, rest @ ..] if address.starts_with('[') => (name, address, rest),
            ["(", word, rest @ ..] if word.contains('@') => (word, word, rest),
            _ => return None,
        };
        let may_be_forged = match rest {
            [")", ..] => false,
            ["(", "may", "be", "forged", ..] => true,
            _ => return None,
        };
        let could_be_field = first_word.contains('=') || (is_greeting(first_word) && !may_be_forged);
        Some(Self { address: parse_address(address)?, may_be_forged, could_be_field })
    }
}

impl<'a> FromClause<'a> {
    /// `None` if it can be read in two ways, with different clients.
    pub fn read(after_from: &'a str, words: &[&'a str], is_by_yahoo: bool) -> Option<Self> {
        // qmail
        if let ["(", keyword, helo, ")", "(", word, ")", ..] = words
            && is_greeting(keyword)
            && let Some(address) = parse_address(word)
        {
            return Some(Self { after_from, helo: Some(helo), in_comment: Some(address), ..Self::default() });
        }
        let Some(comment) = AddressComment::find(words) else {
            return Some(Self::from_words(after_from, words));
        };
        if comment.could_be_field
            && let Some(other) = parse_address(after_from)
        {
            // A private address names no client, so the other one is all that matters.
            if is_by_yahoo || other == comment.address || is_private(comment.address) {
                return Some(Self {
                    in_brackets: Some(other),
                    word_before: None,
                    ..Self::from_words(after_from, words)
                });
            }
            if !is_private(other) {
                return None;
            }
        }
        Some(Self {
            after_from,
            in_brackets: Some(comment.address),
            word_before: words.get(1).copied(),
            may_be_forged: comment.may_be_forged,
            ..Self::default()
        })
    }

    fn from_words(after_from: &'a str, words: &[&'a str]) -> Self {
        // Yahoo writes a step inside its own network as `from 10.0.0.1 by ...`.
        let is_inner_step = parse_address(after_from).is_some_and(is_private);
        let seems_to_hold_address = looks_like_address(after_from) && !is_inner_step;
        let mut clause = Self { after_from, seems_to_hold_address, ..Self::default() };
        let mut depth = usize::from(after_from == "(");
        let mut previous = after_from;
        for &word in words {
            match word {
                "(" => depth += 1,
                // Later comments hold the client's own text, such as the name in its certificate.
                ")" if depth == 1 && clause.in_brackets.or(clause.in_comment).is_some() => break,
                ")" => depth = depth.saturating_sub(1),
                // Exim writes the ident name last, with any spaces and brackets that it has.
                _ if word.starts_with("ident=") && !is_greeting(previous) => break,
                _ => clause.read_word(word, previous, depth > 0),
            }
            previous = word;
        }
        clause
    }

    fn read_word(&mut self, word: &'a str, previous: &'a str, is_in_comment: bool) {
        if is_in_comment && self.helo.is_none() && is_greeting(previous) {
            self.helo = Some(word);
            return;
        }
        if let Some(helo) = word.strip_prefix("helo=") {
            self.helo.get_or_insert(helo);
            self.has_helo_field = true;
        }
        self.may_be_forged |= (previous, word) == ("be", "forged");
        if word.contains('=') || self.in_brackets.is_some() {
            return;
        }
        self.is_unknown |= is_in_comment && matches!(word, "unknown" | "[unknown]");
        self.seems_to_hold_address |= looks_like_address(word);
        if word.contains('[') {
            self.in_brackets = parse_address(word);
            self.word_before = is_in_comment.then_some(previous);
        } else if previous == "(" {
            self.in_comment = parse_address(word);
        }
    }

    pub fn address(&self) -> Option<IpAddr> {
        let is_written_by_relay = self.after_from.starts_with('[') || self.helo.is_some();
        let after_from =
            if is_written_by_relay && !self.is_unknown { parse_address(self.after_from) } else { None };
        self.in_brackets.or(self.in_comment).or(after_from)
    }

    pub fn client(&self, address: IpAddr, is_by_exim: bool) -> Client {
        let client = Client::new(Some(address));
        // Postfix and Sendmail. Sendmail may put an ident user in front of the name.
        if let Some(word) = self.word_before.filter(|&word| word != "(") {
            let ptr = word.rsplit('@').next().and_then(Domain::parse);
            let name = if self.may_be_forged { None } else { ptr.clone() };
            return Client { name, ptr, ..client };
        }
        let name = Domain::parse(self.after_from);
        // Exim leaves out `helo=` if the HELO is the confirmed name.
        if self.has_helo_field || is_by_exim {
            return Client { name: name.clone(), ptr: name, ..client };
        }
        // qmail writes the reverse name, confirmed or not.
        if self.helo.is_some() {
            return Client { ptr: name, ..client };
        }
        client
    }
}

fn is_greeting(word: &str) -> bool {
    matches!(word, "helo" | "ehlo" | "lhlo")
}

/// As Cyrus, Sendmail and OpenSMTPD write a client on a Unix socket.
pub fn is_local_socket(words: &[&str]) -> bool {
    match words {
        ["(", "[unix", "socket]", ..] => true,
        ["(", name, "[[unix:" | "[local]", ..] => !is_greeting(name) && !name.contains('='),
        _ => false,
    }
}

fn looks_like_address(word: &str) -> bool {
    let is_ipv4 = word.contains('.') && word.chars().all(|c| c.is_ascii_digit() || ".:/".contains(c));
    word.contains('[') || is_ipv4 || word.matches(':').count() >= 2
}

/// Takes `[192.0.2.1]:25`, `user@[192.0.2.1]`, `[IPv6:2001:db8::1]`, `[fe80::1%4]` and bare addresses.
pub fn parse_address(word: &str) -> Option<IpAddr> {
    let word = word.rsplit('@').next()?;
    let inner = word.split_once('[').map_or(Some(word), |(_, rest)| Some(rest.split_once(']')?.0))?;
    parse_literal(inner).map(canonical)
}
