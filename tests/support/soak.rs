//! Many connections, while the configuration is reloaded and the lists break in turn.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU32, Ordering},
    thread,
};

use super::{daemon::Daemon, dns::Dns, wait_until};

const CLIENTS_AT_ONCE: u32 = 16;
/// Connections between one change and the next.
const PHASE: u32 = 150;
const WILDCARD: &str = "127.0.0.2";
const FAULTS: [&str; 9] = [
    "servfail",
    WILDCARD,
    "127.255.255.254",
    "timeout",
    "203.0.113.1",
    "garbage wrong-id",
    "wrong-question",
    "truncate servfail",
    "refused",
];

/// With `tempfail`, a client on both lists must never be rejected, even while the allow list is suspended.
fn config(round: u32) -> String {
    format!(
        "[dns]\ntimeout = '200ms'\ncache_size = 2000\n[health]\ninterval = '50ms'\nverify_age = '0s'\n\
         [policy]\nreject_threshold = 5\nmessage = 'round {round}: $rbl_reason'\n\
         [[list]]\nzone = 'bl.example'\nresponse = [{{ name = 'r{round}', codes = '127.0.0.2', score = 5 }}]\n\
         [[list]]\nzone = 'wl.example'\nscore = -5\non_error = 'tempfail'\n"
    )
}

pub struct Summary {
    pub verdicts: BTreeMap<&'static str, u32>,
    pub reloads: u32,
    pub faults: u32,
    /// Resident memory in MiB, at each reload.
    pub memory: Vec<f64>,
}

/// Panics on a wrong rejection, and on a verdict that the client, the metrics or the log did not get.
pub fn run(connections: u32) -> Summary {
    // By the last octet: every tenth client is listed, and every twentieth is also allowed.
    let dns = Dns::start(&[("2.0.0.127.bl.example", "127.0.0.2"), ("2.0.0.127.wl.example", "127.0.0.2")]);
    let client = |number: u32| std::net::Ipv4Addr::from(0xc612_0000 + number % 0x2_0000).octets();
    for [a, b, c, d] in (0..connections).map(client) {
        for (zone, _) in [("bl", 10), ("wl", 20)].into_iter().filter(|(_, every)| d % every == 0) {
            dns.set(&format!("{d}.{c}.{b}.{a}.{zone}.example"), "127.0.0.2 txt:spam");
        }
    }
    let (daemon, next) = (Daemon::start(&dns, &config(0)), AtomicU32::new(0));
    ["bl", "wl"]
        .iter()
        .for_each(|zone| daemon.wait_for_metric(&format!("list_verified{{list='{zone}.example'}}"), 1));
    let send = || {
        let numbers =
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&n| n < connections);
        numbers
            .map(client)
            .map(|[a, b, c, d]| (d, daemon.verdict(&format!("{a}.{b}.{c}.{d}"))))
            .collect::<Vec<_>>()
    };
    let mut summary = Summary { verdicts: BTreeMap::new(), reloads: 0, faults: 0, memory: Vec::new() };
    thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS_AT_ONCE).map(|_| scope.spawn(send)).collect();
        disturb(&daemon, &dns, &mut summary, || next.load(Ordering::Relaxed), connections);
        for (octet, verdict) in clients.into_iter().flat_map(|client| client.join().unwrap()) {
            assert!(verdict != "reject" || octet % 20 == 10, "a client that ends in .{octet} was rejected");
            *summary.verdicts.entry(verdict).or_default() += 1;
        }
    });
    assert_eq!(summary.verdicts.values().sum::<u32>(), connections);
    for (verdict, &count) in &summary.verdicts {
        daemon.wait_for_metric(&format!("verdicts_total{{verdict='{verdict}'}}"), count);
        wait_until("every log line", || {
            daemon.log().matches(&format!("verdict={verdict}")).count() == count as usize
        });
    }
    assert_eq!(daemon.metric("connections_broken_total"), Some(0.0));
    summary
}

fn disturb(daemon: &Daemon, dns: &Dns, summary: &mut Summary, progress: impl Fn() -> u32, connections: u32) {
    let mut pass_a_phase = || {
        let end = connections.min(progress() + PHASE);
        wait_until("more connections", || progress() >= end);
        summary.reloads += 1;
        daemon.site.configure(&config(summary.reloads));
        assert!(daemon.reload());
        summary.memory.push(daemon.process.memory("VmRSS"));
    };
    for (fault, zone) in FAULTS.iter().cycle().zip(["bl.example", "wl.example"].iter().cycle()) {
        if progress() >= connections {
            break;
        }
        let up = format!("list_up{{list='{zone}'}}");
        dns.set(&format!("!{zone}"), fault);
        pass_a_phase();
        // A wildcard that is gone again before any probe sees it cannot be told from true listings.
        if *fault == WILDCARD {
            daemon.wait_for_metric(&up, 0);
        }
        dns.remove(&format!("!{zone}"));
        daemon.wait_for_metric(&up, 1);
        pass_a_phase();
        summary.faults += 1;
    }
}
