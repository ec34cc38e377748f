//! The things that a list can be asked about.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr},
};

use super::name::{Domain, Mailbox};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    ClientIp,
    ClientName,
    ClientPtr,
    Helo,
    SenderDomain,
    SenderAddress,
    ReceivedIp,
    DkimDomain,
    MessageAddress,
    MessageDomain,
    LinkDomain,
    LinkIp,
}

/// The SMTP event that names a subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Connect,
    Helo,
    Mail,
    Message,
}

impl Subject {
    /// Every subject with its name in the configuration, in the order of declaration.
    pub const NAMES: [(&str, Self); 12] = [
        ("client_ip", Self::ClientIp),
        ("client_name", Self::ClientName),
        ("client_ptr", Self::ClientPtr),
        ("helo", Self::Helo),
        ("sender_domain", Self::SenderDomain),
        ("sender_address", Self::SenderAddress),
        ("received_ip", Self::ReceivedIp),
        ("dkim_domain", Self::DkimDomain),
        ("message_address", Self::MessageAddress),
        ("message_domain", Self::MessageDomain),
        ("link_domain", Self::LinkDomain),
        ("link_ip", Self::LinkIp),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    pub fn is_ip(self) -> bool {
        matches!(self, Self::ClientIp | Self::ReceivedIp | Self::LinkIp)
    }

    pub fn is_link(self) -> bool {
        matches!(self, Self::LinkDomain | Self::LinkIp)
    }

    pub fn needs_body(self) -> bool {
        self.stage() == Stage::Message && self != Self::ReceivedIp
    }

    /// Whether a sender can put whatever it likes there.
    pub fn is_forgeable(self) -> bool {
        !matches!(self, Self::ClientIp | Self::ClientName | Self::DkimDomain)
    }

    pub fn stage(self) -> Stage {
        match self {
            Self::ClientIp | Self::ClientName | Self::ClientPtr => Stage::Connect,
            Self::Helo => Stage::Helo,
            Self::SenderDomain | Self::SenderAddress => Stage::Mail,
            Self::ReceivedIp
            | Self::DkimDomain
            | Self::MessageAddress
            | Self::MessageDomain
            | Self::LinkDomain
            | Self::LinkIp => Stage::Message,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Subjects(u16);

impl Subjects {
    pub const ALL: Self = Self((1 << Subject::NAMES.len()) - 1);

    fn bit(subject: Subject) -> u16 {
        1 << subject as u16
    }

    pub fn contains(self, subject: Subject) -> bool {
        self.0 & Self::bit(subject) != 0
    }

    pub fn insert(&mut self, subject: Subject) {
        self.0 |= Self::bit(subject);
    }

    pub fn remove(&mut self, subject: Subject) {
        self.0 &= !Self::bit(subject);
    }

    /// Whether one of them is found in the message itself.
    pub fn in_message(self) -> bool {
        self.iter().any(|subject| subject.stage() == Stage::Message)
    }

    pub fn iter(self) -> impl Iterator<Item = Subject> {
        Subject::NAMES.iter().map(|&(_, subject)| subject).filter(move |&subject| self.contains(subject))
    }
}

impl FromIterator<Subject> for Subjects {
    fn from_iter<I: IntoIterator<Item = Subject>>(subjects: I) -> Self {
        Self(subjects.into_iter().fold(0, |bits, subject| bits | Self::bit(subject)))
    }
}

/// One value of a subject.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Ip(IpAddr),
    Domain(Domain),
    Address(Mailbox),
}

impl Value {
    pub fn domain(&self) -> Option<&str> {
        match self {
            Self::Ip(_) => None,
            Self::Domain(domain) | Self::Address(Mailbox { domain, .. }) => Some(domain.as_str()),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Domain(domain) => domain.fmt(f),
            Self::Address(address) => address.fmt(f),
        }
    }
}

/// The reversed octets or nibbles of RFC 5782, sections 2.1 and 2.4.
pub fn reversed(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => Ipv4Addr::from(address.to_bits().swap_bytes()).to_string(),
        IpAddr::V6(address) => {
            let nibbles = format!("{:032x}", address.to_bits());
            nibbles.chars().rev().flat_map(|nibble| ['.', nibble]).skip(1).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_reversed() {
        let reverse = |text: &str| reversed(text.parse().unwrap());
        assert_eq!(reverse("192.0.2.99"), "99.2.0.192");
        assert_eq!(
            reverse("2001:db8:1:2:3:4:567:89ab"),
            "b.a.9.8.7.6.5.0.4.0.0.0.3.0.0.0.2.0.0.0.1.0.0.0.8.b.d.0.1.0.0.2"
        );
        assert_eq!(
            reverse("2001::1:2:3:4:567:89ab"),
            "b.a.9.8.7.6.5.0.4.0.0.0.3.0.0.0.2.0.0.0.1.0.0.0.0.0.0.0.1.0.0.2"
        );
    }

    #[test]
    fn names_are_in_the_order_of_declaration() {
        assert!(Subject::NAMES.iter().all(|(name, subject)| subject.name() == *name));
    }
}
