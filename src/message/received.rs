//! The hop that a Received header records.
//!
//! The name after "from" is the client's own HELO, so an address in a comment comes first:
//!
//! ```text
//! Postfix, Sendmail, Gmail   from [10.0.0.1] (name [192.0.2.1]) by ...
//! Exim                       from name ([192.0.2.1]:25 helo=[10.0.0.1]) by ...
//! Exim, with no name         from [192.0.2.1] (helo=[10.0.0.1]) by ...
//! Exchange                   from name (192.0.2.1) by name (198.51.100.1) ...
//! qmail                      from unknown (HELO [10.0.0.1]) (192.0.2.1) by ...
//! ```

use std::net::IpAddr;

use crate::policy::{
    envelope::Client,
    ip::{canonical, parse_literal},
    name::Domain,
};

/// What a relay noted of the client that it got the message from.
#[derive(Clone)]
pub struct Hop {
    pub client: Client,
    pub helo: Option<String>,
}

/// What stands between "from" and "by".
#[derive(Default)]
struct Notes<'a> {
    /// In brackets, of the relay's own finding, with the word before it in its comment.
    found: Option<(IpAddr, Option<&'a str>)>,
    /// The fallbacks for a header without that.
    bare: Option<IpAddr>,
    literal: Option<IpAddr>,
    /// If it is given apart, the name after "from" is not the HELO but the reverse name.
    helo: Option<&'a str>,
    /// Exim's `helo=`, after a name that it has confirmed.
    confirmed: bool,
    may_be_forged: bool,
}

impl<'a> Notes<'a> {
    fn read(claimed: &'a str, words: impl Iterator<Item = &'a str>) -> Self {
        let literal = Some(claimed).filter(|word| word.starts_with('[')).and_then(address);
        let mut notes = Self { literal, ..Self::default() };
        let mut depth = usize::from(claimed == "(");
        let mut previous = claimed;
        for word in words {
            match word {
                "(" => depth += 1,
                // Later comments hold the client's own text, such as the name in its certificate.
                ")" if depth == 1 && notes.found.is_some() => break,
                ")" => depth = depth.saturating_sub(1),
                "by" | "with" | "via" | "id" | "for" if depth == 0 => break,
                "forged" if previous == "be" => notes.may_be_forged = true,
                // The relay had no address to record, so the literal is just the HELO.
                "unknown" | "[unknown]" if depth > 0 => notes.literal = None,
                _ if depth > 0 && matches!(previous, "helo" | "ehlo" | "lhlo") => {
                    _ = notes.helo.get_or_insert(word)
                }
                _ if let Some(helo) = word.strip_prefix("helo=").filter(|_| notes.helo.is_none()) => {
                    notes.helo = Some(helo);
                    notes.confirmed = true;
                }
                _ if word.contains('=') || notes.found.is_some() => {}
                _ if let Some(found) = address(word).filter(|_| word.contains('[')) => {
                    notes.found = Some((found, Some(previous).filter(|_| depth > 0)));
                }
                _ if previous == "(" => notes.bare = notes.bare.or_else(|| address(word)),
                _ => {}
            }
            previous = word;
        }
        notes
    }
}

pub fn hop(header: &str) -> Option<Hop> {
    let spaced = header.to_ascii_lowercase().replace('(', " ( ").replace(')', " ) ");
    let mut words = spaced.split_ascii_whitespace();
    let claimed = words.next().filter(|&word| word == "from").and(words.next())?;
    let notes = Notes::read(claimed, words);
    let address = notes.found.map(|(address, _)| address).or(notes.bare).or(notes.literal)?;
    // Sendmail may put an ident user in front.
    let beside = notes.found.and_then(|(_, word)| Domain::parse(word?.rsplit('@').next()?));
    let is_confirmed = if beside.is_some() { !notes.may_be_forged } else { notes.confirmed };
    let ptr = beside.or_else(|| notes.helo.and_then(|_| Domain::parse(claimed)));
    let client = Client { name: ptr.clone().filter(|_| is_confirmed), ptr, ..Client::new(Some(address)) };
    Some(Hop { client, helo: notes.helo.or(Some(claimed).filter(|&word| word != "(")).map(String::from) })
}

/// Takes `[192.0.2.1]:25`, `user@[192.0.2.1]`, `[IPv6:2001:db8::1]` and bare addresses.
fn address(word: &str) -> Option<IpAddr> {
    let word = word.rsplit('@').next()?;
    let inner = word.split_once('[').map_or(Some(word), |(_, rest)| Some(rest.split_once(']')?.0))?;
    parse_literal(inner).map(canonical)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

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

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn no_helo_takes_the_relays_place(helo in damaged("[198.51.100.9]")) {
            // Postfix puts "?" for these in a HELO name.
            let helo = helo.replace([' ', '\t', '\n', '(', ')'], "?");
            prop_assert_eq!(relay(&format!("from {helo} (a.example [192.0.2.1]) by b")), "192.0.2.1".parse().ok());
        }
    }
}
