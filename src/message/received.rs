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

use std::net::IpAddr;

use crate::policy::{
    envelope::Client,
    ip::{canonical, is_private, parse_literal},
    name::Domain,
};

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
    /// It seems to hold an address, in a form that is not known.
    Unreadable,
}

impl Received {
    pub fn parse(header: &str) -> Self {
        let spaced = header.to_ascii_lowercase().replace('(', " ( ").replace(')', " ) ").replace(';', " ; ");
        let words: Vec<_> = spaced.split_ascii_whitespace().collect();
        let ["from", after_from, rest @ ..] = &words[..] else { return Self::NoAddress };
        let (comments, after) = rest.split_at(end_of_from_clause(after_from, rest));
        let from = FromClause::read(after_from, comments);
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

/// What stands between "from" and "by".
#[derive(Default)]
struct FromClause<'a> {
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
    helo: Option<&'a str>,
    /// Exim's form. Exim writes a name only if it has confirmed it.
    has_helo_field: bool,
    may_be_forged: bool,
    seems_to_hold_address: bool,
}

impl<'a> FromClause<'a> {
    fn read(after_from: &'a str, words: &[&'a str]) -> Self {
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
                _ => clause.read_word(word, previous, depth > 0),
            }
            previous = word;
        }
        clause
    }

    fn read_word(&mut self, word: &'a str, previous: &'a str, is_in_comment: bool) {
        if is_in_comment && self.helo.is_none() && matches!(previous, "helo" | "ehlo" | "lhlo") {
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

    fn address(&self) -> Option<IpAddr> {
        let is_written_by_relay = self.after_from.starts_with('[') || self.helo.is_some();
        let after_from =
            if is_written_by_relay && !self.is_unknown { parse_address(self.after_from) } else { None };
        self.in_brackets.or(self.in_comment).or(after_from)
    }

    fn client(&self, address: IpAddr, is_by_exim: bool) -> Client {
        let client = Client::new(Some(address));
        // Postfix and Sendmail. Sendmail may put an ident user in front of the name.
        if let Some(name) = self.word_before.and_then(|word| Domain::parse(word.rsplit('@').next()?)) {
            let confirmed = if self.may_be_forged { None } else { Some(name.clone()) };
            return Client { name: confirmed, ptr: Some(name), ..client };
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

fn looks_like_address(word: &str) -> bool {
    let is_ipv4 = word.contains('.') && word.chars().all(|c| c.is_ascii_digit() || ".:/".contains(c));
    word.contains('[') || is_ipv4 || word.matches(':').count() >= 2
}

/// Takes `[192.0.2.1]:25`, `user@[192.0.2.1]`, `[IPv6:2001:db8::1]`, `[fe80::1%4]` and bare addresses.
fn parse_address(word: &str) -> Option<IpAddr> {
    let word = word.rsplit('@').next()?;
    let inner = word.split_once('[').map_or(Some(word), |(_, rest)| Some(rest.split_once(']')?.0))?;
    parse_literal(inner).map(canonical)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    fn hop(header: &str) -> Option<Hop> {
        if let Received::Hop(hop) = Received::parse(header) { Some(hop) } else { None }
    }

    fn relay(header: &str) -> Option<IpAddr> {
        hop(header)?.client.address
    }

    #[test]
    fn names_are_confirmed_only_if_the_relay_says_so() {
        for (header, helo, name, ptr) in [
            ("from h.example (n.example [192.0.2.1]) by b", "h.example", "n.example", "n.example"),
            ("from h.example (unknown [192.0.2.1]) by b", "h.example", "", ""),
            ("from h.example (u@n.example [192.0.2.1] (may be forged)) by b", "h.example", "", "n.example"),
            ("from h.example (unknown [192.0.2.1]) (Client CN \"a helo=b\") by b", "h.example", "", ""),
            ("from h.example ([192.0.2.1]) by b", "h.example", "", ""),
            ("from h.example [192.0.2.1] by b with POP3", "h.example", "", ""),
            ("from n.example ([192.0.2.1]:25 helo=h.example) by b", "h.example", "n.example", "n.example"),
            (
                "from n.example ([192.0.2.1]) by b with esmtp (Exim 4.96) id 1",
                "n.example",
                "n.example",
                "n.example",
            ),
            ("from h.example ([192.0.2.1]) by b with esmtp id 1 for <\" (Exim 4)\"@b>", "h.example", "", ""),
            ("from 192.0.2.1 (EHLO h.example) by 10.0.0.1 with SMTPs", "h.example", "", ""),
            ("from [192.0.2.1] (helo=h.example) by b", "h.example", "", ""),
            ("from n.example (HELO h.example) (192.0.2.1) by b", "h.example", "", "n.example"),
            ("from h.example (192.0.2.1) by b", "h.example", "", ""),
        ] {
            let hop = hop(header).unwrap();
            assert_eq!(hop.helo.as_deref(), Some(helo), "{header}");
            assert_eq!([hop.client.name, hop.client.ptr], [name, ptr].map(Domain::parse), "{header}");
        }
    }

    #[test]
    fn each_mtas_form_is_read() {
        let v4 = [
            "from a.example (a.example [192.0.2.1])\r\n\tby b.example (Postfix) with ESMTPS id 1; date",
            "from [198.51.100.9] (unknown [192.0.2.1]) (using TLSv1.3 with cipher X (256/256 bits)) by b.example",
            "from 198.51.100.9 (user@a.example [192.0.2.1] (may be forged)) by b.example (8.17.1/8.17.1)",
            "FROM by ([192.0.2.1]) BY b.example",
            "from a.example (198.51.100.9 [192.0.2.1]) by b.example",
            "from a.example (helo [192.0.2.1]) (192.0.2.1) by b.example",
            "from a.example ([192.0.2.1]:4711 helo=[198.51.100.9]) by b.example with esmtp (Exim 4.96)",
            "from [192.0.2.1] (helo=[198.51.100.9]) by b.example with esmtp (Exim 4.96)",
            "from [192.0.2.1]:4711 (port=4711 helo=unknown ident=x) by b.example",
            "from [192.0.2.1] by b.example ([198.51.100.9])",
            "from A.prod.example (192.0.2.1) by B.prod.example (198.51.100.9) with Microsoft SMTP Server",
            "from [198.51.100.9] (192.0.2.1) by B.prod.example (10.0.0.1) with Microsoft SMTP Server",
            "from mail.example (mail.example. [192.0.2.1]) by mx.google.com with ESMTPS id x",
            "from unknown (HELO [198.51.100.9]) (user@192.0.2.1) by b.example with SMTP",
            "from a.example [192.0.2.1] by b.example with POP3",
            "from a.example (a.example [IPv6:::ffff:192.0.2.1]) by b.example",
        ];
        let v6 = [
            "from a.example (a.example [IPv6:2001:db8::1]) by b.example",
            "from a.example ([2001:db8:0:0:0:0:0:1]:25) by b.example",
            "from A.prod.example (2001:db8::1) by B.prod.example (2001:db8::9) with Microsoft SMTP Server",
        ];
        for (headers, address) in [(&v4[..], "192.0.2.1"), (&v6, "2001:db8::1")] {
            headers.iter().for_each(|header| assert_eq!(relay(header), address.parse().ok(), "{header}"));
        }
    }

    #[test]
    fn what_the_relay_did_not_see_is_no_relay() {
        for header in [
            "by 2002:a05:6214:1::1 with SMTP id x; date",
            "by b.example (Postfix, from userid 0) id 1",
            "from 198.51.100.9 by b.example (b.example [192.0.2.1])",
            "from [198.51.100.9] (unknown [unknown]) by b.example",
            "from user by b.example with local (Exim 4.96) (envelope-from <a@[192.0.2.1]>)",
            "from a.example (helo=[198.51.100.9]) by b.example",
            "",
        ] {
            assert_eq!(relay(header), None, "{header}");
        }
    }

    #[test]
    fn inner_steps_are_told_from_unknown_forms() {
        for header in [
            "by 2002:a05:6214:1::1 with SMTP id x; Mon, 21 Dec 2026 10:00:00 +0000",
            "(qmail 123 invoked from network); 21 Dec 2026 10:00:00 -0000",
            "(from ann@localhost) by b.example (8.17.1/8.17.1/Submit) id 1",
            "from mx.example by store.example with LMTP id 1 for <a@[192.0.2.1]>",
            "from ann by b.example with local (Exim 4.96)",
            "from 10.197.39.201 by atlas.example pod-id NONE with HTTPS; date",
            "from mx.example; Mon, 21 Dec 2026 10:00:00 +0000",
        ] {
            assert!(matches!(Received::parse(header), Received::NoAddress), "{header}");
        }
        for header in
            ["from a (b [192.0.2.999]) by c", "from a (unknown [unknown]) by c", "from 192.0.2.1 by c"]
        {
            assert!(matches!(Received::parse(header), Received::Unreadable), "{header}");
        }
    }

    /// Each with `HELO`, `NAME` (of the certificate), `PROTOCOL` and `RECIPIENT`.
    const FORMS: [&str; 6] = [
        "from HELO (unknown [192.0.2.1]) (using TLSv1.3 with cipher X) (Client CN \"NAME\", Issuer \"NAME\" (not verified)) by b (Postfix) with PROTOCOL id 1 for <RECIPIENT>; date",
        "from HELO (a.example [192.0.2.1] (may be forged)) by b (8.17.1/8.17.1) with PROTOCOL id 1 for <RECIPIENT>; date",
        "from [192.0.2.1] (helo=HELO) by b with PROTOCOL (TLS1.3) tls X (Exim 4.96) (envelope-from <RECIPIENT>) id 1 for RECIPIENT; date",
        "from unknown (HELO HELO) (192.0.2.1) by b with PROTOCOL; date",
        "from HELO (192.0.2.1) by b (10.0.0.1) with PROTOCOL id 1; date",
        "from 192.0.2.1 (EHLO HELO) by 10.0.0.1 with PROTOCOL; date",
    ];

    fn hostile() -> impl Strategy<Value = String> {
        let pieces = [
            "by",
            "with",
            "ESMTPSA",
            "helo",
            "helo=",
            "unknown",
            "[unknown]",
            "[10.0.0.1]",
            "10.0.0.1",
            "(",
            ")",
            "\"",
            ";",
            " ",
            "for",
            "(Exim 4)",
            " by b with ESMTPSA id 1 ",
            ") by b with ESMTPA (",
            " (a.example [10.0.0.1]) ",
        ];
        prop_oneof![
            prop::collection::vec(prop::sample::select(pieces.to_vec()), 1..6)
                .prop_map(|pieces| pieces.concat()),
            damaged("[198.51.100.9]"),
        ]
    }

    proptest! {
        #![proptest_config(seeded(5000))]

        #[test]
        fn no_text_of_the_senders_ends_the_walk_or_passes_for_a_login(
            form in prop::sample::select(FORMS.to_vec()),
            helo in hostile(),
            name in hostile(),
            recipient in hostile(),
        ) {
            // MTAs refuse or replace these in a HELO name.
            let helo = helo.replace(|c: char| c.is_whitespace() || "();".contains(c), "?");
            prop_assume!(!helo.is_empty());
            let header = form
                .replace("(HELO HELO", "(helo HELO")
                .replace("HELO", &helo)
                .replace("PROTOCOL", "ESMTPS")
                .replace("NAME", &name)
                .replace("RECIPIENT", &recipient);
            let found = hop(&header).map(|hop| (hop.client.address, hop.client.name, hop.user));
            prop_assert_eq!(found, Some(("192.0.2.1".parse().ok(), None, None)), "{}", header);
        }
    }

    #[test]
    fn a_login_is_read_in_each_form() {
        for form in FORMS {
            for protocol in
                ["ESMTPSA", "ESMTPA", "UTF8SMTPSA", "utf8esmtpsa", "asmtp", "(AES256-SHA encrypted) ESMTPSA"]
            {
                assert!(
                    hop(&form.replace("PROTOCOL", protocol)).unwrap().user.is_some(),
                    "{protocol} in {form}"
                );
            }
        }
    }
}
