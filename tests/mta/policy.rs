//! Classes, logins, signatures and the header, through real MTAs.

use std::process::Command;

use crate::{
    support::{
        assert_lacks,
        daemon::{Process, run},
        dns::Dns,
        signed,
    },
    *,
};

const ONE_LIST: &str = "[policy]\nreject_threshold = 1\n[[list]]\nzone = 'bl.example'\n";

fn everyone_listed() -> Dns {
    Dns::start(&[("*.192.bl.example", "127.0.0.2")])
}

#[test]
fn each_recipient_gets_the_answer_of_its_class() {
    let daemon = Daemon::start(
        &everyone_listed(),
        &format!(
            "{ONE_LIST}message = 'not for $recipient'\n[[class]]\nrecipients = 'postmaster@'\nexempt = true"
        ),
    );
    with_both(&daemon, |mta| {
        let mut smtp = Smtp::greet(mta.port(), mail("192.0.2.1"));
        smtp.expect("MAIL FROM:<a@example.org>").unwrap();
        assert_eq!(smtp.say("RCPT TO:<b@example.net>"), "554 5.7.1 not for b@example.net");
        smtp.expect("RCPT TO:<postmaster@example.net>").unwrap();
        assert!(smtp.expect("RCPT TO:<c@example.net>").is_err());
        assert!(!mta.is_held(&smtp.data(mail("").text).unwrap()));
    });
}

#[test]
fn a_real_login_changes_which_lists_apply() {
    let dns = Dns::start(&[("1.2.0.192.bl.example", "127.0.0.2"), ("2.2.0.192.auth.example", "127.0.0.2")]);
    let daemon = Daemon::start(
        &dns,
        &format!("{ONE_LIST}[[list]]\nzone = 'auth.example'\napplies_to = 'authenticated'"),
    );
    let postfix = postfix(&daemon, "smtpd_sasl_auth_enable = yes");
    postfix.allow_logins();
    let sendmail = sendmail(&daemon, lab::sendmail_logins());
    for port in [postfix.port, sendmail.port()] {
        let accepted = |client, login: bool| {
            let mut smtp = Smtp::greet(port, mail(client));
            if login {
                smtp.expect(lab::LOGIN).unwrap();
            }
            smtp.message(mail("")).is_ok()
        };
        assert_eq!([accepted("192.0.2.1", false), accepted("192.0.2.1", true)], [false, true]);
        assert_eq!([accepted("192.0.2.2", false), accepted("192.0.2.2", true)], [true, false]);
    }
    daemon.logged("user=\"alice");
}

#[test]
fn a_signed_message_verifies_as_the_mta_hands_it_over() {
    let dns = Dns::start(&[("*.192.bl.example", "127.0.0.2"), ("signer.example.wl.example", "127.0.0.2")]);
    signed::publish_keys(&dns);
    let config = ONE_LIST.replace("[[list]]", "add_header = true\n[[list]]")
        + "[[list]]\nzone = 'wl.example'\ncheck = 'dkim_domain'\nscore = -1";
    with_both(&Daemon::start(&dns, &config), |mta| {
        for text in [signed::rsa(), signed::ed25519()] {
            let id = smtp::send(mta.port(), Mail { text: &text, ..mail("192.0.2.1") }).unwrap();
            assert_contains(&mta.headers(&id), "\nX-DNSBL: continue; score=0; hits=bl.example,wl.example\n");
            let forged = text.replace("is signed", "is forged");
            assert_contains(
                &smtp::send(mta.port(), Mail { text: &forged, ..mail("192.0.2.1") }).unwrap_err(),
                "554 5.7.1",
            );
        }
    });
}

#[test]
fn the_header_replaces_forged_copies() {
    let daemon =
        Daemon::start(&everyone_listed(), "[policy]\nquarantine_action = 'header'\nsites = 'bl.example'");
    with_both(&daemon, |mta| {
        let text = "X-DNSBL: forged 1\r\nSubject: hello\r\nx-dnsbl: forged 2\r\nX-DNSBL : forged\r\n 3\r\n\r\nhello\r\n";
        let id = smtp::send(mta.port(), Mail { text, ..mail("192.0.2.1") }).unwrap();
        assert_contains(&mta.headers(&id), "\nX-DNSBL: quarantine; score=1; hits=bl.example\n");
        assert_lacks(&mta.headers(&id), "forged");
        assert!(!mta.is_held(&id));
    });
}

#[test]
fn client_names_relays_and_a_large_body_arrive() {
    let dns = Dns::start(&[("*.bad.example.bl.example", "127.0.0.2"), ("9.2.0.192.bl.example", "127.0.0.2")]);
    for subject in ["client_name", "client_ptr"] {
        with_both(
            &Daemon::start(
                &dns,
                &format!("{ONE_LIST}check = ['{subject}', 'received_ip', 'message_address']"),
            ),
            |mta| {
                let send = |mail| smtp::send(mta.port(), mail);
                assert_contains(&send(mail("192.0.2.7")).unwrap_err(), "host.bad.example blocked");
                // The Received header that this very MTA writes, for a client that hides behind a literal.
                let first_hop =
                    mta.headers(&send(Mail { helo: "[192.0.2.8]", ..mail("192.0.2.9") }).unwrap());
                let relayed = format!("{}\r\nhello\r\n", first_hop.replace('\n', "\r\n"));
                assert_contains(
                    &send(Mail { text: &relayed, ..mail("192.0.2.1") }).unwrap_err(),
                    "192.0.2.9 blocked",
                );
                let large = format!(
                    "Subject: x\r\n\r\nto crook@bad.example\r\n{}",
                    "filler filler filler\r\n".repeat(100_000)
                );
                assert_contains(
                    &send(Mail { text: &large, ..mail("192.0.2.1") }).unwrap_err(),
                    "crook@bad.example blocked",
                );
            },
        );
    }
}

#[test]
fn an_https_url_needs_a_trusted_certificate() {
    let port = lab::port();
    let site = Site::offline(&format!(
        "[[access]]\nclients_from = 'https://localhost:{port}/table'\naction = 'reject'"
    ));
    let openssl = |arguments: &str| {
        let mut command = Command::new("openssl");
        command.current_dir(site.folder.path()).args(arguments.split(' '));
        command
    };
    let extensions = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
    lab::output(&mut openssl(&format!(
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost {extensions} -keyout key -out cert"
    )));
    site.write("table", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n192.0.2.1");
    let _server = Process::spawn(&mut openssl(&format!(
        "s_server -quiet -HTTP -accept 127.0.0.1:{port} -key key -cert cert"
    )));
    lab::wait_for_port(port);
    assert_contains(&site.run("check 192.0.2.1").stderr, "certificate");
    assert_eq!(
        run(site.command().env("SSL_CERT_FILE", site.path("cert")).args(["check", "192.0.2.1"]), "").code,
        4
    );
}
