//! DNS look-ups with no policy: records, no records, or "could not tell".
//!
//! hickory encodes and decodes the messages. Sockets, retries and the cache are ours, because its resolver
//! opens a socket for each query, asks two servers at once, and answers some names without asking.

mod cache;
mod pacer;
mod resolver;
mod server;
mod socket;
mod upstream;
mod wire;
mod zone_client;

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

pub use resolver::{Freshness, Resolver};
pub use upstream::Upstream;
pub use zone_client::ZoneClient;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    A,
    Txt,
    Soa,
}

/// Keeps the answers of different servers apart in the cache.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct UpstreamId(u32);

/// Has no `Debug` or `Display`, because the name may hold a key.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Question {
    upstream: UpstreamId,
    kind: Kind,
    name: Arc<str>,
}

/// What a server knows of a name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Records {
    /// NXDOMAIN.
    NoName,
    /// The name exists, but has no records of this kind.
    NoData,
    /// Sorted, without repeats, and never empty.
    Addresses(Arc<[Ipv4Addr]>),
    /// One entry a record, with its strings joined.
    Texts(Arc<[Vec<u8>]>),
    Soa,
}

impl Records {
    /// `addresses` are sorted and without repeats.
    pub fn of(addresses: Vec<Ipv4Addr>) -> Self {
        if addresses.is_empty() { Self::NoName } else { Self::Addresses(addresses.into()) }
    }

    pub fn addresses(&self) -> &[Ipv4Addr] {
        if let Self::Addresses(addresses) = self { addresses } else { &[] }
    }

    pub fn texts(&self) -> &[Vec<u8>] {
        if let Self::Texts(texts) = self { texts } else { &[] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Timeout,
    /// No server could be reached at all.
    Unreachable,
    Refused,
    Servfail,
    /// A referral, a cut-off answer, or records for some other name.
    Unusable,
    /// Too many queries are outstanding.
    Overloaded,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout => "timeout",
            Self::Unreachable => "resolver unreachable",
            Self::Refused => "REFUSED",
            Self::Servfail => "SERVFAIL",
            Self::Unusable => "unusable answer",
            Self::Overloaded => "too many outstanding queries",
        })
    }
}

/// The name server that gave an answer, or failed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Via {
    pub server: SocketAddr,
    /// It is not the first of its set.
    pub fallback: bool,
}

#[derive(Clone, Debug)]
pub struct Answer {
    pub records: Result<Records, Failure>,
    /// `None` if no server was asked, and for NXDOMAIN from the cache.
    pub via: Option<Via>,
    /// When it came from the server, also if it has been cached since.
    pub answered_at: Instant,
    /// How long after that a resolver may keep it.
    pub ttl: Duration,
}

impl Answer {
    pub fn local(records: Result<Records, Failure>) -> Self {
        Self { records, via: None, answered_at: Instant::now(), ttl: Duration::ZERO }
    }
}
