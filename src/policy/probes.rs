//! The test points that tell a working list from a broken one (RFC 5782, section 5).

use std::{
    net::{IpAddr, Ipv4Addr},
    time::Duration,
};

use super::{
    name::{Mailbox, host_name},
    subject::{Value, reversed},
};

/// The kinds of name that a list is asked. A list can break for one and not the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Ipv4,
    Ipv6,
    Name,
}

impl Shape {
    pub const COUNT: usize = 3;

    pub fn of(value: &Value) -> Self {
        match value {
            Value::Ip(IpAddr::V4(_)) => Self::Ipv4,
            Value::Ip(IpAddr::V6(_)) => Self::Ipv6,
            _ => Self::Name,
        }
    }

    pub fn name(self) -> &'static str {
        ["IPv4 addresses", "IPv6 addresses", "names"][self as usize]
    }

    fn labels(self, address: Ipv4Addr, name: &str) -> String {
        match self {
            Self::Ipv4 => reversed(address.into()),
            Self::Ipv6 => reversed(address.to_ipv6_mapped().into()),
            Self::Name => name.into(),
        }
    }

    pub fn listed_point(self) -> String {
        self.labels(Ipv4Addr::new(127, 0, 0, 2), "test")
    }

    pub fn clean_point(self) -> String {
        self.labels(Ipv4Addr::LOCALHOST, "invalid")
    }

    /// A point that should be as clean as the fixed one, and that no resolver has in its cache.
    /// It stays clear of 127.0, 127.1 and 127.255, where lists keep their test entries and codes.
    pub fn random_clean_point(self, random: u32) -> String {
        let [a, b, c, _] = random.to_be_bytes();
        self.labels(Ipv4Addr::new(127, 2 + a % 253, b, c), &format!("{}.invalid", random_label(random)))
    }

    /// An address in 240.0.0.0/4, which no mail comes from. Not for names, which have no such range.
    pub fn random_reserved_point(self, random: u32) -> String {
        let [a, b, c, d] = random.to_be_bytes();
        self.labels(Ipv4Addr::new(240 + a % 15, b, c, d), "")
    }
}

/// A name directly under the zone, which only a DNS wildcard answers.
pub fn random_label(random: u32) -> String {
    format!("p{random:08x}")
}

/// A test point as the operator gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TestPoint {
    Off,
    /// An IP or mail address.
    Value(Value),
    Name(String),
}

impl TestPoint {
    pub fn parse(text: &str) -> Result<Self, String> {
        match text.trim() {
            "" => Ok(Self::Off),
            text => {
                // An IPv4-mapped address stays IPv6 here: it is the test point of IPv6 lists.
                let value =
                    text.parse().ok().map(Value::Ip).or_else(|| Mailbox::parse(text).map(Value::Address));
                let point = value.map(Self::Value).or_else(|| host_name(text).map(Self::Name));
                point.ok_or_else(|| {
                    "write an IP address, a name or a mail address, or \"\" to turn the point off".into()
                })
            }
        }
    }
}

/// Each point is given as the labels that go in front of the zone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Probes {
    pub listed: Option<String>,
    /// One for each shape that is verified. The first speaks for the whole list.
    pub clean: Vec<CleanPoint>,
    /// The shortest `[health] interval` that the provider's free quota allows.
    pub least_interval: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CleanPoint {
    pub shape: Shape,
    /// `None` leaves only the random points.
    pub fixed: Option<String>,
    /// The operator chose `fixed`, with `probe_clean`.
    pub is_configured: bool,
}
