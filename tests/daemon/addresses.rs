//! Paths that are more than an address, from an MTA that does not say how it reads them.

use crate::*;

const RULES: &str = "[[list]]\nzone = 'dbl.example'\ncheck = 'sender_domain'\n\
    [[access]]\nsenders = 'joe@good.example'\naction = 'allow'\n[[class]]\nrecipients = 'postmaster@'\nexempt = true";

fn start() -> Daemon {
    let dns = Dns::start(&[LISTED, ("spam.example.dbl.example", "127.0.0.2")]);
    Daemon::start(&dns, &format!("{ONE_LIST}{RULES}"))
}

#[test]
fn only_a_certain_address_earns_an_exemption() {
    let daemon = start();
    for (from, to, verdict) in [
        ("a@example.org", "postmaster+<bob@example.net>", "reject"),
        ("a@example.org", "postmaster+bob%example.net@mx.example.net", "reject"),
        ("a@example.org", "<postmaster@example.net>bob@example.net", "reject"),
        ("a@example.org", "Us <postmaster@example.net(x)>", "continue"),
        ("Joe <joe@good.example>", "b@example.net", "continue"),
        ("joe+a%spam.example@good.example", "b@example.net", "reject"),
    ] {
        assert_eq!(
            daemon.send(Mail { from, to: &[to], ..mail("192.0.2.1") }).verdict(),
            verdict,
            "{from} {to}"
        );
    }
}

#[test]
fn no_spelling_hides_a_sender_from_the_lists() {
    let daemon = start();
    for from in [
        "a@spam.example(x)",
        "Al <a@spam.example>",
        "spam.example!a",
        "a@spam.example;",
        "a@\"spam\".example",
    ] {
        assert_eq!(daemon.send(Mail { from, ..mail("192.0.2.2") }).verdict(), "reject", "{from}");
    }
    let shown =
        daemon.site.run("check 192.0.2.1 --from Al<a@spam.example(x)> --rcpt example.net!postmaster").stdout;
    assert_contains(&shown, "Sender:  a@spam.example\n");
    assert_contains(&shown, "postmaster@example.net (ambiguous address: no exemption)");
}
