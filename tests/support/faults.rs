//! A block list and an allow list go through random faults, with health checks on. Good mail must never be rejected,
//! and listed mail must be stopped whenever the lists answer.

use std::{net::SocketAddr, thread};

use nix::sys::signal::Signal;
use rand::{
    RngExt, SeedableRng,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};

use super::{
    daemon::{Daemon, Site},
    dns::Dns,
    wait_until,
};

const ZONES: [&str; 2] = ["bl.example", "wl.example"];
const LISTING: &str = "127.0.0.2 ttl:1";
const MISSING: &str = "ttl:1";
const REFUSAL: &str = "127.255.255.254 ttl:1";
const CLIENTS_OF_EACH_KIND: u8 = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    None,
    MissingTestPoint,
    /// As when the resolver has cached a refusal for them.
    RefusedFixedPoints,
    /// The first server says SERVFAIL, and the second lacks the listed test point.
    OnlyFallbackAnswers,
    /// This share of the queries gets this record. After SERVFAIL, the second server refuses.
    Share(f64, &'static str),
    /// Every query gets this record.
    Outage(&'static str),
    Wildcard,
    /// A `*` record, which does not cover 127.0.0.0/8.
    PlainWildcard,
}

/// A real resolver stops asking a server that has been silent, so these have no time-outs.
pub const ANSWERED_FAULTS: [Fault; 10] = [
    Fault::MissingTestPoint,
    Fault::RefusedFixedPoints,
    Fault::OnlyFallbackAnswers,
    Fault::Share(0.1, REFUSAL),
    Fault::Share(0.3, REFUSAL),
    Fault::Share(0.2, "servfail"),
    Fault::Outage(REFUSAL),
    Fault::Outage("servfail"),
    Fault::Wildcard,
    Fault::PlainWildcard,
];
pub const TIMEOUTS: [Fault; 2] = [Fault::Share(0.2, "timeout"), Fault::Outage("timeout")];

impl Fault {
    fn may_suspend(self) -> bool {
        matches!(self, Self::Outage(_) | Self::Wildcard | Self::PlainWildcard)
    }

    fn loses_lookups(self) -> bool {
        self.may_suspend() || matches!(self, Self::Share(..))
    }
}

/// The two name servers of the daemon.
pub struct Servers {
    pub first: Dns,
    fallback: Dns,
}

impl Servers {
    pub fn start() -> Self {
        let start = || Dns::start(&[("*.198.bl.example", LISTING), ("*.19.198.wl.example", LISTING)]);
        let servers = Self { first: start(), fallback: start() };
        ZONES.iter().for_each(|zone| servers.set(zone, Fault::None));
        servers
    }

    /// Ends the zone's last fault, and begins this one.
    fn set(&self, zone: &str, fault: Fault) {
        let Self { first, fallback } = self;
        let [everything, others, range, listed_point, clean_point] =
            ["!", "*.", "*.127.", "2.0.0.127.", "1.0.0.127."].map(|start| format!("{start}{zone}"));
        let has_fixed_points_refused = fault == Fault::RefusedFixedPoints;
        let listed_answer = match fault {
            Fault::MissingTestPoint => MISSING,
            Fault::RefusedFixedPoints => REFUSAL,
            _ => LISTING,
        };
        first.set(&listed_point, listed_answer);
        first.set(&clean_point, if has_fixed_points_refused { REFUSAL } else { MISSING });
        first.set(&range, MISSING);
        first.set(&others, if fault == Fault::PlainWildcard { LISTING } else { MISSING });
        match fault {
            Fault::Share(share, record) => first.set_share(zone, share, record),
            _ => first.set_share(zone, 0.0, ""),
        }
        match fault {
            Fault::Outage(record) => first.set(&everything, record),
            Fault::Wildcard => first.set(&everything, LISTING),
            Fault::OnlyFallbackAnswers => first.set(&everything, "servfail"),
            _ => first.remove(&everything),
        }
        match fault {
            Fault::Outage(_) | Fault::Share(_, "servfail") => fallback.set(&everything, REFUSAL),
            _ => fallback.remove(&everything),
        }
    }
}

/// The first two octets of each kind of client.
const CLEAN: &str = "45.10";
const LISTED: &str = "198.18";
const LISTED_AND_ALLOWED: &str = "198.19";

/// The verdicts for one round's clients of one kind, which all come at once.
fn verdicts(daemon: &Daemon, kind: &str, round: usize) -> Vec<&'static str> {
    thread::scope(|scope| {
        let send = |host| scope.spawn(move || daemon.verdict(&format!("{kind}.{round}.{host}")));
        let clients: Vec<_> = (0..CLIENTS_OF_EACH_KIND).map(send).collect();
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    })
}

fn is_up(daemon: &Daemon, zone: &str) -> bool {
    daemon.metric(&format!("list_up{{list='{zone}'}}")) == Some(1.0)
}

fn reload_or_restart(mut daemon: Daemon, random: &mut StdRng) -> Daemon {
    match random.random_range(0..4) {
        0 => assert!(daemon.reload()),
        1 => {
            daemon.process.signal(Signal::SIGTERM);
            assert_eq!(daemon.process.exit_code(), Some(0));
            daemon = daemon.restart();
        }
        _ => {}
    }
    daemon
}

/// Each list gets each of `faults` once, while the other list has none or a random one. `resolver` leads to the first
/// of `servers`.
pub fn run(servers: &Servers, resolver: SocketAddr, faults: &[Fault], seed: u64) {
    let mut random = StdRng::seed_from_u64(seed);
    let mut rounds = Vec::new();
    for &fault in faults {
        let mut other =
            || if random.random_bool(0.6) { Fault::None } else { *faults.choose(&mut random).unwrap() };
        rounds.extend([[fault, other()], [other(), fault]]);
    }
    rounds.shuffle(&mut random);

    let config = format!(
        "[feeds]\ndirectory = 'state'\n[health]\ninterval = '100ms'\n\
         [dns]\ntimeout = '500ms'\nservers = ['{resolver}', '{}']\n\
         [policy]\nreject_threshold = 5\nsites = 'bl.example*5 wl.example*-5'",
        servers.fallback.address
    );
    let mut daemon = Site::new(resolver, &config).start();
    ZONES.iter().for_each(|zone| daemon.wait_for_metric(&format!("list_verified{{list='{zone}'}}"), 1));
    let mut stopped_despite_losses = Vec::new();
    let mut before = [Fault::None; 2];
    for (round, faults) in (1..).zip(rounds) {
        for ((zone, fault), before) in ZONES.into_iter().zip(faults).zip(before) {
            // A list that was out of use returns by itself. Any other must not have left.
            if before.may_suspend() {
                servers.set(zone, Fault::None);
                wait_for_return(&daemon, &servers.first, zone);
            }
            servers.set(zone, fault);
        }
        before = faults;
        for (pass, clients) in [round * 2, round * 2 + 1].into_iter().enumerate() {
            if pass == 1 {
                daemon = reload_or_restart(daemon, &mut random);
            }
            let context = || format!("seed {seed}, round {round}, {faults:?}:\n{}", daemon.log());
            // The clients that came before are in the caches.
            for clients in [clients - 1, clients] {
                let clean = verdicts(&daemon, CLEAN, clients);
                assert!(clean.iter().all(|&verdict| verdict == "continue"), "{clean:?} at {}", context());
                let allowed = verdicts(&daemon, LISTED_AND_ALLOWED, clients);
                assert!(!allowed.contains(&"reject"), "{allowed:?} at {}", context());
            }
            let listed = verdicts(&daemon, LISTED, clients);
            let is_stopped = listed.iter().map(|&verdict| verdict != "continue");
            match faults {
                [block, _] if block.may_suspend() => {}
                [block, _] if block.loses_lookups() => stopped_despite_losses.extend(is_stopped),
                // What the allow list might have rescued is deferred.
                [_, allow] if allow.loses_lookups() => {
                    assert!(!listed.contains(&"continue"), "{listed:?} at {}", context());
                }
                _ => {
                    assert!(listed.iter().all(|&verdict| verdict == "reject"), "{listed:?} at {}", context())
                }
            }
        }
    }
    let stopped = stopped_despite_losses.iter().filter(|&&is_stopped| is_stopped).count();
    assert!(stopped * 2 > stopped_despite_losses.len(), "{stopped} of {}", stopped_despite_losses.len());
}

/// The first server may have been given up for a while, so this also waits until it is asked again.
fn wait_for_return(daemon: &Daemon, first: &Dns, zone: &str) {
    let probes =
        || first.asked().iter().filter(|asked| asked.name.ends_with(&format!(".127.{zone}"))).count();
    let seen = probes();
    wait_until("more probes", || probes() >= seen + 6);
    wait_until("the list's return", || is_up(daemon, zone));
}
