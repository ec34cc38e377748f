//! Listening sockets, with errors that say what to do.

use std::{
    fs, io,
    net::SocketAddr,
    os::unix::{
        self,
        fs::{FileTypeExt, MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
    task::{Context, Poll},
};

use indymilter::EitherStream;
use listenfd::ListenFd;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use crate::config::{reader::endpoint::Endpoint, section::milter::MilterSettings};

/// The system lowers this to its own limit. The usual 128 overflows in a burst of connections.
const BACKLOG: i32 = 65_535;

pub type Stream = EitherStream<TcpStream, UnixStream>;

pub enum Listener {
    Tcp(TcpListener),
    /// Without a file if it was inherited: that one outlives the daemon.
    Unix(UnixListener, Option<SocketFile>),
}

impl Listener {
    pub fn bind(endpoint: &Endpoint, settings: &MilterSettings) -> io::Result<Self> {
        let listener = match endpoint {
            Endpoint::Tcp(address) => bind_tcp(*address).map(Self::Tcp),
            Endpoint::Unix(path) => bind_unix(path, settings),
        };
        listener.map_err(|error| explain(&error, endpoint, "[milter] listen"))
    }

    /// The sockets that systemd holds for the daemon, and keeps open while it restarts.
    pub fn inherit() -> io::Result<Vec<Self>> {
        let mut given = ListenFd::from_env();
        let count = given.len();
        let take = |index| {
            if let Ok(Some(listener)) = given.take_tcp_listener(index) {
                let socket = Socket::from(listener);
                socket.set_tcp_nodelay(true)?;
                socket.set_nonblocking(true)?;
                return TcpListener::from_std(socket.into()).map(Self::Tcp);
            }
            let listener = given.take_unix_listener(index).ok().flatten().ok_or_else(|| {
                io::Error::other(
                    "systemd passed something that is not a stream socket; use ListenStream= in the socket unit",
                )
            })?;
            listener.set_nonblocking(true)?;
            Ok(Self::Unix(UnixListener::from_std(listener)?, None))
        };
        (0..count).map(take).collect()
    }

    /// With the port that the system chose, if it was 0.
    pub fn endpoint(&self) -> io::Result<Endpoint> {
        match self {
            Self::Tcp(listener) => listener.local_addr().map(Endpoint::Tcp),
            Self::Unix(_, Some(file)) => Ok(Endpoint::Unix(file.path.clone())),
            Self::Unix(listener, None) => {
                Ok(Endpoint::Unix(listener.local_addr()?.as_pathname().unwrap_or(Path::new("")).into()))
            }
        }
    }

    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        match self {
            Self::Tcp(listener) => listener.poll_accept(cx).map_ok(|(stream, _)| Stream::Tcp(stream)),
            Self::Unix(listener, _) => listener.poll_accept(cx).map_ok(|(stream, _)| Stream::Unix(stream)),
        }
    }
}

pub fn explain(error: &io::Error, place: impl std::fmt::Display, key: &str) -> io::Error {
    let remedy = match error.kind() {
        io::ErrorKind::AddrInUse => {
            "another dnsbl-milter, or its socket unit, may be running; stop what listens there, or change"
        }
        io::ErrorKind::NotFound => "create the directory, or change",
        io::ErrorKind::PermissionDenied => "give this user the right to, or change",
        _ => "check",
    };
    io::Error::new(error.kind(), format!("cannot listen on {place}: {error}; {remedy} {key}"))
}

pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    // Accepted sockets inherit it. Without it, two replies in a row stall for 40 ms.
    socket.set_tcp_nodelay(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

fn unix_socket() -> io::Result<Socket> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Only a socket that nobody listens on is left over from a crash.
fn is_left_over(address: &SockAddr) -> io::Result<bool> {
    Ok(unix_socket()?.connect(address).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused))
}

fn bind_unix(path: &Path, settings: &MilterSettings) -> io::Result<Listener> {
    let address = SockAddr::unix(path)?;
    match fs::symlink_metadata(path) {
        Ok(found) if !found.file_type().is_socket() => {
            return Err(io::Error::other("it exists and is not a socket"));
        }
        Ok(_) if is_left_over(&address)? => fs::remove_file(path)?,
        _ => {}
    }
    let socket = unix_socket()?;
    socket.bind(&address)?;
    let file = SocketFile { path: path.into(), inode: fs::symlink_metadata(path)?.ino() };
    // Nobody can connect before `listen`, so the permissions are in place in time.
    fs::set_permissions(path, fs::Permissions::from_mode(settings.socket_mode))?;
    if settings.socket_group.is_some() {
        unix::fs::chown(path, None, settings.socket_group).map_err(|error| {
            io::Error::other(format!("cannot give it to socket_group ({error}); add this user to that group"))
        })?;
    }
    socket.listen(BACKLOG)?;
    Ok(Listener::Unix(UnixListener::from_std(socket.into())?, Some(file)))
}

/// Removes the socket from the file system, unless a successor has replaced it.
pub struct SocketFile {
    path: PathBuf,
    inode: u64,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|found| found.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
