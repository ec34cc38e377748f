//! The daemon is reloaded, restarted and killed while its lists break, behind a real caching resolver.

use std::{collections::BTreeMap, thread};

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    lab::nameservers::{Unbound, ask},
    support::{
        faults::{self, ANSWERED_FAULTS, Servers},
        soak::{ZONES, fair_verdicts},
        wait_until,
    },
    *,
};

const CONFIG: &str = "[feeds]\ndirectory = 'state'\n[health]\ninterval = '200ms'\n\
    [policy]\nquarantine_threshold = 2\nreject_threshold = 5\nsites = 'bl.example*5 weak.example*2 wl.example*-5'\n";
const FAULTS: usize = 12;
/// Short enough for the run, and long enough for answers to outlive their fault in unbound's cache.
const TTLS: &str = "$SOA 2 ns.example. hostmaster.example. 1 1h 1h 1d 2\n$TTL 2\n";
const WILDCARD: &str = "0.0.0.0/1\n128.0.0.0/1";
const REFUSAL: &str = ":127.255.255.254\n0.0.0.0/1\n128.0.0.0/1";

fn sound_data((_, remainder, divisor): (&str, u8, u8)) -> String {
    let listed = (0..=255).filter(|octet| octet % divisor == remainder);
    listed.fold(format!("{TTLS}127.0.0.2"), |data, octet| format!("{data}\n198.18.0.{octet}"))
}

/// Sends 40 of the 256 clients at once.
fn send_mail(daemon: &Daemon, random: &mut StdRng, counts: &mut BTreeMap<&'static str, u32>) {
    let octets: [u8; 40] = random.random();
    thread::scope(|scope| {
        for client in
            octets.map(|octet| scope.spawn(move || (octet, daemon.verdict(&format!("198.18.0.{octet}")))))
        {
            let (octet, verdict) = client.join().unwrap();
            assert!(
                fair_verdicts(octet).contains(&verdict),
                "198.18.0.{octet} got {verdict}:\n{}",
                daemon.log()
            );
            *counts.entry(verdict).or_default() += 1;
        }
    });
}

#[test]
fn restarts_and_kills_during_faults_cause_no_wrong_rejection_or_hold() {
    let data = ZONES.map(sound_data);
    let lists = Rbldnsd::start(&[0, 1, 2].map(|index| (ZONES[index].0, "ip4set", data[index].as_str())));
    let unbound = Unbound::start_for(&ZONES.map(|(zone, ..)| zone), lists.address, "");
    let mut daemon = Site::new(unbound.address, CONFIG).start();
    let mut random = StdRng::seed_from_u64(1);
    let mut counts = BTreeMap::new();
    for round in 0..FAULTS {
        let index = round % ZONES.len();
        let zone = ZONES[index].0;
        let mut send_until = |daemon: &Daemon, metric: &str, value: f64| {
            wait_until(metric, || {
                send_mail(daemon, &mut random, &mut counts);
                daemon.metric(&format!("{metric}{{list='{zone}'}}")) == Some(value)
            });
        };
        send_until(&daemon, "list_verified", 1.0);
        wait_until("the state file", || {
            let state = std::fs::read_to_string(daemon.site.path("state/state.json")).unwrap_or_default();
            state.matches("\"has_worked\": true").count() == ZONES.len()
        });

        lists.replace(zone, "ip4set", &format!("{TTLS}{}", if round % 4 == 3 { REFUSAL } else { WILDCARD }));
        send_until(&daemon, "list_up", 0.0);
        match round / ZONES.len() {
            0 => assert!(daemon.reload()),
            1 => {
                daemon.process.signal(Signal::SIGTERM);
                assert_eq!(daemon.process.exit_code(), Some(0));
                daemon = daemon.restart();
            }
            _ => daemon = daemon.restart(),
        }
        let probed = || daemon.log().lines().any(|line| line.contains(zone) && line.contains("(server"));
        wait_until("a probe", || probed() || daemon.log().contains("from server"));
        send_until(&daemon, "list_up", 0.0);
        // Another program fills the resolver's cache.
        (0..=255).for_each(|octet| drop(ask(unbound.address, &format!("{octet}.0.18.198.{zone}"), 1)));
        lists.replace(zone, "ip4set", &data[index]);
        send_until(&daemon, "list_verified", 1.0);
    }
    assert!(counts["reject"] > 0 && counts["quarantine"] > 0, "{counts:?}");
}

#[test]
fn under_random_faults_good_mail_is_never_rejected_and_listed_mail_is_stopped() {
    for seed in 1..=3 {
        let servers = Servers::start();
        let lists = servers.first.address;
        let forward = format!("\nforward-zone:\n name: .\n forward-addr: {}@{}", lists.ip(), lists.port());
        let unbound = Unbound::start("unused.example", lists, &forward);
        faults::run(&servers, unbound.address, &ANSWERED_FAULTS, seed);
    }
}
