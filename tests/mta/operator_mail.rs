//! Mail to a bare `postmaster`, through each kind of site.

use crate::{
    lab::filters::Store,
    support::{dns::Dns, wait_for},
    *,
};

const CONFIG: &str =
    "[policy]\nquarantine_digest = 'postmaster'\ndigest_interval = '100ms'\n[[list]]\nzone = 'bl.example'\n";

fn start_daemon() -> Daemon {
    let dns = Dns::start(&[("2.0.0.127.bl.example", "127.0.0.2"), ("1.2.0.192.bl.example", "127.0.0.2")]);
    Daemon::start(&dns, &format!("{CONFIG}[milter]\nlisten = 'inet:127.0.0.1:{}'", lab::port()))
}

/// Holds a message, which the next digest reports to the MTA itself. Returns the queue id.
fn hold_one(daemon: &Daemon, mta: &dyn Mta) -> String {
    let tables = format!(
        "[milter]\nlisten = '{}'\n[health]\nnotify_server = '127.0.0.1:{}'",
        daemon.endpoints[0],
        mta.port()
    );
    daemon.site.configure(&format!("{CONFIG}{tables}"));
    assert!(daemon.reload());
    let id = smtp::send(mta.port(), mail("192.0.2.1")).unwrap();
    daemon.logged("mailed the quarantine digest");
    id
}

fn next_deliveries(store: &Store) -> Vec<String> {
    wait_for("a delivery", || Some(store.take()).filter(|deliveries| !deliveries.is_empty()))
}

fn has_postmaster_finding(daemon: &Daemon, postfix: &Postfix) -> bool {
    let doctor = daemon.site.run(&format!("doctor --postfix {}", postfix.folder.path().display()));
    doctor.stdout.contains("(postmaster)")
}

#[test]
fn a_postfix_with_only_virtual_domains_delivers_it_or_doctor_warns() {
    for (layout, arrives) in [
        ("myorigin = example.net", true),
        ("myorigin = example.net\nvirtual_mailbox_domains = inline:{ example.net=1 }", true),
        ("virtual_alias_maps = inline:{ postmaster=b@example.net }", true),
        ("", false),
        // The test's store takes any recipient, so this needs Postfix's own delivery.
        (
            "myorigin = example.net\nvirtual_alias_maps =\nvirtual_transport = virtual\nvirtual_mailbox_base = /var/mail",
            false,
        ),
        ("mydestination = $myhostname\nlocal_transport = error:local delivery is off", false),
    ] {
        let (daemon, store) = (start_daemon(), Store::start());
        let postfix = postfix(
            &daemon,
            &format!(
                "mydestination =\nrelay_domains =\ndefer_transports =\ndefault_transport = error:no route\n\
                 virtual_mailbox_domains = example.net\nvirtual_mailbox_maps = inline:{{ b@example.net=b }}\n\
                 virtual_alias_maps = inline:{{ postmaster@example.net=b@example.net }}\n\
                 virtual_transport = smtp:[127.0.0.1]:{}\n\
                 smtpd_recipient_restrictions = reject_non_fqdn_sender, reject_non_fqdn_recipient\n{layout}",
                store.port
            ),
        );
        assert_eq!(has_postmaster_finding(&daemon, &postfix), !arrives, "{layout}");
        hold_one(&daemon, &postfix);
        if arrives {
            assert_eq!(next_deliveries(&store), ["b@example.net []"]);
        } else {
            support::wait_until("the bounce", || postfix.log().contains("status=bounced"));
            daemon.site.configure(&CONFIG.replace("'postmaster'", "'postmaster@example.net'"));
            assert!(!has_postmaster_finding(&daemon, &postfix));
        }
    }
}

#[test]
fn sendmail_takes_it_for_its_own_postmaster_and_its_command_delivers_the_held_message() {
    let (daemon, store) = (start_daemon(), Store::start());
    let sendmail = sendmail(
        &daemon,
        &format!(
            "define(`SMART_HOST', `relay:[127.0.0.1]')define(`RELAY_MAILER_ARGS', `TCP $h {}')\n\
             define(`confMIN_QUEUE_AGE', `30m')MODIFY_MAILER_FLAGS(`LOCAL', `-w')",
            store.port
        ),
    );
    let id = hold_one(&daemon, &sendmail);
    let line = wait_for("the digest", || {
        sendmail.log().lines().find(|line| line.contains("to=<postmaster>")).map(String::from)
    });
    assert_contains(&line, "mailer=local");

    assert_eq!(store.take(), [""; 0]);
    sendmail.shell(&Sendmail::release_command(&id));
    assert_eq!(next_deliveries(&store), ["b@example.net []"]);
}
