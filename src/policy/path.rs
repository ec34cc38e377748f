//! The address in the argument of MAIL FROM or RCPT TO.
//!
//! Both MTAs read it as they would a header: `<Al <a@example.org(x)>>` is a@example.org. What `%` and `!` mean
//! depends on their settings, so for all but a plain address their own reading comes first.

use std::fmt;

/// Postfix queues this sender as the null sender.
const NULL_ALIAS: &str = "mailer-daemon";

/// Displays as the bare address.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct MailPath {
    /// Empty for the null sender. It is the client's text: clean it before it is shown.
    pub address: String,
    /// If not, the MTA may take it for another address, so it earns no exemption.
    pub certain: bool,
}

impl MailPath {
    /// `resolved` is the MTA's `{mail_addr}`, if it sent one.
    pub fn sender(written: &str, resolved: Option<&str>) -> Self {
        let is_alias = || Reading::of(written).into_path().address.eq_ignore_ascii_case(NULL_ALIAS);
        if plain(written).is_none() && is_alias() {
            return Self { address: String::new(), certain: resolved.is_some() };
        }
        Self::recipient(written, resolved)
    }

    /// `resolved` is the MTA's `{rcpt_addr}`, if it sent one.
    pub fn recipient(written: &str, resolved: Option<&str>) -> Self {
        // Sendmail's macros have been through virtusertable, and patterns are for the address before that.
        if let Some(address) = plain(written) {
            return Self { address: address.into(), certain: true };
        }
        let ours = Reading::of(written);
        let Some(resolved) = resolved else { return ours.into_path() };
        let theirs = Reading::of_bare(resolved);
        if theirs.domain.is_some() || theirs.local.is_empty() {
            return Reading { certain: true, ..theirs }.into_path();
        }
        // Sendmail drops a local domain, and a local sender's tag with it.
        let user = ours.local.split('+').next().unwrap_or_default();
        let agrees = [user, &ours.local].iter().any(|local| local.eq_ignore_ascii_case(&theirs.local));
        Reading { certain: agrees, ..ours }.into_path()
    }

    /// With `<>` for the null sender.
    pub fn shown(&self) -> &str {
        if self.address.is_empty() { "<>" } else { &self.address }
    }
}

impl fmt::Display for MailPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.address)
    }
}

/// A local part as a quoted string.
pub fn in_quotes(local: &str) -> String {
    format!("\"{}\"", local.replace('\\', "\\\\").replace('"', "\\\""))
}

fn is_atom_character(c: char) -> bool {
    !c.is_ascii() || c.is_ascii_alphanumeric() || ".#$&'*+-/=?^_`{|}~".contains(c)
}

/// `user@domain`, in brackets or not, with nothing in it that an MTA could read in another way.
fn plain(written: &str) -> Option<&str> {
    let address = written.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(written);
    let (local, domain) = address.split_once('@')?;
    let is_plain = |part: &str| !part.is_empty() && part.chars().all(is_atom_character);
    (is_plain(local) && is_plain(domain) && !domain.ends_with('.')).then_some(address)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Token {
    Text(char),
    /// Punctuation or a space, outside quotes.
    Mark(char),
}

/// Without comments, quotes and backslashes. The flag says whether all that was opened was closed.
fn tokens(text: &str) -> (Vec<Token>, bool) {
    let mut tokens = Vec::new();
    let mut comments = 0_usize;
    let mut quoted = false;
    let mut literal = false;
    let mut characters = text.chars();
    while let Some(c) = characters.next() {
        match c {
            '\\' => {
                let escaped = characters.next();
                if comments == 0 {
                    tokens.extend(escaped.map(Token::Text));
                }
            }
            '(' if !quoted => comments += 1,
            ')' if comments > 0 => {
                comments -= 1;
                tokens.push(Token::Mark(' '));
            }
            _ if comments > 0 => {}
            '"' => quoted = !quoted,
            _ if quoted || is_atom_character(c) || "%!".contains(c) => tokens.push(Token::Text(c)),
            ':' if literal => tokens.push(Token::Text(c)),
            '[' | ']' => {
                literal = c == '[';
                tokens.push(Token::Text(c));
            }
            _ => tokens.push(Token::Mark(if c.is_ascii_whitespace() { ' ' } else { c })),
        }
    }
    (tokens, comments == 0 && !quoted && !literal)
}

/// What stands in the innermost brackets, and whether only a display name and closing brackets surround it.
fn innermost(tokens: &[Token]) -> (&[Token], bool) {
    let end = tokens.iter().position(|&token| token == Token::Mark('>')).unwrap_or(tokens.len());
    let start = tokens[..end].iter().rposition(|&token| token == Token::Mark('<')).map_or(0, |at| at + 1);
    let count = |mark| tokens.iter().filter(|&&token| token == Token::Mark(mark)).count();
    let is_sound = count('<') == count('>')
        && tokens[..start].iter().all(|token| matches!(token, Token::Text(_) | Token::Mark('<' | ' ' | '@')))
        && tokens[end..].iter().all(|token| matches!(token, Token::Mark('>' | ' ')));
    (&tokens[start..end], is_sound)
}

/// Drops the hosts in `@a.example,@b.example:user@example.org`, and the name in `group:user@example.org;`.
fn without_route(tokens: &[Token]) -> &[Token] {
    let is_group = tokens.contains(&Token::Mark(';'));
    match tokens.iter().position(|&token| token == Token::Mark(':')) {
        Some(colon) if is_group || tokens[0] == Token::Mark('@') => &tokens[colon + 1..],
        _ => tokens,
    }
}

/// The text of `tokens`, and whether it has neither stray punctuation nor a space between two words.
fn spell(tokens: &[Token]) -> (String, bool) {
    let mut text = String::new();
    let mut is_sound = true;
    let mut after_space = false;
    for &token in tokens {
        let (Token::Text(c) | Token::Mark(c)) = token;
        is_sound &= matches!(token, Token::Text(_) | Token::Mark(' ' | '@'));
        if matches!(token, Token::Mark(' ' | ',' | ';' | ')')) {
            after_space = true;
            continue;
        }
        if after_space && !text.is_empty() && !text.ends_with(['.', '@']) && !".@".contains(c) {
            // Sendmail puts a dot there, and Postfix rejects it.
            text.push('.');
            is_sound = false;
        }
        after_space = false;
        text.push(c);
    }
    (text, is_sound)
}

struct Reading {
    /// Without quotes.
    local: String,
    domain: Option<String>,
    certain: bool,
}

impl Reading {
    fn of(written: &str) -> Self {
        let (tokens, closed) = tokens(written);
        let (inner, bracketed) = innermost(&tokens);
        let (address, spelt) = spell(without_route(inner));
        let reading = Self::split(&address);
        // Sendmail keeps a backslash where Postfix drops it.
        let is_sound = closed && bracketed && spelt && !written.contains('\\');
        let certain = is_sound && !reading.local.contains(['%', '!', '@']) && !address.ends_with('@');
        match (&reading.domain, reading.local.split_once('!'), reading.local.rsplit_once('%')) {
            (None, Some((domain, local)), _) | (None, None, Some((local, domain))) => {
                Self::split(&format!("{local}@{domain}"))
            }
            _ => Self { certain, ..reading },
        }
    }

    /// An address as the MTA writes it, in which only quotes and backslashes have a meaning.
    fn of_bare(address: &str) -> Self {
        let mut text = String::new();
        let mut characters = address.chars();
        while let Some(c) = characters.next() {
            text.extend(if c == '\\' { characters.next() } else { Some(c).filter(|&c| c != '"') });
        }
        Self::split(&text)
    }

    fn split(address: &str) -> Self {
        let trimmed = address.trim_end_matches(['@', '.']);
        let (local, domain) = match trimmed.rsplit_once('@') {
            Some((local, domain)) => (local, Some(domain.into())),
            None => (address, None),
        };
        Self { local: local.into(), domain, certain: false }
    }

    fn into_path(self) -> MailPath {
        let needs_quotes = !self.local.chars().all(|c| is_atom_character(c) || "%!".contains(c));
        let mut address = if needs_quotes { in_quotes(&self.local) } else { self.local };
        if let Some(domain) = self.domain {
            address = format!("{address}@{domain}");
        }
        MailPath { address, certain: self.certain }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    #[test]
    fn without_the_mtas_reading_only_sound_paths_are_certain() {
        for (written, address, certain) in [
            ("<>", "", true),
            ("<()>", "", true),
            ("<Postmaster>", "Postmaster", true),
            ("<postmaster+<bob@example.net>>", "bob@example.net", true),
            ("<\"Al <x>\" <a@example.org(x(y))>>", "a@example.org", true),
            ("<@a.example,@b.example:Joe@Example.org.>", "Joe@Example.org", true),
            ("<a . b @ \"example\" . org>", "a.b@example.org", true),
            ("<\"a b\"@[IPv6:::1]>", "\"a b\"@[IPv6:::1]", true),
            ("<a@example.org;>", "a@example.org", false),
            ("<g:a@example.org;>", "a@example.org", false),
            ("<a@example.org@>", "a@example.org", false),
            ("<a b@example.org>", "a.b@example.org", false),
            ("<a@ex\\ample.org>", "a@example.org", false),
            ("<example.org!a>", "a@example.org", false),
            ("<a%example.org>", "a@example.org", false),
            ("<postmaster+a%example.org@example.net>", "postmaster+a%example.org@example.net", false),
            ("<<postmaster@example.net><bob@example.net>>", "postmaster@example.net", false),
        ] {
            assert_eq!(MailPath::recipient(written, None), MailPath { address: address.into(), certain });
        }
    }

    #[test]
    fn the_mtas_reading_settles_all_but_plain_addresses() {
        for (written, resolved, address, certain) in [
            ("<a%example.org@mx.example.net>", "a@example.org", "a@example.org", true),
            ("<sales@example.net>", "bob@example.org", "sales@example.net", true),
            ("<root>", "root@mx.example.net", "root@mx.example.net", true),
            ("<Al <root+x@mx.example.net>>", "root", "root+x@mx.example.net", true),
            ("<Al <sales@example.net>>", "root", "sales@example.net", false),
            ("<MAILER-DAEMON>", "mailer-daemon@mx.example.net", "", true),
            ("<\"\">", "", "", true),
        ] {
            assert_eq!(
                MailPath::sender(written, Some(resolved)),
                MailPath { address: address.into(), certain }
            );
        }
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn an_address_from_the_log_reads_as_itself(written in damaged("<Al (x) <@r.example:\"a b\"+c@example.org>>")) {
            let path = MailPath::recipient(&written, None);
            if path.certain && crate::policy::name::Mailbox::parse(&path.address).is_some() {
                prop_assert_eq!(MailPath::recipient(&path.address, None).address, path.address);
            }
        }
    }
}
