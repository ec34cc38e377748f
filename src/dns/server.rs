//! One name server: its socket, and whether it has fallen silent.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, sleep_until, timeout_at},
};
use tracing::{info, warn};

use super::{
    Failure, Kind, Question,
    channel::{Attempt, Channel},
    wire::{Reply, Request},
};

/// Between roll calls of a server that does not answer them.
const ROLL_CALL: Duration = Duration::from_secs(2);

#[derive(Default)]
struct State {
    channel: Option<Arc<Channel>>,
    last_heard: Option<Instant>,
    /// It is passed over until it is heard again.
    silent: bool,
    /// A task is calling the roll.
    called: bool,
}

pub struct Server {
    pub address: SocketAddr,
    state: Mutex<State>,
}

impl Server {
    pub fn new(address: SocketAddr) -> Arc<Self> {
        // Opened now, so that look-ups still work when connections have used up all descriptors.
        let state = State { channel: Channel::open(address).ok(), ..State::default() };
        Arc::new(Self { address, state: Mutex::new(state) })
    }

    pub fn send(&self, request: &Arc<Request>) -> Result<Attempt, Failure> {
        let mut state = self.state.lock();
        // Out of descriptors, the old socket has to serve a little longer.
        if state.channel.as_ref().is_none_or(|channel| channel.is_spent())
            && let Ok(channel) = Channel::open(self.address)
        {
            state.channel = Some(channel);
        }
        state.channel.clone().ok_or(Failure::Unreachable)?.send(request)
    }

    pub async fn ask_over_tcp(&self, request: &Request) -> io::Result<Option<Reply>> {
        let id: u16 = rand::random();
        let packet = request.packet(id);
        let mut stream = TcpStream::connect(self.address).await?;
        stream.write_all(&[&(packet.len() as u16).to_be_bytes()[..], &packet].concat()).await?;
        let mut reply = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut reply).await?;
        Ok(request.read_reply(&reply).filter(|_| reply.starts_with(&id.to_be_bytes())))
    }

    pub fn is_silent(&self) -> bool {
        self.state.lock().silent
    }

    pub fn last_heard(&self) -> Option<Instant> {
        self.state.lock().last_heard
    }

    pub fn was_heard_since(&self, time: Instant) -> bool {
        self.last_heard().is_some_and(|heard| heard >= time)
    }

    pub fn heard(&self) {
        let mut state = self.state.lock();
        state.last_heard = Some(Instant::now());
        if std::mem::take(&mut state.silent) {
            info!(server = %self.address, "the name server answers again");
        }
    }

    /// Passes the server over until it answers a roll call.
    pub fn pass_over(self: &Arc<Self>, missed: &Question) {
        if !std::mem::replace(&mut self.state.lock().silent, true) {
            warn!(server = %self.address, "the name server is silent; the others take its place");
        }
        self.call_roll(missed);
    }

    /// Finds out whether it is the server that is slow, or only the name of `missed`, by asking about that
    /// name's top-level domain. That needs the server's own way out, but no list and no list's quota.
    pub fn call_roll(self: &Arc<Self>, missed: &Question) {
        let name = missed.name.rsplit('.').next().unwrap_or_default().into();
        if let Some(request) = Request::new(&Question { kind: Kind::Soa, name, ..missed.clone() })
            && !std::mem::replace(&mut self.state.lock().called, true)
        {
            tokio::spawn(call_until_heard(Arc::downgrade(self), Arc::new(request)));
        }
    }
}

async fn call_until_heard(server: Weak<Server>, request: Arc<Request>) {
    while let Some(server) = server.upgrade() {
        let next = Instant::now() + ROLL_CALL;
        if let Ok(mut attempt) = server.send(&request)
            && let Ok(reply) = timeout_at(next, std::future::poll_fn(|cx| attempt.poll(cx))).await
            && reply != Reply::Complete(Err(Failure::Unreachable))
        {
            server.heard();
        }
        if !server.is_silent() {
            server.state.lock().called = false;
            return;
        }
        sleep_until(next).await;
    }
}
