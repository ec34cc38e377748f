use std::net::IpAddr;

use proptest::prelude::*;

use super::*;
use crate::{
    policy::name::Domain,
    testing::{damaged, seeded},
};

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
        "from a.example (helo [192.0.2.1] (may be forged)) by b.example",
        "from 198.51.100.9 (ehlo [192.0.2.1] (may be forged)) by b.example",
        "from [10.0.0.1] (helo [192.0.2.1]) by b.example",
        "from 192.0.2.1 (EHLO [10.0.0.1]) by b.example",
        "from unknown (HELO a.example) (x=y@192.0.2.1) by b.example",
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
        "from mx.example ([unix socket]) by mx.example (Cyrus 3.6) with LMTPA; date",
        "from mx.example (localhost [[UNIX: localhost]]) by mx.example (8.17.1/8.17.1) with ESMTP id 1",
        "from localhost (mx.example [local]) by mx.example (OpenSMTPD) with ESMTPA id 1",
        "from mx.example; Mon, 21 Dec 2026 10:00:00 +0000",
    ] {
        assert!(matches!(Received::parse(header), Received::NoAddress), "{header}");
    }
    for header in [
        "from a (b [192.0.2.999]) by c",
        "from a (unknown [unknown]) by c",
        "from 192.0.2.1 by c",
        "from 192.0.2.1 (helo [198.51.100.9]) by c",
    ] {
        assert!(matches!(Received::parse(header), Received::Unreadable), "{header}");
    }
}

/// The sender chooses `HELO`, `PTR` (the reverse name), `IDENT`, `NAME` (of the certificate) and `RECIPIENT`.
const FORMS: [&str; 10] = [
    "from HELO (unknown [192.0.2.1]) (using TLSv1.3 with cipher X) (Client CN \"NAME\", Issuer \"NAME\" (not verified)) by b (Postfix) with PROTOCOL id 1 for <RECIPIENT>; date",
    "from HELO (PTR [192.0.2.1] (may be forged)) by b (8.17.1/8.17.1) with PROTOCOL id 1 for <RECIPIENT>; date",
    "from HELO (IDENT@PTR [192.0.2.1] (may be forged)) by b (8.17.1/8.17.1) with PROTOCOL id 1; date",
    "from HELO (IDENT@[192.0.2.1]) by b (8.17.1/8.17.1) with PROTOCOL id 1; date",
    "from [192.0.2.1] (helo=HELO) by b with PROTOCOL (TLS1.3) tls X (Exim 4.96) (envelope-from <RECIPIENT>) id 1 for RECIPIENT; date",
    "from [192.0.2.1] (helo=HELO ident=NAME) by b with PROTOCOL (Exim 4.96) id 1; date",
    "from PTR (HELO HELO) (192.0.2.1) by b with PROTOCOL; date",
    "from PTR (HELO HELO) (IDENT@192.0.2.1) by b with PROTOCOL; date",
    "from HELO (192.0.2.1) by b (10.0.0.1) with PROTOCOL id 1; date",
    "from 192.0.2.1 (EHLO HELO) by 10.0.0.1 with PROTOCOL; date",
];

/// MTAs reject or replace the other characters in a HELO name, a reverse name and, but for Exim, an ident name.
fn hostile_word() -> impl Strategy<Value = String> {
    let as_word = |text: String| text.replace(|c: char| c.is_whitespace() || "();".contains(c), "?");
    hostile().prop_map(as_word).prop_filter("no MTA writes an empty name", |word| !word.is_empty())
}

fn hostile() -> impl Strategy<Value = String> {
    let pieces = [
        "by",
        "with",
        "ESMTPSA",
        "helo",
        "helo=",
        "ehlo",
        "ident=",
        "[local]",
        "@",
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
        prop::collection::vec(prop::sample::select(pieces.to_vec()), 1..6).prop_map(|pieces| pieces.concat()),
        damaged("[198.51.100.9]"),
    ]
}

proptest! {
    #![proptest_config(seeded(10_000))]

    #[test]
    fn no_text_of_the_senders_ends_the_walk_or_passes_for_a_login(
        form in prop::sample::select(FORMS.to_vec()),
        helo in hostile_word(),
        ptr in hostile_word(),
        ident in hostile_word(),
        name in hostile(),
        recipient in hostile(),
    ) {
        let header = form
            .replace("(HELO HELO", "(helo HELO")
            .replace("HELO", &helo)
            .replace("PROTOCOL", "ESMTPS")
            .replace("PTR", &ptr)
            .replace("IDENT", &ident)
            .replace("NAME", &name)
            .replace("RECIPIENT", &recipient);
        // Resolvers and Sendmail pass on no name with `=`, and Exim rejects a HELO name with `@`.
        let may_be_ambiguous = ptr.contains('=') || ident.contains('=') || helo.contains('@');
        if may_be_ambiguous && matches!(Received::parse(&header), Received::Unreadable) {
            return Ok(());
        }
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
            assert!(hop(&form.replace("PROTOCOL", protocol)).unwrap().user.is_some(), "{protocol} in {form}");
        }
    }
}
