//! `[watch]`: the site's own addresses and domains.

use crate::{support::mail_server::MailServer, *};

#[test]
fn a_listing_is_told_once_and_only_an_answer_clears_it() {
    const NAME: &str = "25.2.0.192.bl.example";
    let (dns, server) =
        (Dns::start(&[("*.wl.example", "127.0.0.2"), (NAME, "127.255.255.254")]), MailServer::start());
    let config = format!(
        "[policy]\nsites = 'bl.example wl.example*-1'\n[[list]]\nzone = 'dbl.example'\ncheck = 'helo'\n[dns]\ncache_size = 0\n\
         [health]\nenabled = false\nnotify_email = 'ops@example.net'\nnotify_server = '{}'\n\
         [watch]\naddresses = '192.0.2.25'\ndomains = 'Example.net'\ninterval = '100ms'",
        server.address
    );
    let daemon = Daemon::start(&dns, &config);
    let listed = |list, subject| daemon.metric(&format!("own_listed{{list='{list}',subject='{subject}'}}"));
    let after = |answer| {
        dns.set(NAME, answer);
        let asked = || dns.names(dns::A).iter().filter(|name| *name == NAME).count();
        let before = asked();
        wait_until("two more rounds", || asked() > before + 2);
        listed("bl.example", "192.0.2.25")
    };
    assert_eq!(after("127.255.255.254"), Some(0.0));
    dns.set(NAME, "127.0.0.2 txt:you sent spam");
    assert_contains(&server.next_mail(), "The list's reason: you sent spam");
    assert_eq!(after("127.0.0.2"), Some(1.0));
    assert!(daemon.reload());
    assert_eq!([after("servfail"), after("127.255.255.254"), after("127.0.0.2")], [Some(1.0); 3]);
    assert_eq!(daemon.log().matches("our own address or domain is listed").count(), 1);

    dns.set("example.net.dbl.example", "127.0.1.2");
    assert_contains(&server.next_mail(), "example.net is listed by dbl.example");
    assert_eq!([after("nxdomain"), listed("wl.example", "192.0.2.25")], [Some(0.0), None]);
}
