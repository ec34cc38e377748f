//! Reloading, stopping, and starting again.

use nix::sys::signal::Signal;

use crate::*;

#[test]
fn a_reload_drops_no_connection_and_keeps_cache_and_health() {
    let dns =
        Dns::start(&[LISTED, ("2.0.0.127.bl.example", "127.0.0.2"), ("!wildcard.example", "127.0.0.2")]);
    let config = format!("{ONE_LIST}[[list]]\nzone = 'wildcard.example'\n[health]\nverify_age = '1h'\n");
    let daemon = Daemon::start(&dns, &format!("{config}[[list]]\nzone = 'gone.example'"));
    ["list is healthy", "list is suspended", "list is unverified"]
        .iter()
        .for_each(|change| drop(daemon.logged(change)));
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    let mut open = daemon.open();
    open.greet(mail("192.0.2.1"));
    let asked = || dns.names(dns::A).iter().filter(|name| name.ends_with("bl.example")).count();
    let before = asked();

    daemon.site.configure(&config.replace("reject_threshold", "quarantine_threshold"));
    assert!(daemon.reload());
    assert_eq!([open.message(mail("")).verdict(), daemon.verdict("192.0.2.1")], ["reject", "quarantine"]);
    assert_eq!(asked(), before);
    assert_eq!(
        ["wildcard", "bl", "gone"].map(|list| daemon.metric(&format!("list_up{{list='{list}.example'}}"))),
        [Some(0.0), Some(1.0), None]
    );
}

#[test]
fn a_bad_file_keeps_the_old_configuration() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), ONE_LIST);
    daemon.site.configure("[policy]\nreject_threshold = -1");
    assert!(!daemon.reload());
    daemon.logged("config.toml:2: reject_threshold = -1");
    std::fs::remove_file(daemon.site.path("config.toml")).unwrap();
    assert!(!daemon.reload());
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn a_key_that_needs_a_restart_is_named_and_the_rest_applies() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), "");
    daemon.site.configure(&format!("{ONE_LIST}[milter]\nlisten = 'unix:other.sock'\n[log]\nlevel = 'warn'"));
    assert!(daemon.reload());
    assert_contains(&daemon.logged("needs a restart"), "milter.listen");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    daemon.site.configure("[log]\nlevel = 'info'");
    assert!(daemon.reload());
    daemon.logged("reloaded");
    assert_lacks(&daemon.log(), "verdict=");
}

fn with_a_message_in_flight(keys: &str) -> (Daemon, Milter) {
    let daemon = Daemon::start(
        &Dns::start(&[LISTED]),
        &format!("[[list]]\nzone = 'bl.example'\n[milter]\nlisten = 'unix:m.sock'\n{keys}"),
    );
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    assert_eq!(milter.mail_from(mail("")), Answer::Continue);
    daemon.process.signal(Signal::SIGTERM);
    wait_until("the socket to go", || !daemon.site.path("m.sock").exists());
    (daemon, milter)
}

#[test]
fn a_stop_lets_messages_in_flight_finish() {
    let (mut daemon, mut milter) = with_a_message_in_flight("drain_timeout = '1h'");
    assert_eq!(milter.finish(Answer::Continue, mail("")).verdict(), "quarantine");
    assert_eq!(daemon.process.exit_code(), Some(0), "the idle connection does not hold it up");
    assert_contains(&daemon.log(), "verdict=quarantine");
}

#[test]
fn a_stop_waits_only_up_to_its_limit_or_a_second_signal() {
    let (mut daemon, _milter) = with_a_message_in_flight("drain_timeout = '200ms'");
    assert_eq!(daemon.process.exit_code(), Some(0));
    assert_contains(&daemon.log(), "unfinished messages");
    let (mut daemon, _milter) = with_a_message_in_flight("drain_timeout = '1h'");
    daemon.process.signal(Signal::SIGINT);
    assert_eq!(daemon.process.exit_code(), Some(0));
}

#[test]
fn a_stale_socket_is_replaced_but_not_a_live_one_or_a_file() {
    let daemon =
        Daemon::start(&Dns::start(&[LISTED]), &format!("{ONE_LIST}[milter]\nlisten = 'unix:m.sock'"));
    assert_contains(&daemon.site.run("").stderr, "m.sock: Address already in use");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    let Daemon { process, site, .. } = daemon;
    drop(process);
    assert!(site.path("m.sock").exists());
    assert_eq!(site.start().verdict("192.0.2.1"), "reject");

    let site = Site::offline("[milter]\nlisten = 'unix:config.toml'");
    assert_contains(&site.run("").stderr, "it exists and is not a socket");
    assert!(site.path("config.toml").is_file());
}
