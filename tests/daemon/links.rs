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
    let daemon = Daemon::start(&dns, &format!("{ONE_LIST}{keys}"));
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
    Daemon::start(&dns, &format!("{ONE_LIST}{keys}")).send(Mail { helo: "mx.example.net", ..with(text) });
    assert_eq!(
        dns.names(dns::A).join(" ").replace(".bl.example", ""),
        "example.com mx.example.net notexample.org"
    );
}

#[test]
fn a_list_that_refuses_numbers_gets_none() {
    let dns = Dns::start(&[]);
    let config = format!("[[list]]\nzone = 'dbl.spamhaus.org'\n{LINKS}[[list]]\npreset = 'surbl-links'");
    let daemon = Daemon::start(&dns, &config);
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
