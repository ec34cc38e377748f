//! A resolver that is down, slow, truncating or lying.

use std::{collections::HashSet, net::UdpSocket};

use crate::*;

/// A failed look-up shows as tempfail.
fn strict(dns_keys: &str) -> String {
    format!("{ONE_LIST}on_error = 'tempfail'\n[dns]\n{dns_keys}")
}

#[test]
fn only_the_answer_to_the_question_is_believed() {
    let dns = Dns::start(&[]);
    let daemon = Daemon::start(&dns, &strict("timeout = '700ms'"));
    let cases = [
        ("garbage", "reject"),
        ("truncate", "reject"),
        ("wrong-id", "tempfail"),
        ("wrong-question", "tempfail"),
        ("wrong-owner", "tempfail"),
        ("refused", "tempfail"),
        ("timeout", "tempfail"),
    ];
    for (host, (quirk, verdict)) in (1..).zip(cases) {
        dns.set(&format!("{host}.2.0.192.bl.example"), &format!("127.0.0.2 {quirk}"));
        assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), verdict, "{quirk}");
    }
    assert_eq!(daemon.metric("lookups_total{list='bl.example',result='timeout'}"), Some(3.0));
}

#[test]
fn an_answer_from_another_address_is_ignored() {
    let [server, stranger] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let daemon = Site::unprobed(server.local_addr().unwrap(), &strict("timeout = '60s'")).start();
    let (mut milter, mut packet) = (daemon.open(), [0; 512]);
    milter.greet(mail("192.0.2.1"));
    let (length, peer) = server.recv_from(&mut packet).unwrap();
    let reply = |code, answers: &[u8]| {
        [&packet[..2], &[0x81, code, 0, 1, 0, u8::from(code == 0)], &packet[8..length], answers].concat()
    };
    stranger.send_to(&reply(0, &[0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 127, 0, 0, 2]), peer).unwrap();
    server.send_to(&reply(3, &[]), peer).unwrap();
    assert_eq!(milter.message(mail("")).verdict(), "continue");
}

#[test]
fn a_lost_query_is_repeated_and_a_slow_answer_still_counts() {
    for lost in [true, false] {
        let dns = Dns::start(&[(LISTED.0, if lost { "timeout" } else { LISTED.1 })]);
        dns.hold("example");
        let daemon = Daemon::unprobed(&dns, &strict(""));
        let mut milter = daemon.open();
        milter.greet(mail("192.0.2.1"));
        wait_until("the query", || dns.count("") == 1);
        dns.set(LISTED.0, if lost { LISTED.1 } else { "timeout" });
        wait_until("the retry", || dns.count("") >= 2);
        dns.release();
        assert_eq!(milter.message(mail("")).verdict(), "reject");
    }
}

#[test]
fn the_second_server_takes_over_from_a_dead_first() {
    let (silent, failing) = (Dns::start(&[("!example", "timeout")]), Dns::start(&[("!example", "servfail")]));
    for first in [silent.address, failing.address, ([127, 0, 0, 1], 1).into()] {
        let second = Dns::start(&[("*.bl.example", "127.0.0.2")]);
        let daemon =
            Daemon::unprobed(&second, &strict(&format!("servers = ['{first}', '{}']", second.address)));
        (1..4).for_each(|host| assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "reject"));
    }
    assert_eq!(silent.count(""), 1, "a silent server is passed over afterwards");
}

fn two_servers(first: &Dns, second: &Dns, keys: &str) -> Daemon {
    Daemon::start(first, &strict(&format!("servers = ['{}', '{}']\n{keys}", first.address, second.address)))
}

#[test]
fn one_slow_name_moves_nothing_to_the_second_server() {
    let first = Dns::start(&[LISTED]);
    let second = Dns::start(&[("!example", "127.255.255.254")]);
    let daemon = two_servers(&first, &second, "timeout = '6s'");
    first.hold(LISTED.0);
    let mut milter = daemon.open();
    milter.greet(mail("192.0.2.1"));
    wait_until("the retry", || first.count(LISTED.0) == 2);
    first.release();
    assert_eq!([milter.message(mail("")).verdict(), daemon.verdict("192.0.2.2")], ["reject", "continue"]);
    assert!(second.asked().is_empty());
}

#[test]
fn a_fallbacks_refusal_is_named_and_ends_with_the_first_servers_return() {
    let first = Dns::start(&[LISTED, ("2.0.0.127.bl.example", "127.0.0.2"), ("!example", "timeout")]);
    let second = Dns::start(&[("!example", "127.255.255.254")]);
    let daemon = two_servers(&first, &second, "");
    let line = daemon.logged("list is suspended");
    assert_contains(&line, &format!("fallback server {}", second.address));
    assert_contains(&line, "fix the first name server");
    assert_eq!(daemon.verdict("192.0.2.1"), "tempfail");
    first.remove("!example");
    daemon.logged("the name server answers again");
    daemon.logged("list is back in use");
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn a_refusal_is_no_reason_to_ask_another_server() {
    let first = Dns::start(&[("!example", "127.255.255.254")]);
    let second = Dns::start(&[LISTED]);
    assert_eq!(two_servers(&first, &second, "").verdict("192.0.2.1"), "tempfail");
    assert!(second.asked().is_empty());
}

#[test]
fn the_second_server_is_left_alone_while_the_first_answers_and_ids_are_random() {
    let (first, second) = (Dns::start(&[]), Dns::start(&[]));
    let daemon = Daemon::start(
        &first,
        &strict(&format!("timeout = '60s'\nservers = ['{}', '{}']", first.address, second.address)),
    );
    (0..20).for_each(|host| assert_eq!(daemon.verdict(&format!("192.0.2.{host}")), "continue"));
    let steps: HashSet<_> =
        first.asked().windows(2).map(|pair| pair[1].id.wrapping_sub(pair[0].id)).collect();
    assert!(steps.len() > 15 && second.asked().is_empty());
}

#[test]
fn a_resolver_that_comes_back_is_used_again() {
    // On an address of its own, so that no other test takes the port meanwhile.
    let address = UdpSocket::bind("127.0.0.99:0")
        .or_else(|_| UdpSocket::bind("127.0.0.1:0"))
        .unwrap()
        .local_addr()
        .unwrap();
    let daemon = Site::new(address, &strict("")).start();
    assert_eq!(daemon.verdict("192.0.2.1"), "tempfail");
    let _dns = Dns::start_on(&address.to_string(), &[LISTED]);
    assert_eq!(daemon.verdict("192.0.2.1"), "reject");
}

#[test]
fn past_the_limit_on_outstanding_queries_lookups_fail_at_once() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let sites: String = (0..500).map(|list| format!("l{list}.example ")).collect();
    let daemon = Site::unprobed(
        silent.local_addr().unwrap(),
        &format!("[dns]\ntimeout = '60s'\n[policy]\nsites = '{sites}'"),
    )
    .start();
    for host in 0..101 {
        assert_eq!(daemon.open().greet(mail(&format!("192.0.2.{host}"))), Answer::Continue);
    }
    daemon.wait_for_metric("dns_overloads_total", 500);
    assert_eq!(daemon.verdict("192.0.2.200"), "continue");
}
