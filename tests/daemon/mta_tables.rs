//! The key `table`, which follows one of the MTA's own access tables. The real-server suite compares it with the MTAs.

use crate::*;

fn start(rules: &str, table: &str) -> Daemon {
    let dns =
        Dns::start(&[("*.2.0.192.bl.example", "127.0.0.2"), ("*.8.b.d.0.1.0.0.2.bl.example", "127.0.0.2")]);
    let site = Site::new(dns.address, &format!("{ONE_LIST}{rules}"));
    site.write("table", table);
    site.start()
}

fn passes(daemon: &Daemon, mail: Mail<'_>) -> bool {
    daemon.send(mail).verdict() == "continue"
}

#[test]
fn a_client_is_searched_by_name_and_then_by_address() {
    let table = "192.0.2 OK\n192.0.2.9 DUNNO\n192.0.2.9 OK\nPartner.example\n  RELAY\nbad.partner.example REJECT go away\n\
                 2001:db8:1 permit_auth_destination\n.dotted.example OK\n";
    let daemon = start("[[access]]\ntable = 'check_client_access hash:table'", table);
    for (client, name, expected) in [
        ("192.0.2.1", "", true),
        ("192.0.2.9", "", false),
        ("192.0.2.9", "mx.partner.example", true),
        ("192.0.2.9", "mx.dotted.example", false),
        ("192.0.2.1", "a.bad.partner.example", false),
        ("2001:db8:1::25", "", true),
        ("2001:db8:2::25", "", false),
    ] {
        assert_eq!(passes(&daemon, Mail { name, ..mail(client) }), expected, "{client} {name}");
    }
    assert!(!passes(&daemon, Mail { ptr: "mx.partner.example", ..mail("192.0.2.9") }));
}

#[test]
fn sendmails_tags_keep_their_lines_apart() {
    let table = "Connect:IPv6:2001:db8:0:0 OK\nFrom:friend.example OK\nTo:other.example RELAY\nboth.example OK\n\
                 From:both.example REJECT\nSpam:sales@ FRIEND\nhelp@ FRIEND\n";
    let rules = "[[access]]\ntable = 'Connect: table'\n[[access]]\ntable = 'From: table'\n\
                 [[class]]\ntable = 'Spam: table'\nexempt = true";
    let daemon = start(rules, table);
    let listed = mail("192.0.2.1");
    for (mail, expected) in [
        (mail("2001:db8::25"), true),
        (mail("2001:db8:1::25"), false),
        (Mail { from: "a@mx.friend.example", ..listed }, true),
        (Mail { name: "friend.example", ..listed }, false),
        (Mail { from: "a@other.example", ..listed }, false),
        (Mail { name: "both.example", ..listed }, true),
        (Mail { from: "a@both.example", ..listed }, false),
        (Mail { to: &["sales+x@example.net"], ..listed }, true),
        (Mail { to: &["help@example.net"], ..listed }, false),
    ] {
        assert_eq!(
            passes(&daemon, mail),
            expected,
            "{} {} {} {:?}",
            mail.client,
            mail.name,
            mail.from,
            mail.to
        );
    }
}

#[test]
fn a_broken_table_leaves_the_last_good_lines_and_stops_a_reload() {
    let daemon =
        start("[[access]]\ntable = 'check_client_access cidr:table'", "192.0.2.1 HOLD\n192.0.2.0/24 OK");
    assert_eq!(["192.0.2.1", "192.0.2.2"].map(|client| daemon.verdict(client)), ["reject", "continue"]);
    assert_lacks(&daemon.log(), "HOLD");
    daemon.site.write("table", "<html>\n<p>Not found</p>");
    daemon.logged("seems to be an HTML page");
    assert!(!daemon.reload());
    assert_eq!(daemon.verdict("192.0.2.2"), "continue");
}

#[test]
fn a_table_that_cannot_be_used_gets_a_clear_error() {
    for (rule, error) in [
        ("[[access]]\ntable = 'check_client_access hash:gone'", "gone: cannot read it"),
        (
            "[[access]]\ntable = 'check_client_access hash:junk'",
            "junk:1: \"192.0.2.1\": skipped: write a key",
        ),
        ("[[access]]\ntable = 'hash:table'", "write what is looked up"),
        ("[[access]]\ntable = 'check_client_access mysql:/etc/a.cf'", "give the lines of any other in copy"),
        ("[[access]]\ntable = 'Spam: junk'", "belongs in a [[class]]"),
        ("[[class]]\ntable = 'From: junk'", "put this one in an [[access]] rule"),
        ("[[access]]\ntable = 'From: x'\ncopy = 'a@ OK'\naction = 'reject'", "a table only allows"),
        ("[[access]]\nclients = '192.0.2.1'\naction = 'allow'\ncopy = 'a OK'", "this key needs a table"),
    ] {
        let output = Site::offline(&format!("{ONE_LIST}{rule}")).write("junk", "192.0.2.1\n").run("validate");
        assert_contains(&output.stderr, error);
        assert_eq!(output.code, 1);
    }
}

#[test]
fn an_address_pattern_can_have_a_domain_with_its_subdomains() {
    let rules = "[[access]]\nclients = '192.0.2.0/24'\nsenders = '.friend.example'\naction = 'allow'\n\
                 [[class]]\nrecipients = '.example.com'\nexempt = true\n[[class]]\nrecipients = '@.strict.example.com'";
    let daemon = start(rules, "");
    let listed = mail("192.0.2.1");
    let senders = ["a@friend.example", "a@em42.Friend.example", "a@notfriend.example"];
    assert_eq!(senders.map(|from| passes(&daemon, Mail { from, ..listed })), [true, true, false]);
    let recipients = [["b@shop.example.com"], ["b@a.strict.example.com"]];
    assert_eq!(recipients.each_ref().map(|to| passes(&daemon, Mail { to, ..listed })), [true, false]);
}

#[test]
fn a_filter_that_its_list_never_answers_draws_a_warning() {
    let warnings =
        |sites: &str| Site::offline(&format!("[policy]\nsites = '{sites}'")).run("validate").stderr;
    assert_contains(&warnings("bl.spamcop.net=127.0.1.2"), "the code 127.0.1.2 can never match");
    assert_contains(
        &warnings("dbl.spamhaus.org=127.0.0.[2..11]"),
        "since this list answers 127.0.1.[2..254]",
    );
    assert_eq!(warnings("zen.spamhaus.org=127.0.0.[2..11] bl.example=127.0.9.9"), "");
}
