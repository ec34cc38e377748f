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
    socket::{Attempt, QuerySocket},
    wire::{Request, ServerReply},
};

/// Between two checks of a server that does not answer them.
const CHECK_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Status {
    socket: Option<Arc<QuerySocket>>,
    last_reply: Option<Instant>,
    /// It is passed over until it replies again.
    silent: bool,
    /// A task is checking whether it is alive.
    is_being_checked: bool,
}

pub struct Server {
    pub address: SocketAddr,
    status: Mutex<Status>,
}

impl Server {
    pub fn new(address: SocketAddr) -> Arc<Self> {
        // Opened now, so that look-ups still work when connections have used up all descriptors.
        let status = Status { socket: QuerySocket::open(address).ok(), ..Status::default() };
        Arc::new(Self { address, status: Mutex::new(status) })
    }

    pub fn send(&self, request: &Arc<Request>) -> Result<Attempt, Failure> {
        let mut status = self.status.lock();
        // Out of descriptors, the old socket has to serve a little longer.
        if status.socket.as_ref().is_none_or(|socket| socket.is_spent())
            && let Ok(socket) = QuerySocket::open(self.address)
        {
            status.socket = Some(socket);
        }
        status.socket.clone().ok_or(Failure::Unreachable)?.send(request)
    }

    pub async fn ask_over_tcp(&self, request: &Request) -> io::Result<Option<ServerReply>> {
        let id: u16 = rand::random();
        let packet = request.packet(id);
        let mut stream = TcpStream::connect(self.address).await?;
        stream.write_all(&[&(packet.len() as u16).to_be_bytes()[..], &packet].concat()).await?;
        let mut reply = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut reply).await?;
        Ok(if reply.starts_with(&id.to_be_bytes()) { request.read_reply(&reply) } else { None })
    }

    pub fn is_silent(&self) -> bool {
        self.status.lock().silent
    }

    pub fn last_reply(&self) -> Option<Instant> {
        self.status.lock().last_reply
    }

    pub fn has_replied_since(&self, time: Instant) -> bool {
        self.last_reply().is_some_and(|reply| reply >= time)
    }

    pub fn note_reply(&self) {
        let mut status = self.status.lock();
        status.last_reply = Some(Instant::now());
        if std::mem::take(&mut status.silent) {
            info!(server = %self.address, "the name server answers again");
        }
    }

    /// Passes the server over until it answers a check.
    pub fn pass_over(self: &Arc<Self>, missed: &Question) {
        if !std::mem::replace(&mut self.status.lock().silent, true) {
            warn!(server = %self.address, "the name server is silent; the other servers are asked instead");
        }
        self.check_alive(missed);
    }

    /// Finds out whether it is the server that is slow, or only the name of `missed`, by asking about that
    /// name's top-level domain. That needs the server's own way out, but no list and no list's quota.
    pub fn check_alive(self: &Arc<Self>, missed: &Question) {
        let name = missed.name.rsplit('.').next().unwrap_or_default().into();
        if let Some(request) = Request::new(&Question { kind: Kind::Soa, name, ..missed.clone() })
            && !std::mem::replace(&mut self.status.lock().is_being_checked, true)
        {
            tokio::spawn(ask_until_it_answers(Arc::downgrade(self), Arc::new(request)));
        }
    }
}

async fn ask_until_it_answers(server: Weak<Server>, request: Arc<Request>) {
    while let Some(server) = server.upgrade() {
        let next = Instant::now() + CHECK_INTERVAL;
        if let Ok(mut attempt) = server.send(&request)
            && let Ok(reply) = timeout_at(next, std::future::poll_fn(|cx| attempt.poll(cx))).await
            && reply != ServerReply::Complete(Err(Failure::Unreachable))
        {
            server.note_reply();
        }
        if !server.is_silent() {
            server.status.lock().is_being_checked = false;
            return;
        }
        sleep_until(next).await;
    }
}
