//! Many connections, while the configuration is reloaded and the lists break at random moments.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU32, Ordering},
    thread,
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{daemon::Daemon, dns::Dns, wait_until};

const CLIENTS_AT_ONCE: u32 = 16;
/// The most connections between one change to a list and the next.
const PHASE: u32 = 600;
const BETWEEN_RELOADS: u32 = 150;
/// With a TTL, the list would stay suspended for most of the run.
const WILDCARD: &str = "127.0.0.2 ttl:0";
const FAULTS: [&str; 8] = [
    "servfail",
    "127.255.255.254",
    "timeout",
    "203.0.113.1",
    "garbage wrong-id",
    "wrong-question",
    "truncate servfail",
    "refused",
];

/// Trust and grace are left at their defaults. A hit on weak.example holds a message.
fn config(round: u32) -> String {
    format!(
        "[dns]\ntimeout = '200ms'\ncache_size = 2000\n[health]\ninterval = '50ms'\n\
         [policy]\nquarantine_threshold = 2\nreject_threshold = 5\nmessage = 'round {round}: $rbl_reason'\n\
         [[list]]\nzone = 'bl.example'\nresponse = [{{ name = 'r{round}', codes = '127.0.0.2', score = 5 }}]\n\
         [[list]]\nzone = 'weak.example'\nscore = 2\n[[list]]\nzone = 'wl.example'\nscore = -5\n"
    )
}

/// Each zone lists the clients whose last octet leaves this remainder, by this divisor.
pub const ZONES: [(&str, u8, u8); 3] =
    [("bl.example", 0, 10), ("wl.example", 0, 20), ("weak.example", 5, 10)];

/// The verdicts that a client may get, whichever lists are broken.
pub fn fair_verdicts(octet: u8) -> &'static [&'static str] {
    match octet % 20 {
        0 => &["continue", "tempfail"],
        10 => &["continue", "tempfail", "reject"],
        5 | 15 => &["continue", "quarantine"],
        _ => &["continue"],
    }
}

pub struct Summary {
    pub verdicts: BTreeMap<&'static str, u32>,
    pub reloads: u32,
    pub faults: u32,
    /// Resident memory in MiB, at each reload.
    pub memory: Vec<f64>,
}

/// Panics on a wrong rejection or hold, and on a verdict that the client, the metrics or the log did not get.
pub fn run(connections: u32) -> Summary {
    let dns = Dns::start(&[]);
    let client = |number: u32| std::net::Ipv4Addr::from(0xc612_0000 + number % 0x2_0000).octets();
    for (zone, remainder, divisor) in ZONES {
        dns.set(&format!("2.0.0.127.{zone}"), "127.0.0.2");
        for [a, b, c, d] in (0..connections).map(client).filter(|octets| octets[3] % divisor == remainder) {
            dns.set(&format!("{d}.{c}.{b}.{a}.{zone}"), "127.0.0.2 txt:spam");
        }
    }
    let daemon = Daemon::start(&dns, &config(0));
    let next = AtomicU32::new(0);
    let progress = Progress { next: &next, connections };
    for (zone, ..) in ZONES {
        daemon.wait_for_metric(&format!("list_verified{{list='{zone}'}}"), 1);
    }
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
        let disturbers = ZONES.map(|(zone, ..)| scope.spawn(|| disturb(&daemon, &dns, zone, &progress)));
        while progress.advance(BETWEEN_RELOADS) {
            summary.reloads += 1;
            daemon.site.configure(&config(summary.reloads));
            assert!(daemon.reload());
            summary.memory.push(daemon.process.memory("VmRSS"));
        }
        summary.faults = disturbers.into_iter().map(|disturber| disturber.join().unwrap()).sum();
        for (octet, verdict) in clients.into_iter().flat_map(|client| client.join().unwrap()) {
            assert!(fair_verdicts(octet).contains(&verdict), "a client that ends in .{octet} got {verdict}");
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

struct Progress<'a> {
    next: &'a AtomicU32,
    connections: u32,
}

impl Progress<'_> {
    /// Waits for `count` more connections, and says whether any are left.
    fn advance(&self, count: u32) -> bool {
        let now = || self.next.load(Ordering::Relaxed);
        let end = self.connections.min(now() + count);
        wait_until("more connections", || now() >= end);
        end < self.connections
    }
}

/// Breaks and repairs one list until the run ends, every other time by a wildcard. Returns how often.
fn disturb(daemon: &Daemon, dns: &Dns, zone: &str, progress: &Progress<'_>) -> u32 {
    let mut random = StdRng::seed_from_u64(zone.bytes().map(u64::from).sum());
    let up = format!("list_up{{list='{zone}'}}");
    let mut faults = 0;
    while progress.advance(random.random_range(1..PHASE)) {
        let fault = if faults % 2 == 0 { WILDCARD } else { FAULTS.choose(&mut random).unwrap() };
        dns.set(&format!("!{zone}"), fault);
        progress.advance(random.random_range(1..PHASE / 2));
        // A wildcard that ends between an answer and its probe cannot be told from a true listing.
        if fault == WILDCARD {
            daemon.wait_for_metric(&up, 0);
        }
        dns.remove(&format!("!{zone}"));
        // So that the list is not still suspended for this fault when the next begins.
        let probe = format!("2.0.0.127.{zone}");
        let earlier = dns.total();
        wait_until("two more probes", || dns.count_after(earlier, &probe) >= 2);
        daemon.wait_for_metric(&up, 1);
        faults += 1;
    }
    faults
}
