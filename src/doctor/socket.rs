//! Whether a socket that the MTA names is one of ours, and whether the daemon answers there.

use std::{
    fs,
    io::{self, Read, Write},
    net::{SocketAddr, TcpStream, ToSocketAddrs, UdpSocket},
    os::unix::{fs::MetadataExt, net::UnixStream},
    path::{Component, Path, PathBuf},
    time::Duration,
};

use nix::unistd::{Group, User};

use super::finding::{Level, Report};
use crate::{config::reader::endpoint::Endpoint, policy::ip};

const TIMEOUT: Duration = Duration::from_secs(5);
/// Protocol version 6, with every action and option.
const NEGOTIATE: &[u8] = b"\0\0\0\x0dO\0\0\0\x06\0\0\x01\xff\0\x1f\xff\xff";
const QUIT: &[u8] = b"\0\0\0\x01Q";

/// The address at which the MTA reaches one of `ours` if it connects to `host`.
pub fn find_tcp(ours: &[Endpoint], host: &str, port: &str) -> Option<Endpoint> {
    let port: u16 = port.parse().ok()?;
    let on_port = |endpoint: &Endpoint| match endpoint {
        Endpoint::Tcp(address) if address.port() == port => Some(*address),
        _ => None,
    };
    ours.iter().filter_map(on_port).find_map(|own| {
        let mut named = (ip::bare(host), port).to_socket_addrs().ok()?;
        named.find(|&named| serves(own, named)).map(Endpoint::Tcp)
    })
}

fn serves(own: SocketAddr, named: SocketAddr) -> bool {
    let is_local = || UdpSocket::bind((named.ip(), 0)).is_ok();
    let to_loopback = named.ip().is_unspecified() && own.ip().is_loopback();
    own.is_ipv4() == named.is_ipv4()
        && (own.ip() == named.ip() || to_loopback || (own.ip().is_unspecified() && is_local()))
}

pub fn find_unix(ours: &[Endpoint], path: &Path) -> Option<Endpoint> {
    let is_it = |own: &&Endpoint| matches!(own, Endpoint::Unix(own) if resolved(own) == resolved(path));
    ours.iter().find(is_it).cloned()
}

/// With links followed as far as the path exists, since the socket itself may not.
pub fn resolved(path: &Path) -> PathBuf {
    let mut real = PathBuf::new();
    for component in std::path::absolute(path).unwrap_or_else(|_| path.into()).components() {
        match component {
            Component::ParentDir => _ = real.pop(),
            _ => real.push(component),
        }
        real = real.canonicalize().unwrap_or(real);
    }
    real
}

/// The address for a client of a socket that may listen on all of them.
pub fn connectable(address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => address,
        SocketAddr::V4(_) => (std::net::Ipv4Addr::LOCALHOST, address.port()).into(),
        SocketAddr::V6(_) => (std::net::Ipv6Addr::LOCALHOST, address.port()).into(),
    }
}

fn greet(mut stream: impl Read + Write) -> io::Result<()> {
    stream.write_all(NEGOTIATE)?;
    let mut head = [0; 5];
    stream.read_exact(&mut head)?;
    if head[4] != b'O' {
        return Err(io::Error::other("the program that listens there is not a milter"));
    }
    stream.write_all(QUIT)
}

fn negotiate(endpoint: &Endpoint) -> io::Result<()> {
    match endpoint {
        Endpoint::Tcp(address) => {
            let stream = TcpStream::connect_timeout(address, TIMEOUT)?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            greet(stream)
        }
        Endpoint::Unix(path) => {
            let stream = UnixStream::connect(path)?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            greet(stream)
        }
    }
}

/// The user's group, if the socket's permissions keep the user out.
fn locked_out(path: &Path, user: &str) -> Option<String> {
    let user = User::from_name(user).ok()??;
    let socket = fs::metadata(path).ok()?;
    let group = Group::from_gid(socket.gid().into()).ok().flatten();
    let is_member =
        user.gid.as_raw() == socket.gid() || group.is_some_and(|group| group.mem.contains(&user.name));
    let write_bit = match (user.uid.as_raw() == socket.uid(), is_member) {
        (true, _) => 0o200,
        (_, true) => 0o020,
        _ => 0o002,
    };
    let own_group = Group::from_gid(user.gid).ok()??.name;
    (!user.uid.is_root() && socket.mode() & write_bit == 0).then_some(own_group)
}

/// `endpoint` is one of ours, and the MTA connects to it as `user`.
pub fn examine(endpoint: &Endpoint, user: &str, report: &mut Report) {
    match (negotiate(endpoint), endpoint) {
        (Err(error), _) if error.kind() == io::ErrorKind::PermissionDenied => {
            report.gaps.push(format!("may not connect to {endpoint}; run doctor as root"));
        }
        (Err(error), _) => {
            let cause = if error.kind() == io::ErrorKind::WouldBlock {
                "it stays silent".into()
            } else {
                error.to_string()
            };
            let text = format!(
                "The daemon does not answer at {endpoint} ({cause}), so no mail is checked. Start it:"
            );
            report.add("not-answering", Level::Error, text, "sudo systemctl restart dnsbl-milter".into());
        }
        (Ok(()), Endpoint::Unix(path)) if let Some(group) = locked_out(path, user) => {
            let text = format!(
                "The user {user} may not connect to {endpoint}. Set these keys under [milter], and restart the daemon:"
            );
            report.add(
                "not-answering",
                Level::Error,
                text,
                format!("socket_group = \"{group}\"\nsocket_mode = \"0660\""),
            );
        }
        (Ok(()), _) => {}
    }
}
