//! What the daemon remembers over a kill.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::*;

const STATE: &str = "[feeds]\ndirectory = 'state'\n";
const POINT: (&str, &str) = ("2.0.0.127.bl.example", "127.0.0.2");

fn wait_until_saved(daemon: &Daemon, is_saved: impl Fn(&serde_json::Value) -> bool) {
    let read = || serde_json::from_slice(&fs::read(daemon.site.path("state/state.json")).ok()?).ok();
    wait_until("the state file", || read().is_some_and(|state| is_saved(&state)));
}

#[test]
fn a_suspension_after_a_wildcard_holds_for_a_new_daemon_check_and_doctor() {
    let dns = Dns::start(&[("!bl.example", "127.0.0.2")]);
    let config =
        format!("{STATE}[policy]\nreject_threshold = 1\n[[list]]\nzone = '$key.bl.example'\nkey = 's3cret'");
    let daemon = Daemon::start(&dns, &config);
    wait_until_saved(&daemon, |state| state["lists"][0]["suspended_since"].is_object());
    dns.remove("!bl.example");
    ["2.0.0.127", "9.2.0.192"]
        .iter()
        .for_each(|name| dns.set(&format!("{name}.s3cret.bl.example"), "127.0.0.2"));

    // Neither a new test point nor a time without the list makes the resolver forget.
    for keys in ["enabled = false", "probe_clean = '127.0.0.9'"] {
        daemon.site.configure(&config.replace("[health]", keys));
        assert!(daemon.reload());
        assert_eq!(daemon.verdict("192.0.2.9"), "continue");
    }
    let daemon = daemon.restart();
    daemon.logged("may still have those answers");
    assert_eq!((daemon.verdict("192.0.2.9"), daemon.site.run("check 192.0.2.9").code), ("continue", 0));
    daemon.site.write("sendmail.cf", "");
    assert_contains(&daemon.site.run("doctor --sendmail sendmail.cf").stdout, "may still have those answers");
    let path = daemon.site.path("state/state.json");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    assert_lacks(&fs::read_to_string(&path).unwrap(), "s3cret");
}

#[test]
fn an_allow_list_keeps_its_grace_and_returns_when_it_works() {
    let dns = Dns::start(&[POINT, LISTED, ("2.0.0.127.wl.example", "127.0.0.2")]);
    let config = format!("{STATE}{ONE_LIST}[[list]]\nzone = 'wl.example'\nscore = -5");
    let daemon = Daemon::start(&dns, &config);
    wait_until_saved(&daemon, |state| state["lists"][1]["has_worked"] == true);
    dns.set("!wl.example", "127.255.255.254");
    let daemon = daemon.restart();
    wait_until_saved(&daemon, |state| state["lists"][1]["suspended_since"].is_object());
    assert_eq!((daemon.verdict("192.0.2.1"), daemon.site.run("check 192.0.2.1").code), ("tempfail", 5));

    drop(daemon.process);
    dns.remove("!wl.example");
    assert_eq!(daemon.site.run("check 192.0.2.1").code, 4);
    daemon.site.start().wait_for_metric("list_verified{list='wl.example'}", 1);
}

#[test]
fn the_digest_keeps_its_rows_and_a_listing_is_mailed_once_there_is_a_recipient() {
    let server = MailServer::start();
    let config = |keys: &str| {
        format!(
            "{STATE}[policy]\nquarantine_digest = 'ops@example.net'\n[[list]]\nzone = 'bl.example'\n\
             [watch]\naddresses = '192.0.2.1'\n[health]\nenabled = false\nnotify_server = '{}'\n{keys}",
            server.address
        )
    };
    let daemon = Daemon::start(&Dns::start(&[LISTED]), &config(""));
    daemon.logged("our own address or domain is listed");
    daemon.site.configure(&config("notify_email = 'ops@example.net'"));
    assert!(daemon.reload());
    assert_contains(&server.next_mail(), "192.0.2.1 is listed by bl.example");
    daemon.logged("told the operator");
    assert_eq!(daemon.verdict("192.0.2.1"), "quarantine");
    wait_until_saved(&daemon, |state| state["notices"]["digest"]["count"] == 1);

    let daemon = daemon.restart();
    daemon.logged("our own address or domain is listed");
    daemon.process.signal(nix::sys::signal::Signal::SIGTERM);
    assert_contains(&server.next_mail(), "Client:  192.0.2.1");
}

#[test]
fn a_damaged_state_file_is_a_warning() {
    for (content, cause) in
        [("{\"vers", "it is damaged"), ("", "it is damaged"), ("{\"version\": 9}", "version 9")]
    {
        let site = Site::new(Dns::start(&[POINT, LISTED]).address, &format!("{STATE}{ONE_LIST}"));
        assert_eq!(site.write("state/state.json", content).run("check 192.0.2.1").code, 4);
        let daemon = site.start();
        assert_contains(&daemon.logged("state.json cannot be used"), cause);
        assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    }
}
