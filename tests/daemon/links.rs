//! The hosts that a message links to.

use crate::*;

const LINKS: &str = "check = ['link_domain', 'link_ip']\n";

fn with(text: &str) -> Mail<'_> {
    Mail { text, ..mail("192.0.2.1") }
}

fn html(body: &str) -> String {
    format!("Content-Type: text/html\n\n{body}")
}

/// The labels that a list with `keys` is asked for, in their alphabetical order.
fn asked(keys: &str, text: &str) -> Vec<String> {
    let dns = Dns::start(&[]);
    let daemon = Daemon::unprobed(&dns, &format!("{ONE_LIST}{keys}"));
    assert_eq!(daemon.send(with(&text.replace('\n', "\r\n"))).verdict(), "continue");
    dns.names(dns::A).iter().map(|name| name.replace(".bl.example", "")).collect()
}

#[test]
fn hosts_in_text_are_read_as_a_browser_would() {
    for (text, hosts) in [
        ("(see HTTPS://Shop.Example.com./a), <http://shop.example.com:8080>.", "shop.example.com"),
        ("http://bank.example:x@evil.example/ https:\\\\back.example\\x", "back.example evil.example"),
        (
            "http://%65vil.example, http://so\u{ad}ft\u{3002}example http://bücher.example",
            "evil.example soft.example xn--bcher-kva.example",
        ),
        ("http://0xcb.0.0161.7/ http://3405803784 http://10.0.0.1/ 203.0.113.9", "7.113.0.203 8.113.0.203"),
        ("www.a.example example.org/x.com http://example.net请点击", "example.net example.org www.a.example"),
        ("joe.co+x@example.org setup.py a.zip 1.5 ended.It index.html hxxp://a[.]example", ""),
        (
            "https://www.google.com/url?q=https%3A%2F%2Fevil.example%2F https://sites.google.com/x",
            "evil.example sites.google.com",
        ),
    ] {
        assert_eq!(asked(LINKS, &format!("Subject: x\n\n{text}\n")).join(" "), hosts, "{text}");
    }
}

#[test]
fn hosts_in_html_are_read_as_a_mail_program_would() {
    for (text, hosts) in [
        ("<A HREF='&#104;ttp://a.exa\n\tmple/'>http://b.ex<b>amp</b>le</a><td>x", "a.example b.example"),
        (
            "<a href=//a.example><form action=\"http:b.example\"><img src=http://c.example/x.png><a href=www.d.example",
            "a.example b.example c.example",
        ),
        (
            "<base href='http://a.example/'><a href='x.html'></a><meta content='0; URL=http://b.example'>",
            "a.example b.example",
        ),
        (
            "<script>'<!--' + 'http://no.example'</script><a href='http://a.example'><!-- http://no.example -->",
            "a.example",
        ),
        (
            "<noscript><a href='http://a&period;example'></noscript><!--[if mso]><v:rect href='http://b.example'><![endif]-->",
            "a.example b.example",
        ),
        ("<a href='www.a.example:80/x'><a href='tel:112'><a href='x-app:example.org'>", "www.a.example"),
        ("<svg><style></svg><a href=http://a.example>", "a.example"),
        (
            "<html xmlns='http://no.example'><a href='mailto:a@example.org'><img src='cid:a.com'><a href='#top'>",
            "",
        ),
    ] {
        assert_eq!(asked(LINKS, &html(text)).join(" "), hosts, "{text}");
    }
}

#[test]
fn the_subject_and_every_part_are_decoded() {
    let utf16: Vec<_> = "http://wide.example".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let text = format!(
        "Subject: =?utf-8?q?http=3A//subject=2Eexample?=\nContent-Type: multipart/mixed; boundary=b\n\n\
         --b\nContent-Type: text/html; charset=iso-8859-1\nContent-Transfer-Encoding: quoted-printable\n\n<a href=3D'http://b=FC=\ncher.example'>\n\
         --b\nContent-Type: text/plain; charset=utf-16le\nContent-Transfer-Encoding: base64\n\n{}\n\
         --b\nContent-Type: message/rfc822\n\nSubject: x\n\nhttp://inner.example\n\
         --b\nContent-Type: image/png\n\nhttp://no.example\n--b--\n",
        data_encoding::BASE64.encode(&utf16)
    );
    assert_eq!(
        asked(LINKS, &text).join(" "),
        "inner.example subject.example wide.example xn--bcher-kva.example"
    );
}

#[test]
fn padding_with_one_domains_hosts_hides_nothing() {
    for domain in ["pad.example", "github.io", "google.com"] {
        let padding: String = (0..3000).map(|n| format!("<a href='http://h{n}.{domain}'>")).collect();
        let hosts = asked(LINKS, &html(&format!("{padding}<img src='http://evil.example'>{padding}")));
        assert!(hosts.contains(&"evil.example".into()) && hosts.len() <= 20, "{hosts:?}");
    }
}

#[test]
fn names_are_skipped_and_cut_by_subject() {
    let keys = "check = ['link_domain', 'helo', 'sender_domain']\nskip = ['Example.org']\nregistered_domain = ['link_domain']";
    let dns = Dns::start(&[]);
    let text = "Subject: x\r\n\r\nhttp://a.example.org http://a.example.com http://b.example.com http://notexample.org";
    Daemon::unprobed(&dns, &format!("{ONE_LIST}{keys}")).send(Mail { helo: "mx.example.net", ..with(text) });
    assert_eq!(
        dns.names(dns::A).join(" ").replace(".bl.example", ""),
        "example.com mx.example.net notexample.org"
    );
}

#[test]
fn a_list_that_refuses_numbers_gets_none() {
    let dns = Dns::start(&[]);
    let config = format!("[[list]]\nzone = 'dbl.spamhaus.org'\n{LINKS}[[list]]\npreset = 'surbl-links'");
    let daemon = Daemon::unprobed(&dns, &config);
    daemon.send(with("Subject: x\r\n\r\nhttp://203.0.113.7/"));
    assert_eq!(dns.names(dns::A), ["7.113.0.203.multi.surbl.org"]);
    daemon.logged("the zone refuses IP addresses");
}

#[test]
fn the_reply_the_log_and_check_name_the_host() {
    let dns = Dns::start(&[("evil.example.multi.uribl.com", "127.0.0.2")]);
    let daemon = Daemon::start(&dns, "[policy]\nreject_threshold = 4\n[[list]]\npreset = 'uribl-links'");
    let text = "Subject: x\r\n\r\nhttp://shop.evil.example/secret\r\n";
    assert_contains(&daemon.send(with(text)).reply, " shop.evil.example blocked using uribl-links");
    assert_contains(&daemon.logged("verdict=reject"), "links=\"shop.evil.example\"");
    assert_contains(
        &daemon.site.write("m", text).run("check 192.0.2.1 --message m").stdout,
        "shop.evil.example",
    );
}

#[test]
fn hostile_markup_is_read_to_its_end() {
    let daemon = Daemon::start(
        &Dns::start(&[("evil.example.bl.example", "127.0.0.2")]),
        &format!("{ONE_LIST}{LINKS}"),
    );
    for unit in [
        "<div>",
        "<noscript>",
        "<!--[if x]>",
        "<a a=b ",
        "http://",
        "a.",
        "a@",
        "&#x",
        "?a=http%3A//b.example/",
    ] {
        let text = html(&format!("<a href=http://evil.example>{}", unit.repeat(100_000 / unit.len())));
        assert_eq!(daemon.send(with(&text.replace('\n', "\r\n"))).verdict(), "reject", "{unit}");
    }
}

fn part(headers: &str, body: &str) -> String {
    format!("Content-Type: multipart/mixed; boundary=b\n\n--b\n{headers}\n\n{body}\n")
}

#[test]
fn folded_and_damaged_parts_give_the_host_that_the_reader_sees() {
    let link = data_encoding::BASE64.encode(b"<a href='http://a.example.com/'>see http://a.example.com");
    let base64 = "Content-Type: text/html\nContent-Transfer-Encoding: base64";
    let quoted = "Content-Transfer-Encoding: quoted-printable";
    let generic = |name: &str| format!("Content-Type: application/octet-stream; name=\"{name}\"");
    for text in [
        part(
            "Content-Type: text/calendar",
            "ATTENDEE:mailto:ann@myex\n ample.com\nX:Hi\\na.exa\n\tmple.com\\nBye",
        ),
        part("Content-Type: text/plain; format=flowed; delsp=yes", "> http://a.example.co \n> m/x"),
        part(quoted, "a == b http://a.example.co=\nm/ http://b.example.co="),
        part(base64, &link),
        part(base64, &format!("{}!{}\n-- \nOur list: lists.example.org", &link[..9], &link[9..])),
        part(&format!("{base64} (a comment)"), &link),
        part(
            base64,
            &format!(
                "{}{}",
                data_encoding::BASE64_MIME.encode(b"http://a.example.com/ x "),
                "IHgg\n".repeat(250_000)
            ),
        ),
        part(base64, &link).replace("boundary=b", "boundary=other"),
        part(&generic("x.HTM"), "<a href='//a.example.com'>"),
        part(&generic("x"), "<svg><a xlink:href='//a.example.com'>"),
        part(&generic("x.ics"), "URL:http://a.example.co\n m"),
        part(&generic("x.eml"), &format!("{base64}\n\n{link}")),
        part("Content-Type: image/svg+xml", "<svg xmlns='http://no.example'><a href='http://a.example.com'>"),
        html("<meta http-equiv=refresh content='0; http://a.example.com/?a=b'><meta content='1.0 no'>"),
        "Subject: x\n\nIt ended.It was A.Example.Com".into(),
        "Subject: x\n\nEdit main.cf, sendmail.mc and /usr/src/Makefile.in, says a.example.com".into(),
    ] {
        assert_eq!(asked(LINKS, &text), ["a.example.com"], "{:.300}", text);
    }
}

#[test]
fn a_redirectors_target_is_found() {
    for link in [
        "https://www.google.co.uk/amp/s/my-shop.example.com/x",
        "https://www.google.com/amp/my-shop.example.com",
        "https://translate.google.com/translate?sl=de&u=my-shop.example.com/x",
        "https://my--shop-example-com.translate.goog/x",
        "https://x.cdn.ampproject.org/c/s/my-shop.example.com/x",
        "https://www.youtube.com/redirect?event=x&q=my-shop.example.com",
        "https://urldefense.proofpoint.com/v2/url?u=https-3A__my-2Dshop.example.com_x&d=y",
        "https://urldefense.com/v3/__https:/my-shop.example.com__;!!a$",
        "https://t.example/L0/https:%2F%2Fmy-shop.example.com%2Fx/1/abc",
        "https://t.example/c?u=https%253A%252F%252Fmy-shop.example.com&id=1",
        "https://t.example/c/a1aHR0cHM6Ly9teS1zaG9wLmV4YW1wbGUuY29tLw/2",
    ] {
        for text in [html(&format!("<a href='{link}'>")), format!("Subject: x\n\n{link}\n")] {
            assert!(asked(LINKS, &text).contains(&"my-shop.example.com".into()), "{text}");
        }
    }
    let harmless = "https://www.google.com/search?q=example.com https://us02web.zoom.us/j/1 https://aka.ms/x";
    assert_eq!(
        asked(LINKS, &format!("Subject: x\n\n{harmless} https://forms.office.com/r/x")),
        ["forms.office.com"]
    );
}

#[test]
fn with_a_preset_one_link_holds_a_message_and_our_own_domains_are_not_asked_about() {
    for (preset, answer) in
        [("spamhaus-dbl-links", "127.0.1.2"), ("surbl-links", "127.0.0.216"), ("uribl-links", "127.0.0.14")]
    {
        let dns = Dns::start(&[("*.org", answer), ("*.com", answer)]);
        let config = format!(
            "[policy]\nquarantine_threshold = 4\nreject_threshold = 6\n[[list]]\npreset = '{preset}'\n[watch]\ndomains = 'example.net'"
        );
        let daemon = Daemon::unprobed(&dns, &config);
        let text = "Subject: x\r\n\r\nhttp://a.example http://b.example\r\n";
        assert_eq!(daemon.send(with(text)).verdict(), "quarantine", "{preset}");
        assert_eq!(daemon.send(with("Subject: x\r\n\r\nhttp://www.example.net/\r\n")).verdict(), "continue");
        assert_contains(
            &daemon.site.write("m", text).run("check 192.0.2.1 --message m").stdout,
            "a.example, b.example",
        );
    }
}

#[test]
fn a_message_that_cannot_be_read_is_a_failed_lookup() {
    let daemon = Daemon::start(&Dns::start(&[]), &format!("{ONE_LIST}{LINKS}on_error = 'tempfail'"));
    let nested =
        |depth| format!("{}\r\nhttp://a.example\r\n", "Content-Type: message/rfc822\r\n\r\n".repeat(depth));
    assert_eq!([100, 101].map(|depth| daemon.send(with(&nested(depth))).verdict()), ["continue", "tempfail"]);
    assert_contains(&daemon.logged("could not be read"), "nested too deeply");
    assert_contains(&daemon.logged("verdict=tempfail"), "failed=\"bl.example\"");
    assert_eq!(daemon.metric("messages_unread_total"), Some(1.0));
}

#[test]
fn an_inner_boundary_that_extends_the_outer_one_hides_nothing() {
    for inner in ["b--alt", "b--", "bb"] {
        let text = format!(
            "Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Type: multipart/alternative; boundary={inner}\n\n\
             --{inner}\n\nhttp://a.example/\n--{inner}\n\nhttp://b.example/\n--{inner}--\n\
             --b\n\nhttp://c.example/\n--b--\nhttp://epilogue.example/\n"
        );
        assert_eq!(asked(LINKS, &text), ["a.example", "b.example", "c.example"], "{inner}");
    }
}

#[test]
fn addresses_and_links_come_from_the_same_text() {
    let body = "a@a.example<br class=''>Thanks <h1>b@b.example</h1>x<p>c@c.ex<b>amp</b>le<img src='logo@2x.png'>y\
        <a href='MAILTO:%20d%40d.example?subject=x'>z</a><style>e@no.example</style>";
    assert_eq!(
        asked("check = 'message_domain'", &html(body)),
        ["a.example", "b.example", "c.example", "d.example"]
    );
}
