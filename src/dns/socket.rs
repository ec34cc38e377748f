//! One UDP socket to one name server, shared by many queries.
//!
//! The socket is connected, so the kernel drops datagrams from anyone else. A reply counts only if it has
//! the random id and the question of a query that is waiting on this socket; an error may lack the question.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use foldhash::HashMap;
use nix::errno::Errno;
use parking_lot::Mutex;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::{net::UdpSocket, sync::oneshot, task::AbortHandle, time::Instant};

use super::{
    Failure,
    wire::{Request, ServerReply},
};

/// Off this host a forger must guess the port as well as the id, so a port serves briefly (RFC 5452).
const REMOTE_QUERIES: usize = 8;
const REMOTE_AGE: Duration = Duration::from_secs(1);
/// Leaves most of the 65,536 ids free, so that a random one is soon found.
const MAX_WAITING: usize = 8192;
const RECEIVE_BUFFER: usize = 4 << 20;

#[derive(Default)]
struct Queries {
    /// An entry stays until its [`Attempt`] is dropped, so that its id is not handed out twice.
    waiting: HashMap<u16, (Arc<Request>, Option<oneshot::Sender<ServerReply>>)>,
    sent: usize,
}

struct Shared {
    socket: UdpSocket,
    queries: Mutex<Queries>,
}

impl Shared {
    async fn receive(self: Arc<Self>) {
        let mut buffer = vec![0; 4096];
        loop {
            match self.socket.recv(&mut buffer).await {
                Ok(length) => self.deliver(&buffer[..length]),
                Err(_) => self.fail_all(),
            }
        }
    }

    fn deliver(&self, packet: &[u8]) {
        let Some(&id) = packet.first_chunk() else { return };
        if let Some((request, sender)) = self.queries.lock().waiting.get_mut(&u16::from_be_bytes(id))
            && let Some(reply) = request.read_reply(packet)
            && let Some(sender) = sender.take()
        {
            let _ = sender.send(reply);
        }
    }

    /// An ICMP error does not say which query it is about, and holds for all of them.
    fn fail_all(&self) {
        self.queries.lock().waiting.values_mut().for_each(|(_, sender)| *sender = None);
    }
}

/// A full buffer is one more way to lose a datagram, and retries see to that.
fn is_temporary(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error().map(Errno::from_raw),
        Some(Errno::EAGAIN | Errno::ENOBUFS | Errno::ENOMEM | Errno::EINTR)
    )
}

pub struct QuerySocket {
    shared: Arc<Shared>,
    task: AbortHandle,
    /// `None` on loopback, where nobody else can send.
    retire_at: Option<Instant>,
}

impl QuerySocket {
    pub fn open(server: SocketAddr) -> io::Result<Arc<Self>> {
        let socket = Socket::new(Domain::for_address(server), Type::DGRAM, None)?;
        socket.set_nonblocking(true)?;
        let local = server.ip().is_loopback();
        if local {
            // The system's limit applies; a smaller buffer only costs retries in a burst.
            let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
        }
        socket.connect(&server.into())?;
        let shared =
            Arc::new(Shared { socket: UdpSocket::from_std(socket.into())?, queries: Mutex::default() });
        let task = tokio::spawn(shared.clone().receive()).abort_handle();
        Ok(Arc::new(Self { shared, task, retire_at: (!local).then(|| Instant::now() + REMOTE_AGE) }))
    }

    /// Whether new queries should go to a new socket.
    pub fn is_spent(&self) -> bool {
        let queries = self.shared.queries.lock();
        let is_full = queries.waiting.len() >= MAX_WAITING;
        let is_guessable =
            self.retire_at.is_some_and(|at| queries.sent >= REMOTE_QUERIES || Instant::now() >= at);
        is_full || is_guessable
    }

    pub fn send(self: Arc<Self>, request: &Arc<Request>) -> Result<Attempt, Failure> {
        let (sender, reply) = oneshot::channel();
        let mut queries = self.shared.queries.lock();
        if queries.waiting.len() >= 2 * MAX_WAITING {
            return Err(Failure::Overloaded);
        }
        let id = loop {
            let id = rand::random();
            if !queries.waiting.contains_key(&id) {
                break id;
            }
        };
        queries.waiting.insert(id, (request.clone(), Some(sender)));
        queries.sent += 1;
        drop(queries);
        // This goes past tokio, which would first wait to learn that a new socket is writable.
        if let Err(error) = SockRef::from(&self.shared.socket).send(&request.packet(id))
            && !is_temporary(&error)
        {
            self.shared.fail_all();
        }
        Ok(Attempt { socket: self, id, reply })
    }
}

impl Drop for QuerySocket {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// One datagram that awaits its reply. It keeps the socket open.
pub struct Attempt {
    socket: Arc<QuerySocket>,
    id: u16,
    reply: oneshot::Receiver<ServerReply>,
}

impl Attempt {
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ServerReply> {
        Pin::new(&mut self.reply)
            .poll(cx)
            .map(|reply| reply.unwrap_or(ServerReply::Complete(Err(Failure::Unreachable))))
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.socket.shared.queries.lock().waiting.remove(&self.id);
    }
}
