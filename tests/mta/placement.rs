//! The daemon in a real mail system: behind a backup MX, around filters, and with mail on hold.

use std::{fs, process::Command};

use crate::{lab::nameservers::Unbound, support::wait_for, *};

const LISTED: &str = "192.0.2.1";
const CLEAN: &str = "192.0.2.2";

fn lists() -> Rbldnsd {
    Rbldnsd::start(&[("bl.example", "ip4set", "127.0.0.2\n192.0.2.1\n192.0.2.25")])
}

/// The id under which `postfix` has queued the one message of this sender, at the last.
fn last_id(postfix: &Postfix, sender: &str, count: usize) -> String {
    wait_for("the message", || {
        let log = postfix.log();
        let lines: Vec<_> = log.lines().filter(|line| line.contains(&format!(": from=<{sender}>"))).collect();
        Some(lines.get(count - 1)?.split(": ").nth(1)?.into())
    })
}

#[test]
fn behind_a_backup_mx_the_sender_is_judged_and_nothing_bounces() {
    let lists = lists();
    let config =
        "[policy]\nreject_threshold = 1\ntrusted_relays = '192.0.2.25'\n[[list]]\nzone = 'bl.example'";
    let daemon = Site::new(lists.address, config).start();
    with_both(&daemon, |primary| {
        let backup = Postfix::start(&format!(
            "myhostname = mx2.example.net\ndefer_transports =\nrelayhost = [127.0.0.1]:{}\nsmtp_bind_address = 192.0.2.25",
            primary.port()
        ));
        let forged = "Received: from a.example (a.example [192.0.2.2]) by b.example\r\n\r\nhello\r\n";
        for (client, held) in [(LISTED, true), (CLEAN, false)] {
            let first_id = smtp::send(backup.port, Mail { text: forged, ..mail(client) }).unwrap();
            let delivery = wait_for("the delivery", || {
                backup.log().lines().find(|line| line.contains(&format!("{first_id}: to="))).map(String::from)
            });
            let reply = delivery.split_once("status=sent (250 2.0.0 ").expect(&delivery).1;
            let id = reply.trim_start_matches("Ok: queued as ").split([' ', ')']).next().unwrap();
            assert_eq!(primary.is_held(id), held);
            assert_contains(
                &daemon.logged(&format!("queue_id=\"{id}\"")),
                &format!("client={client} relay=192.0.2.25"),
            );
        }
    });
}

#[test]
fn the_mark_survives_a_content_filters_loop() {
    let lists = lists();
    let daemon =
        Site::new(lists.address, "[policy]\nquarantine_action = 'header'\n[[list]]\nzone = 'bl.example'")
            .start();
    let back = lab::port();
    let filter = Postfix::start(&format!(
        "myhostname = filter.example.net\ndefer_transports =\nrelayhost = [127.0.0.1]:{back}"
    ));
    let postfix = Postfix::start_with(
        &format!(
            "smtpd_milters = {}\ncontent_filter = smtp:[127.0.0.1]:{}",
            daemon.endpoints[0], filter.port
        ),
        &format!("inet n - n - - smtpd\n127.0.0.1:{back} inet n - n - - smtpd -o content_filter="),
    );
    smtp::send(postfix.port, mail(LISTED)).unwrap();
    let headers = postfix.headers(&last_id(&postfix, "a@example.org", 2));
    assert_contains(&headers, "filter.example.net");
    assert_eq!(
        headers.lines().filter(|line| line.starts_with("X-DNSBL")).collect::<Vec<_>>(),
        ["X-DNSBL: quarantine; score=1; hits=bl.example"]
    );
    assert_contains(&daemon.logged("client=127.0.0.1"), "skipped=\"private client\"");
}

#[test]
fn a_quarantine_that_a_proxy_filter_ignores_is_logged() {
    let lists = lists();
    let daemon = Site::new(lists.address, "[[list]]\nzone = 'bl.example'").start();
    let filter = Postfix::start("");
    let postfix = postfix(&daemon, &format!("smtpd_proxy_filter = 127.0.0.1:{}", filter.port));
    assert!(!filter.is_held(&smtp::send(postfix.port, mail(LISTED)).unwrap()));
    assert_contains(&daemon.logged("ended before its verdict"), "due=quarantine client=192.0.2.1");
}

/// The manual's command that deletes old held mail.
fn expiry_command() -> &'static str {
    include_str!("../../docs/how-to.md").lines().find(|line| line.contains("postsuper -d - hold")).unwrap()
}

#[test]
fn held_mail_is_reported_explained_released_and_expired() {
    let lists = lists();
    let config = |server: u16| {
        format!(
            "[policy]\nquarantine_digest = 'ops@example.net'\n[[list]]\nzone = 'bl.example'\n[health]\nnotify_server = '127.0.0.1:{server}'"
        )
    };
    let mut daemon = Site::new(lists.address, &config(1)).start();
    let postfix = postfix(&daemon, "");
    daemon.site.configure(&config(postfix.port));
    assert!(daemon.reload());
    let text = "Subject: x\r\n\r\n*** HEADER EXTRACTED x ***\r\nsender: z@example.org\r\n";
    let [fresh, old, older] =
        [(); 3].map(|()| smtp::send(postfix.port, Mail { text, ..mail(LISTED) }).unwrap());

    daemon.site.write("queued", postfix.postcat("-q", &fresh));
    let output = daemon.site.run("check 192.0.2.1 --message queued");
    ["Sender:  a@example.org", "b@example.net", "Verdict: quarantine"]
        .iter()
        .for_each(|part| assert_contains(&output.stdout, part));

    // The milter fails closed here, so the digest has to leave while the daemon still answers.
    daemon.process.signal(nix::sys::signal::Signal::SIGTERM);
    assert_eq!(daemon.process.exit_code(), Some(0));
    let digest = postfix.postcat("-bq", &last_id(&postfix, "dnsbl-milter@mx.example.net", 1));
    [&fresh, &old, "b@example.net", "bl.example"].iter().for_each(|part| assert_contains(&digest, part));

    for (id, age) in [(&old, "-8 days"), (&older, "-31 days")] {
        lab::output(
            Command::new("touch").args(["-d", age]).arg(postfix.folder.path().join("queue/hold").join(id)),
        );
    }
    postfix.shell(expiry_command());
    assert!(postfix.is_held(&old) && !postfix.is_held(&older));
    postfix.release(&old);
    assert_eq!(postfix.queued("hold"), [fresh]);
}

#[test]
fn the_unbound_snippet_serves_a_list() {
    let lists =
        Rbldnsd::start(&[("dbl.spamhaus.org", "dnset", "dbltest.com :127.0.1.2\nspam.example :127.0.1.2")]);
    let snippet =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/unbound/dnsbl-milter.conf"))
            .unwrap();
    // The lab has set the interface, and the snippet has to undo a strict setting that came before it.
    let settings = format!("qname-minimisation-strict: yes\n{}", snippet.replace("interface: 127.0.0.1", ""));
    let unbound = Unbound::start("dbl.spamhaus.org", lists.address, &settings);
    let site = Site::new(unbound.address, "[[list]]\npreset = 'spamhaus-dbl'");
    assert_contains(&site.run("probe").stdout, "healthy");
    assert_eq!(site.run("check 192.0.2.1 --from a@spam.example").code, 3);
}
