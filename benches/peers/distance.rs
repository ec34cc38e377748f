//! Puts the lists 50 ms away, and counts the queries that go there.

use std::{
    net::{SocketAddr, UdpSocket},
    sync::{Arc, Mutex, mpsc},
    thread,
    time::{Duration, Instant},
};

const ROUND_TRIP: Duration = Duration::from_millis(50);

pub struct Relay {
    pub address: SocketAddr,
    queries: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Relay {
    pub fn start(port: u16, server: SocketAddr) -> Self {
        let [front, back] = [port, 0].map(|port| UdpSocket::bind(("127.0.0.1", port)).unwrap());
        socket2::SockRef::from(&front).set_recv_buffer_size(4 << 20).unwrap();
        let relay = Self { address: front.local_addr().unwrap(), queries: Arc::default() };
        let (queries, out, (sender, replies)) =
            (relay.queries.clone(), front.try_clone().unwrap(), mpsc::channel());
        thread::spawn(move || {
            let mut packet = [0; 1500];
            while let Ok((length, peer)) = front.recv_from(&mut packet) {
                let due = Instant::now() + ROUND_TRIP;
                queries.lock().unwrap().push(packet[..length].into());
                back.send_to(&packet[..length], server).unwrap();
                let length = back.recv(&mut packet).unwrap();
                sender.send((due, packet[..length].to_vec(), peer)).unwrap();
            }
        });
        thread::spawn(move || {
            for (due, reply, peer) in replies {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                let _ = out.send_to(&reply, peer);
            }
        });
        relay
    }

    /// The queries about one client.
    pub fn count(&self, address: &str) -> usize {
        let labels: Vec<u8> =
            address.rsplit('.').flat_map(|octet| [&[octet.len() as u8], octet.as_bytes()].concat()).collect();
        self.queries.lock().unwrap().iter().filter(|query| query[12..].starts_with(&labels)).count()
    }
}
