//! A scriptable DNS server on loopback, over UDP and TCP.
//!
//! A record maps a name, or `*.suffix`, to words: addresses, `txt:` and the rest of the text (with `|`
//! between records), `ptr:NAME`, `ttl:N`, `cname`, `nosoa`, `nodata`, `truncate`, `timeout`, `servfail`, `refused`,
//! `soa`, `garbage` (before the real answer), `wrong-id`, `wrong-question` and `wrong-owner`.
//! The record for `!suffix` takes the place of all others under that suffix.

use std::{
    collections::HashMap,
    io::{Read, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    sync::{Arc, Mutex, MutexGuard},
    thread,
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};

pub const A: u16 = 1;
pub const SOA: u16 = 6;
pub const PTR: u16 = 12;
pub const TXT: u16 = 16;

#[derive(Clone, Debug)]
pub struct Asked {
    pub name: String,
    pub kind: u16,
    pub id: u16,
    pub port: u16,
}

#[derive(Default)]
struct State {
    records: HashMap<String, String>,
    asked: Vec<Asked>,
    /// Replies for names that end so wait in `held`.
    holding: Option<String>,
    held: Vec<(Vec<u8>, SocketAddr)>,
    /// By zone.
    flakes: HashMap<String, Flake>,
    /// The record that answered each name, and when. `None` unless it acts as a caching resolver.
    cache: Option<HashMap<String, (String, Instant)>>,
}

/// A record that answers a share of the queries, in place of the right one.
struct Flake {
    share: f64,
    record: String,
    random: StdRng,
}

#[derive(Clone)]
pub struct Dns {
    pub address: SocketAddr,
    socket: Arc<UdpSocket>,
    state: Arc<Mutex<State>>,
}

impl Dns {
    pub fn start(records: &[(&str, &str)]) -> Self {
        Self::start_on("127.0.0.1:0", records)
    }

    pub fn start_on(address: &str, records: &[(&str, &str)]) -> Self {
        let (socket, listener) = super::wait_for("a port that is free for UDP and TCP", || {
            let listener = TcpListener::bind(address).ok()?;
            Some((UdpSocket::bind(listener.local_addr().unwrap()).ok()?, listener))
        });
        socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20).unwrap();
        let dns =
            Self { address: socket.local_addr().unwrap(), socket: Arc::new(socket), state: Arc::default() };
        records.iter().for_each(|(name, record)| dns.set(name, record));
        let (udp, tcp) = (dns.clone(), dns.clone());
        thread::spawn(move || udp.serve_udp());
        thread::spawn(move || tcp.serve_tcp(&listener));
        dns
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn set(&self, name: &str, record: &str) {
        self.state().records.insert(name.into(), record.into());
    }

    pub fn remove(&self, name: &str) {
        self.state().records.remove(name);
    }

    /// From now on, this share of the queries under `zone`, a name of two labels, gets `record`. The choice is seeded.
    pub fn set_share(&self, zone: &str, share: f64, record: &str) {
        let flake = Flake { share, record: record.into(), random: StdRng::seed_from_u64(1) };
        self.state().flakes.insert(zone.into(), flake);
    }

    /// From now on it repeats each answer for a second, as a resolver does with `ttl:1`.
    pub fn start_caching(&self) {
        self.state().cache = Some(HashMap::new());
    }

    pub fn hold(&self, suffix: &str) {
        self.state().holding = Some(suffix.into());
    }

    pub fn release(&self) {
        let mut state = self.state();
        state.holding = None;
        for (reply, peer) in state.held.drain(..) {
            self.socket.send_to(&reply, peer).unwrap();
        }
    }

    pub fn asked(&self) -> Vec<Asked> {
        self.state().asked.clone()
    }

    /// The names asked for with `kind`, sorted.
    pub fn names(&self, kind: u16) -> Vec<String> {
        let mut names: Vec<_> =
            self.asked().into_iter().filter(|asked| asked.kind == kind).map(|asked| asked.name).collect();
        names.sort();
        names
    }

    /// How many A queries there were for names that start with `prefix`.
    pub fn count(&self, prefix: &str) -> usize {
        self.count_after(0, prefix)
    }

    /// How many queries of any kind there were.
    pub fn total(&self) -> usize {
        self.state().asked.len()
    }

    /// Like `count`, but skips the first `earlier` queries. The server does not answer while it counts, so a long
    /// run that counted from the start would stall it more and more.
    pub fn count_after(&self, earlier: usize, prefix: &str) -> usize {
        let state = self.state();
        state.asked[earlier..]
            .iter()
            .filter(|asked| asked.kind == A && asked.name.starts_with(prefix))
            .count()
    }

    fn serve_udp(&self) {
        let mut packet = [0; 1500];
        while let Ok((length, peer)) = self.socket.recv_from(&mut packet) {
            let mut state = self.state();
            let (name, replies) = state.answer(&packet[..length], peer.port(), false);
            for reply in replies {
                match &state.holding {
                    Some(suffix) if name.ends_with(suffix) => state.held.push((reply, peer)),
                    _ => drop(self.socket.send_to(&reply, peer)),
                }
            }
        }
    }

    fn serve_tcp(&self, listener: &TcpListener) {
        for mut stream in listener.incoming().flatten() {
            let mut length = [0; 2];
            // rspamd opens connections that it may never use.
            if stream.read_exact(&mut length).is_err() {
                continue;
            }
            let mut packet = vec![0; u16::from_be_bytes(length).into()];
            stream.read_exact(&mut packet).unwrap();
            if let Some(reply) = self.state().answer(&packet, 0, true).1.pop() {
                stream.write_all(&[&(reply.len() as u16).to_be_bytes()[..], &reply].concat()).unwrap();
            }
        }
    }
}

impl State {
    fn answer(&mut self, packet: &[u8], port: u16, tcp: bool) -> (String, Vec<Vec<u8>>) {
        let (mut at, mut labels) = (12, Vec::new());
        while packet[at] > 0 {
            labels.push(String::from_utf8_lossy(&packet[at + 1..][..packet[at].into()]).to_lowercase());
            at += usize::from(packet[at]) + 1;
        }
        let (name, kind) = (labels.join("."), u16::from_be_bytes([packet[at + 1], packet[at + 2]]));
        self.asked.push(Asked {
            name: name.clone(),
            kind,
            id: u16::from_be_bytes([packet[0], packet[1]]),
            port,
        });
        let record = self.cached(&name).unwrap_or_else(|| self.look_up(&labels));
        (name, replies(&packet[..at + 5], kind, &record, tcp))
    }

    fn cached(&self, name: &str) -> Option<String> {
        let (record, since) = self.cache.as_ref()?.get(name)?;
        (since.elapsed() < Duration::from_secs(1)).then(|| record.clone())
    }

    fn look_up(&mut self, labels: &[String]) -> String {
        let name = labels.join(".");
        let suffixes = || (0..labels.len()).map(|skip| labels[skip..].join("."));
        let outages = suffixes().map(|suffix| format!("!{suffix}"));
        let wildcards = suffixes().skip(1).map(|suffix| format!("*.{suffix}"));
        let found = outages.chain([name.clone()]).chain(wildcards).find_map(|key| self.records.get(&key));
        let mut record = found.cloned().unwrap_or_default();
        if let Some(flake) = self.flakes.get_mut(&labels[labels.len().saturating_sub(2)..].join("."))
            && flake.random.random_bool(flake.share)
        {
            record = flake.record.clone();
        }
        if let Some(cache) = &mut self.cache
            && record.contains("ttl:1")
        {
            cache.insert(name, (record.clone(), Instant::now()));
        }
        record
    }
}

fn resource(owner: &[u8], kind: u16, ttl: u32, data: &[u8]) -> Vec<u8> {
    [owner, &kind.to_be_bytes(), &[0, 1], &ttl.to_be_bytes(), &(data.len() as u16).to_be_bytes(), data]
        .concat()
}

pub fn wire_name(name: &str) -> Vec<u8> {
    name.split('.').chain([""]).flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat()).collect()
}

fn replies(query: &[u8], kind: u16, record: &str, tcp: bool) -> Vec<Vec<u8>> {
    const ASKED: &[u8] = &[0xc0, 12];
    const OTHER: &[u8] = b"\x05other\x07example\0";
    let (words, text) = record.split_once("txt:").map_or((record, None), |(words, text)| (words, Some(text)));
    let says = |word| words.split(' ').any(|other| other == word);
    let ttl = words.split(' ').find_map(|word| word.strip_prefix("ttl:")?.parse().ok()).unwrap_or(300);
    let addresses: Vec<Ipv4Addr> = words.split(' ').filter_map(|word| word.parse().ok()).collect();
    let soa = [&[0, 0][..], &[1, 600, 300, 86400, ttl].map(u32::to_be_bytes).concat()].concat();
    let strings = |text: &str| {
        text.as_bytes().chunks(255).flat_map(|part| [&[part.len() as u8], part].concat()).collect()
    };
    let data: Vec<Vec<u8>> = match kind {
        A => addresses.iter().map(|address| address.octets().into()).collect(),
        TXT => text.into_iter().flat_map(|text| text.split('|')).map(strings).collect(),
        PTR => words.strip_prefix("ptr:").map(wire_name).into_iter().collect(),
        SOA if says("soa") => vec![soa.clone()],
        _ => Vec::new(),
    };
    let owner = if says("cname") || says("wrong-owner") { OTHER } else { ASKED };
    let mut answers: Vec<_> = data.iter().map(|data| resource(owner, kind, ttl, data)).collect();
    if says("cname") {
        answers.insert(0, resource(ASKED, 5, ttl, OTHER));
    }
    let exists =
        !addresses.is_empty() || text.is_some() || says("nodata") || words.starts_with("ptr:") || says("soa");
    let code = [(says("servfail"), 2), (says("refused"), 5), (exists, 0)]
        .iter()
        .find(|(is, _)| *is)
        .map_or(3, |found| found.1);
    let truncated = says("truncate") && !tcp;
    if truncated {
        answers.clear();
    }
    let authority =
        (data.is_empty() && !says("nosoa") && !truncated).then(|| resource(&[0], SOA, 86400, &soa));
    let head = [
        0x81 | u8::from(truncated) << 1,
        0x80 | code,
        0,
        1,
        0,
        answers.len() as u8,
        0,
        authority.is_some().into(),
        0,
        0,
    ];
    let mut reply =
        [&query[..2], &head, &query[12..], &answers.concat(), &authority.unwrap_or_default()].concat();
    reply[1] ^= u8::from(says("wrong-id"));
    reply[13] ^= u8::from(says("wrong-question"));
    match () {
        () if says("timeout") => Vec::new(),
        () if says("garbage") => {
            vec![vec![7], [&query[..2], &[0xff; 40]].concat(), reply[..reply.len() - 1].into(), reply]
        }
        () => vec![reply],
    }
}
