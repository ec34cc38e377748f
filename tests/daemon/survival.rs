//! The daemon never goes down.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Command, Stdio},
};

use crate::{
    support::{
        daemon::{PROGRAM, Process},
        milter::connect,
    },
    *,
};

fn is_closed(socket: &mut impl Read) -> bool {
    socket
        .read_to_end(&mut Vec::new())
        .err()
        .is_none_or(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
}

#[test]
fn broken_frames_end_only_their_connection_and_do_not_flood_the_log() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), ONE_LIST);
    let mut bystander = daemon.open();
    bystander.greet(mail("192.0.2.1"));
    let hello = b"\0\0\0\x0dO\0\0\0\x06\0\0\x01\xff\0\x1f\xff\xff";
    let broken: [&[&[u8]]; 7] = [
        &[b"GET / HTTP/1.0\r\n\r\n"],
        &[b"\0\0\0\0\0"],
        &[b"\0\0\0\x02Ox"],
        &[hello, b"\xff\xff\xff\xffB"],
        &[hello, b"\0\0\0\x01Z"],
        &[hello, b"\0\0\0\x03Cxx"],
        &[hello, b"\0\0\0\x04Ch\0U", b"\0\0\0\x02Hx"],
    ];
    for frames in broken {
        let mut socket = connect(&daemon.endpoints[0]).unwrap();
        socket.write_all(&frames.concat()).unwrap();
        assert!(is_closed(&mut socket), "{frames:?}");
    }
    connect(&daemon.endpoints[0]).unwrap().write_all(&hello[..9]).unwrap();
    daemon.wait_for_metric("connections_broken_total", 8);
    assert_eq!(bystander.message(mail("")).verdict(), "reject");
    daemon.logged("verdict=");
    assert_eq!(daemon.log().matches("broken milter connection").count(), 1);
}

#[test]
fn idle_peers_are_dropped() {
    let daemon = Daemon::start(&Dns::start(&[]), "[milter]\nidle_timeout = '200ms'");
    let mut silent = connect(&daemon.endpoints[0]).unwrap();
    // On a busy machine, the daemon may drop a peer that has not negotiated yet.
    let mut negotiated =
        support::wait_for("a negotiation", || support::milter::Milter::open(&daemon.endpoints[0]).ok());
    assert!(is_closed(&mut silent));
    assert_eq!(negotiated.read().unwrap_err().kind(), std::io::ErrorKind::UnexpectedEof);
    daemon.wait_for_metric("connections_active", 0);
}

#[test]
fn a_connection_past_max_connections_is_closed_at_once_and_counted() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), &format!("{ONE_LIST}[milter]\nmax_connections = 2"));
    let [first, second] = [daemon.open(), daemon.open()];
    assert!((0..5).all(|_| is_closed(&mut connect(&daemon.endpoints[0]).unwrap())));
    assert_eq!(daemon.metric("connections_refused_total"), Some(5.0));
    assert_eq!([first, second].map(|milter| milter.play(mail("192.0.2.1")).verdict()), ["reject"; 2]);
    daemon.wait_for_metric("connections_active", 0);
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn it_survives_running_out_of_descriptors() {
    let site = Site::new(Dns::start(&[LISTED]).address, ONE_LIST);
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -n 24 && exec \"$@\"", "sh", PROGRAM, "-c"]).arg(site.path("config.toml"));
    let daemon = site.start_with(&mut command);
    let early = daemon.open();
    let crowd: Vec<_> = (0..40).map(|_| connect(&daemon.endpoints[0]).unwrap()).collect();
    daemon.logged("cannot accept a connection");
    assert_eq!(early.play(mail("192.0.2.1")).verdict(), "reject");
    drop(crowd);
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    assert_eq!(daemon.log().matches("cannot accept").count(), 1);
}

#[test]
fn slow_http_clients_lock_no_one_out() {
    let daemon = Daemon::start(&Dns::start(&[LISTED]), ONE_LIST);
    let mut slow: Vec<_> = (0..100).map(|_| TcpStream::connect(&daemon.http).unwrap()).collect();
    slow.iter_mut().for_each(|stream| drop(stream.write_all(b"GET /met")));
    assert_contains(&daemon.request("GET /healthz"), "200 OK");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    assert!(is_closed(&mut slow[0]));
}

#[test]
fn a_blocked_log_reader_stalls_neither_mail_nor_the_exit() {
    let site = Site::new(Dns::start(&[LISTED]).address, ONE_LIST);
    let mut process = Process::spawn(site.command().stderr(Stdio::piped()));
    let mut log = BufReader::new(process.0.stderr.take().unwrap()).lines();
    let started = log.find(|line| line.as_ref().unwrap().contains("started")).unwrap().unwrap();
    let mut daemon = Daemon::new(process, site, &started);
    let long = "\"".repeat(255);
    let (mut milter, noisy) =
        (daemon.open(), Mail { helo: &long, from: &long, user: &long, ..mail("192.0.2.1") });
    milter.greet(noisy);
    wait_until("the log's backlog to overflow", || {
        (0..500).for_each(|_| assert_eq!(milter.message(noisy).verdict(), "continue"));
        daemon.metric("log_lines_dropped_total") > Some(0.0)
    });
    drop(milter);
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
    daemon.process.signal(nix::sys::signal::Signal::SIGTERM);
    assert_eq!(daemon.process.exit_code(), Some(0));
}

#[test]
fn repeated_dns_errors_are_logged_once() {
    let daemon = Site::offline(ONE_LIST).start();
    (1..=20).for_each(|host| assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "continue"));
    daemon.logged("192.0.2.20");
    assert_eq!(daemon.log().matches("look-up failed").count(), 1);
}

#[test]
fn an_oversized_configuration_is_rejected() {
    assert_contains(
        &Site::offline(&"#".repeat(17 << 20)).run("validate").stderr,
        "larger than the limit of 16 MiB",
    );
}

#[test]
fn reloads_and_dns_faults_cause_no_wrong_rejection_and_lose_no_verdict() {
    let summary = support::soak::run(4000);
    assert!(summary.faults > 0 && summary.verdicts["reject"] > 0);
}
