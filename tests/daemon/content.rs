//! The subjects inside a message.

use crate::{
    support::{
        milter::{NO_BODY, NO_HEADERS},
        signed,
    },
    *,
};

fn start(dns: &Dns, subjects: &str) -> Daemon {
    Daemon::unprobed(dns, &format!("{ONE_LIST}check = [{subjects}]"))
}

fn with(text: &str) -> Mail<'_> {
    Mail { text, ..mail("192.0.2.1") }
}

/// The labels that a list of `subjects` is asked for.
fn asked(subjects: &str, text: &str) -> Vec<String> {
    let dns = Dns::start(&[]);
    assert_eq!(start(&dns, subjects).send(with(text)).verdict(), "continue");
    dns.names(dns::A).iter().map(|name| name.replace(".bl.example", "")).collect()
}

#[test]
fn only_what_a_list_needs_is_asked_of_the_mta() {
    for (subject, skipped) in [
        ("'helo'", NO_HEADERS | NO_BODY),
        ("'received_ip'", NO_BODY),
        ("'dkim_domain'", 0),
        ("'message_domain'", 0),
    ] {
        assert_eq!(
            start(&Dns::start(&[]), subject).open().options & (NO_HEADERS | NO_BODY),
            skipped,
            "{subject}"
        );
    }
}

#[test]
fn relays_are_looked_up_less_the_client_and_private_hops() {
    let hops = [
        "a (a [192.0.2.1])",
        "[203.0.113.9] (b\r\n\t[198.51.100.1])",
        "c (c [10.0.0.1])",
        "b (b [198.51.100.1])",
    ];
    let text = hops.map(|hop| format!("received: from {hop} by x; date\r\n")).concat()
        + "X-Received: from d (d [198.51.100.2]) by x\r\n\r\n";
    assert_eq!(asked("'received_ip'", &text), ["1.100.51.198"]);
    let fate =
        start(&Dns::start(&[("1.100.51.198.bl.example", "127.0.0.2")]), "'received_ip'").send(with(&text));
    assert_eq!(
        (fate.stage, fate.reply.as_str()),
        ("eom", "554 5.7.1 Service unavailable; 198.51.100.1 blocked using bl.example")
    );
}

#[test]
fn addresses_are_found_in_headers_and_text_parts_of_every_encoding() {
    let text = "From: \"Not <x@name.example>\" <from@a.example>\nSender: =?utf-8?q?J=C3=B6?= <sender@a.example>\n\
        Reply-To: team: one@a.example, Two <TWO@a.example>;\nTo: to@no.example\nContent-Type: multipart/mixed; boundary=b\n\n\
        --b\nContent-Transfer-Encoding: quoted-printable\n\nWrite to 'q=\np@b.example', or see http://x.example/?to=3Durl@b.example.\n\
        --b\nContent-Type: text/plain; charset=utf-16le\nContent-Transfer-Encoding: base64\n\ndwBAAGIALgBlAHgAYQBtAHAAbABlAA==\n\
        --b\nContent-Type: text/html\n\n<a href=\"mailto:link@c.example?subject=x\">ent&#64;c.example</a><img src=\"logo@2x.png\">\n\
        --b\nContent-Type: application/octet-stream\n\nbinary@no.example\n\
        --b\nContent-Type: message/rfc822\n\nSubject: x\n\ninner@d.example\n--b--\n"
        .replace('\n', "\r\n");
    let addresses = "ent.c from.a inner.d link.c one.a qp.b sender.a two.a url.b w.b";
    assert_eq!(asked("'message_address'", &text).join(" ").replace(".example", ""), addresses);
    assert_eq!(asked("'message_domain'", &text), ["a.example", "b.example", "c.example", "d.example"]);
}

#[test]
fn past_a_limit_the_rest_goes_unchecked_and_the_mail_goes_on() {
    let many = |line: fn(usize) -> String| (0..250).map(line).collect::<String>();
    assert_eq!(
        asked("'message_address'", &format!("A: b\r\n\r\n{}", many(|n| format!("u{n}@a.example\r\n")))).len(),
        20
    );
    let hops = many(|n| format!("Received: from a (a [198.51.100.{n}]) by b\r\n")) + "\r\n";
    assert_eq!(asked("'received_ip'", &hops).len(), 20);
    let dns = Dns::start(&[]);
    Daemon::unprobed(&dns, "[defaults]\ncheck = 'received_ip'\n[policy]\nsites = 'a b c d e f g h'")
        .send(with(&hops));
    assert_eq!(dns.count(""), 120);

    let filler = " ".repeat((1 << 20) - "early@a.example cut@a.exam".len());
    assert_eq!(
        asked(
            "'message_address'",
            &format!("A: b\r\n\r\nearly@a.example {filler}cut@a.example late@a.example")
        ),
        ["early.a.example"]
    );
    let padding = format!("X: {}\r\n", "x".repeat(1000)).repeat(300);
    assert_eq!(
        asked(
            "'message_address'",
            &format!("From: early@a.example\r\n{padding}Sender: late@a.example\r\n\r\n")
        ),
        ["early.a.example"]
    );

    let dns = Dns::start(&[]);
    let signatures = many(|n| {
        format!("DKIM-Signature: v=1; a=rsa-sha256; d=a.example; s=s{n}; h=from; bh=AAAA; b=AAAA\r\n")
    });
    assert_eq!(
        start(&dns, "'dkim_domain'").send(with(&format!("{signatures}From: a@a.example\r\n\r\n"))).verdict(),
        "continue"
    );
    assert_eq!(dns.names(dns::TXT).len(), 8);
}

#[test]
fn a_message_nested_without_end_harms_nothing() {
    let nested = "content-type:message/rfc822\n\n".repeat(36_000);
    let daemon = start(&Dns::start(&[("bad.example.bl.example", "127.0.0.2")]), "'message_domain'");
    for encoding in ["7bit", "quoted-printable"] {
        daemon.send(with(&format!(
            "Content-Type: message/rfc822\r\nContent-Transfer-Encoding: {encoding}\r\n\r\n{nested}x"
        )));
    }
    assert_eq!(daemon.send(with("From: a@bad.example\r\n\r\n")).verdict(), "reject");
}

#[test]
fn only_a_signature_that_verifies_counts() {
    let dns = Dns::start(&[("signer.example.bl.example", "127.0.0.2")]);
    signed::publish_keys(&dns);
    let daemon = start(&dns, "'dkim_domain'");
    for text in [signed::rsa(), signed::ed25519()] {
        assert_eq!(daemon.send(with(&text)).verdict(), "reject");
        for forged in [
            text.replace("is signed", "is forged"),
            text.replace("Two spaces", "Other text"),
            text.replace("s=rsa", "s=gone").replace("s=ed25519", "s=gone"),
            format!("From: other@example.org\r\n{text}"),
            format!("From: other@example.org\x01\r\n{text}"),
            "Authentication-Results: mx.example.net; dkim=pass header.d=signer.example\r\n\r\n".into(),
        ] {
            assert_eq!(daemon.send(with(&forged)).verdict(), "continue", "{forged}");
        }
    }
}

#[test]
fn a_list_on_the_message_holds_back_only_what_it_could_change() {
    let dns = Dns::start(&[
        LISTED,
        ("2.2.0.192.bl.example", "127.0.0.2 127.0.0.3"),
        ("signer.example.wl.example", "127.0.0.2"),
    ]);
    signed::publish_keys(&dns);
    dns.set("ed25519._domainkey.signer.example", "servfail");
    let lists = "sites = 'bl.example=127.0.0.2 bl.example=127.0.0.3'\n[[list]]\nzone = 'wl.example'\ncheck = 'dkim_domain'\nscore = -1";
    let daemon = Daemon::start(&dns, &format!("[policy]\nreject_threshold = 1\n{lists}"));
    let (good, unknown) = (signed::rsa(), signed::ed25519());
    let fates =
        [mail("192.0.2.1"), mail("192.0.2.2"), with(&good), with(&unknown)].map(|mail| daemon.send(mail));
    assert_eq!(
        fates.map(|fate| (fate.verdict(), fate.stage)),
        [("reject", "eom"), ("reject", "mail"), ("continue", ""), ("tempfail", "eom")]
    );
}

#[test]
fn a_signers_credit_counts_despite_many_relays_and_needs_no_slow_list() {
    let dns =
        Dns::start(&[LISTED, ("signer.example.wl.example", "127.0.0.2"), ("*.slow.example", "timeout")]);
    signed::publish_keys(&dns);
    let relays: String =
        (0..7).map(|n| format!("[[list]]\nzone = 'r{n}.example'\ncheck = 'received_ip'\n")).collect();
    let others = "[[list]]\nzone = 'wl.example'\ncheck = 'dkim_domain'\nscore = -20\n[[list]]\nzone = 'slow.example'\n[dns]\ntimeout = '60s'";
    let hops: String = (0..20).map(|n| format!("Received: from a (a [198.51.100.{n}]) by b\r\n")).collect();
    assert_eq!(
        Daemon::start(&dns, &format!("{ONE_LIST}{relays}{others}"))
            .send(with(&(hops + &signed::rsa())))
            .verdict(),
        "continue"
    );
}

#[test]
fn check_reads_a_message_however_it_was_saved() {
    let dns = Dns::start(&[("signer.example.bl.example", "127.0.0.2")]);
    signed::publish_keys(&dns);
    let (site, text) = (Site::new(dns.address, &format!("{ONE_LIST}check = 'dkim_domain'")), signed::rsa());
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        text.clone().into(),
        format!("From a@b Sun Sep 13\n{}", text.replace('\r', "")).into(),
        format!("\u{feff}{text}").into_bytes(),
        utf16,
    ] {
        assert_contains(
            &site.write("m.eml", bytes).run("check 192.0.2.1 --message m.eml").stdout,
            "reject at the end of the message",
        );
    }
    assert_contains(
        &site.write("m.eml", "no headers").run("check 192.0.2.1 --message m.eml").stderr,
        "does not start with a header",
    );
}

#[test]
fn a_signature_is_bounded_and_outlasts_a_blank_continuation_line() {
    let dns = Dns::start(&[("signer.example.bl.example", "127.0.0.2")]);
    signed::publish_keys(&dns);
    let daemon = start(&dns, "'dkim_domain'");
    let relaxed =
        [signed::rsa(), signed::ed25519()].into_iter().find(|text| text.contains("c=relaxed")).unwrap();
    let padded = |headers: usize| format!("{}{relaxed}", "X: x\r\n".repeat(headers));
    let long_list = format!(
        "DKIM-Signature: v=1; a=rsa-sha256; d=a.example; s=s; h=from{}; bh=AA; b=AA\r\n",
        ":y".repeat(200)
    );
    for (text, verdict) in [
        (relaxed.replace("\r\nSubject: ", "\r\nSubject:\r\n \r\n "), "reject"),
        (long_list.repeat(8) + &padded(900), "reject"),
        (padded(1000), "continue"),
    ] {
        assert_eq!(daemon.send(with(&text)).verdict(), verdict);
    }
    assert!(!dns.names(dns::TXT).contains(&"s._domainkey.a.example".into()));
}
