//! The client behind a real relay, and what real MTAs say of a client's name.

use std::{fs, process::Command, thread};

use nix::sched::{CloneFlags, unshare};

use crate::{support::dns::Dns, *};

const CONFIG: &str =
    "[policy]\nreject_threshold = 1\ntrusted_relays = '192.0.2.25'\n[[list]]\nzone = 'bl.example'\n";
const RELAYING: &str = "myhostname = mx2.example.net\ndefer_transports =\nsmtp_bind_address = 192.0.2.25\n";

fn start() -> Daemon {
    Daemon::start(&Dns::start(&[("1.2.0.192.bl.example", "127.0.0.2")]), CONFIG)
}

#[test]
fn the_client_is_found_behind_a_relays_pipe_filter() {
    let daemon = start();
    let primary = postfix(&daemon, "");
    // sendmail(1) hands mail back only to the instance in /etc/postfix, unless root runs it. So the test does that step.
    let spool = lab::folder();
    fs::set_permissions(spool.path(), std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    let piped = spool.path().join("message");
    let relay = Postfix::start_with(
        &format!("{RELAYING}relayhost = [127.0.0.1]:{}", primary.port),
        &format!(
            "inet n - n - - smtpd -o content_filter=filter:\nfilter unix - n n - - pipe user=nobody argv=/usr/bin/tee {}",
            piped.display()
        ),
    );
    smtp::send(relay.port, mail("192.0.2.1")).unwrap();
    relay.settle();
    let mut reinject = Command::new("/usr/sbin/sendmail");
    reinject.arg("-C").arg(relay.folder.path()).args(["-G", "-i", "-f", "a@example.org", "b@example.net"]);
    assert_eq!(support::daemon::run(&mut reinject, &fs::read_to_string(piped).unwrap()).code, 0);

    assert_contains(
        &daemon.logged("verdict="),
        "verdict=quarantine stage=eom client=192.0.2.1 relay=192.0.2.25",
    );
    let held = support::wait_for("the hold", || primary.queued("hold").pop());
    assert_contains(&primary.headers(&held), "from userid");
}

#[test]
fn a_user_who_logs_in_at_the_relay_is_not_held_for_a_listed_home_address() {
    let daemon = start();
    let primary = postfix(&daemon, "");
    let relay = Postfix::start(&format!(
        "{RELAYING}relayhost = [127.0.0.1]:{}\nsmtpd_sasl_auth_enable = yes\nsmtpd_sasl_local_domain = mx.example.net",
        primary.port
    ));
    relay.allow_logins();
    let sendmail = Sendmail::start(lab::sendmail_logins());
    let submit = |port, logs_in: bool| {
        let mut smtp = Smtp::greet(port, mail("192.0.2.1"));
        if logs_in {
            smtp.expect(lab::LOGIN).unwrap();
        }
        smtp.message(mail("")).unwrap()
    };
    for (logs_in, held) in [(true, 0), (false, 2)] {
        submit(relay.port, logs_in);
        relay.settle();
        // Sendmail keeps its mail, so the test passes it on.
        let text = format!(
            "{}\r\nhello\r\n",
            sendmail.headers(&submit(sendmail.port(), logs_in)).replace('\n', "\r\n")
        );
        smtp::send(primary.port, Mail { text: &text, ..mail("192.0.2.25") }).unwrap();
        assert_eq!(primary.queued("hold").len(), held, "{text}");
    }
    assert_contains(&daemon.logged("skipped=\"logged in\""), "client=192.0.2.1 relay=192.0.2.25");
}

/// Gives this thread, and the programs that it starts, `server` as their resolver.
fn resolve_through(server: &str, folder: &std::path::Path) {
    unshare(CloneFlags::CLONE_FS | CloneFlags::CLONE_NEWNS).unwrap();
    let system =
        fs::read_to_string("/etc/nsswitch.conf").unwrap().replace("hosts: files", "hosts: files dns");
    for (name, text) in [
        ("nsswitch.conf", system),
        ("resolv.conf", format!("nameserver {server}\nsearch .\noptions attempts:1 timeout:1\n")),
    ] {
        fs::write(folder.join(name), text).unwrap();
        lab::output(Command::new("mount").arg("--bind").arg(folder.join(name)).arg(format!("/etc/{name}")));
    }
}

#[test]
fn only_a_confirmed_name_is_allowed_and_a_temporary_failure_defers() {
    let dns = Dns::start_on(
        "127.0.53.9:53",
        &[
            ("*.bl.example", "127.0.0.2"),
            ("good.pool.example", "192.0.2.11"),
            ("11.2.0.192.in-addr.arpa", "ptr:good.pool.example"),
            ("12.2.0.192.in-addr.arpa", "ptr:good.pool.example"),
            ("14.2.0.192.in-addr.arpa", "servfail"),
            ("15.2.0.192.in-addr.arpa", "ptr:slow.pool.example"),
            ("slow.pool.example", "timeout"),
        ],
    );
    let daemon = Daemon::unprobed(
        &dns,
        &format!("{CONFIG}[[access]]\nclient_names = '.pool.example'\naction = 'allow'"),
    );
    let folder = lab::folder();
    let test = || {
        resolve_through("127.0.53.9", folder.path());
        let codes = |mta: &dyn Mta| {
            // Confirmed, forged, without a name, and with a failure of the reverse and of the forward look-up.
            [11, 12, 13, 14, 15].map(|host| {
                smtp::send(mta.port(), mail(&format!("192.0.2.{host}")))
                    .map_or_else(|reply| reply[..3].into(), |_| String::from("250"))
            })
        };
        assert_eq!(codes(&postfix(&daemon, "")), ["250", "554", "554", "451", "451"]);
        // Sendmail does not tell the milter that a forward look-up failed only for now.
        assert_eq!(codes(&sendmail(&daemon, "")), ["250", "554", "554", "451", "554"]);
    };
    thread::scope(|scope| scope.spawn(test).join().unwrap());
}
