//! The hop that a Received header records.
//!
//! The name after "from" is the client's own HELO, so an address in a comment comes first:
//!
//! ```text
//! Postfix, Sendmail, Gmail   from [10.0.0.1] (name [192.0.2.1]) by ...
//! Exim                       from name ([192.0.2.1]:25 helo=[10.0.0.1]) by ...
//! Exim, HELO is the name     from name ([192.0.2.1]) by ... (Exim 4.96)
//! Exim, with no name         from [192.0.2.1] (helo=[10.0.0.1]) by ...
//! Exchange                   from name (192.0.2.1) by name (198.51.100.1) ...
//! qmail                      from unknown (HELO [10.0.0.1]) (192.0.2.1) by ...
//! Yahoo                      from 192.0.2.1 (EHLO [10.0.0.1]) by ...
//! ```

mod from_clause;

use crate::policy::envelope::Client;
use from_clause::{FromClause, is_local_socket, parse_address};

/// The login name of a client that logged in at a relay. Received headers do not say it in a form that can be trusted.
const RELAYS_USER: &str = "(at the relay)";
/// How the name of a protocol ends if the client logged in: ESMTPA, ESMTPSA and their like in RFC 3848 and RFC 6531,
/// and Exim's own names, such as utf8esmtpsa and asmtp.
const LOGIN_ENDINGS: [&str; 5] = ["smtpa", "smtpsa", "lmtpa", "lmtpsa", "asmtp"];

/// What a relay noted of the client that it got the message from.
#[derive(Clone)]
pub struct Hop {
    pub client: Client,
    pub helo: Option<String>,
    /// Set if the client logged in.
    pub user: Option<String>,
}

pub enum Received {
    Hop(Hop),
    /// A step inside one host, such as a pipe.
    NoAddress,
    /// It seems to hold an address, in a form that is not known or that can be read in two ways.
    Unreadable,
}

impl Received {
    pub fn parse(header: &str) -> Self {
        let spaced = header.to_ascii_lowercase().replace('(', " ( ").replace(')', " ) ").replace(';', " ; ");
        let words: Vec<_> = spaced.split_ascii_whitespace().collect();
        let ["from", after_from, rest @ ..] = &words[..] else { return Self::NoAddress };
        let (comments, after) = rest.split_at(end_of_from_clause(after_from, rest));
        if is_local_socket(comments) {
            return Self::NoAddress;
        }
        let is_by_yahoo = matches!(after, ["by", host, ..] if parse_address(host).is_some());
        let Some(from) = FromClause::read(after_from, comments, is_by_yahoo) else { return Self::Unreadable };
        let Some(address) = from.address() else {
            return if from.seems_to_hold_address { Self::Unreadable } else { Self::NoAddress };
        };
        let client = from.client(address, is_by_exim(after));
        let helo = from.helo.or((*after_from != "(").then_some(after_from)).map(String::from);
        Self::Hop(Hop { client, helo, user: says_login(after, rest).then(|| RELAYS_USER.into()) })
    }
}

/// The first keyword outside comments. `after_from` is the word after "from", which may be anything.
fn end_of_from_clause(after_from: &str, words: &[&str]) -> usize {
    let mut depth = usize::from(after_from == "(");
    let is_end = |word: &&str| {
        match *word {
            "(" => depth += 1,
            ")" => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth == 0 && matches!(*word, "by" | "with" | "via" | "id" | "for" | ";")
    };
    words.iter().position(is_end).unwrap_or(words.len())
}

/// The protocol, if `words` start with `by HOST (comments) with PROTOCOL`.
fn protocol<'a>(words: &[&'a str]) -> Option<&'a str> {
    /// No MTA writes more words between the two.
    const MAX_COMMENT_WORDS: usize = 20;
    let ["by", _host, rest @ ..] = words else { return None };
    let rest = &rest[..rest.len().min(MAX_COMMENT_WORDS)];
    match rest[end_of_from_clause("", rest)..] {
        // qmail names the cipher first.
        ["with", "(", _, "encrypted", ")", protocol, ..] | ["with", protocol, ..] => Some(protocol),
        _ => None,
    }
}

/// A certificate's name or a recipient may imitate the relay's own clause, but cannot remove it. So all must agree.
fn says_login(by_clause: &[&str], whole_header: &[&str]) -> bool {
    let is_login = |protocol: &str| LOGIN_ENDINGS.iter().any(|ending| protocol.ends_with(ending));
    let mut all = (0..whole_header.len()).filter_map(|start| protocol(&whole_header[start..]));
    protocol(by_clause).is_some_and(is_login) && all.all(is_login)
}

/// Exim names itself before any text of the sender's.
fn is_by_exim(by_clause: &[&str]) -> bool {
    let is_relays_own = |word: &&&str| !matches!(**word, "id" | "for" | ";") && !word.contains(['<', '"']);
    let own_words = &by_clause[..by_clause.iter().take_while(is_relays_own).count()];
    own_words.windows(2).any(|pair| pair == ["(", "exim"])
}

#[cfg(test)]
mod tests;
