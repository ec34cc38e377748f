//! What can be wrong with a list, each with its likely cause and remedy.

use std::{net::Ipv4Addr, time::Duration};

use crate::{
    dns::{Failure, Via},
    policy::{source::Source, zone::Zone},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symptom {
    /// A clean test point is listed. `ttl` is that of the answer, or zero if the answer would not score.
    Wildcard {
        ttl: Duration,
    },
    /// The wildcard is gone, but the resolver may still have its answers.
    AfterWildcard,
    /// It was suspended before a restart, and has not been probed since.
    Inherited,
    Refused(Ipv4Addr),
    Failed(Failure),
    /// The listed test point exists, but comes without an address.
    Stripped,
    /// The zone exists, but not its listed test point.
    Silent,
    NoZone,
    /// The listed test point appears only when it is asked for again and again.
    StrictMinimisation,
    /// A DKIM key could not be fetched, so it is unknown whether its signature is good.
    NoDkimKey,
    /// A list that is downloaded has no data yet.
    NoCopy,
    /// The message could not be read, and why.
    UnreadMessage(&'static str),
    /// The catalogue knows that it has closed, and why.
    Dead(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub symptom: Symptom,
    pub via: Option<Via>,
}

pub struct Advice {
    pub cause: String,
    pub remedy: &'static str,
}

const OWN_RESOLVER: &str =
    "use a resolver of your own that does not forward its queries, or get a key from the provider";
const FIRST_SERVER: &str = "fix the first name server, and name only servers that the list accepts";
const CHECK_KEY: &str = "check the key and the account with the provider";
const CHECK_RESOLVER: &str = "check [dns] servers, and that the resolver runs and answers this host";

impl From<Symptom> for Fault {
    fn from(symptom: Symptom) -> Self {
        Self { symptom, via: None }
    }
}

impl Fault {
    pub fn advice(self, source: &Source) -> Advice {
        let (cause, remedy) = self.symptom.explain(source.zone().is_some_and(Zone::is_keyed));
        let server = self
            .via
            .map(|via| format!("{}server {}", if via.fallback { "fallback " } else { "" }, via.server));
        let cause = match (self.symptom, server) {
            (Symptom::Dead(reason) | Symptom::UnreadMessage(reason), _) => format!("{cause}: {reason}"),
            (Symptom::Refused(code), Some(server)) => format!("{cause} (answer {code}, from {server})"),
            (Symptom::Refused(code), None) => format!("{cause} (answer {code})"),
            (_, Some(server)) => format!("{cause} ({server})"),
            (_, None) => cause.into(),
        };
        let is_from_fallback = self.via.is_some_and(|via| via.fallback);
        Advice { cause, remedy: if self.is_refusal() && is_from_fallback { FIRST_SERVER } else { remedy } }
    }

    /// The list, or the resolver, said that it will not answer.
    pub fn is_refusal(self) -> bool {
        matches!(self.symptom, Symptom::Refused(_) | Symptom::Failed(Failure::Refused))
    }

    /// The query was refused, or got no usable answer.
    pub fn is_unanswered(self) -> bool {
        matches!(self.symptom, Symptom::Refused(_) | Symptom::Failed(_))
    }

    /// The only fault that makes the list's other answers unsafe.
    pub fn is_wildcard(self) -> bool {
        matches!(self.symptom, Symptom::Wildcard { .. } | Symptom::AfterWildcard)
    }
}

impl Symptom {
    fn explain(self, keyed: bool) -> (&'static str, &'static str) {
        match self {
            Self::Wildcard { .. } => (
                "it lists a test point that must be clean, so it seems to have a wildcard that lists everything",
                "remove the list if it has shut down; if it lists reserved addresses on purpose, set probe_clean to a public address that is not listed",
            ),
            Self::AfterWildcard => (
                "it listed everything a short time ago, and the resolver may still have those answers",
                "wait; the list returns by itself once those answers have expired",
            ),
            Self::Inherited => ("it was suspended before the restart", "wait for the next probe"),
            Self::StrictMinimisation => (
                "its test point appears only when it is asked for again, so the resolver most likely uses strict QNAME minimisation, which hides most of the list's entries",
                "turn strict minimisation off in the resolver (unbound: qname-minimisation-strict: no)",
            ),
            Self::Refused(code) => explain_refusal(code),
            Self::Failed(Failure::Servfail | Failure::Refused) if keyed => (
                "its servers refuse the query, most likely because of a bad key, or a key that does not cover this list",
                CHECK_KEY,
            ),
            Self::Failed(Failure::Servfail) => (
                "it is unreachable: the resolver reports SERVFAIL, so its servers are down or block the resolver",
                "check the resolver's log; remove the list if it has shut down",
            ),
            Self::Failed(Failure::Refused) => {
                ("the resolver answers REFUSED: it or the list blocks this host", CHECK_RESOLVER)
            }
            Self::Failed(Failure::Timeout) => (
                "it is unreachable: queries time out",
                "check the resolver and the firewall; remove the list if it has shut down",
            ),
            Self::Failed(Failure::Unreachable) => ("the resolver is unreachable", CHECK_RESOLVER),
            Self::Failed(Failure::Unusable) => {
                ("the resolver's answers are unusable; it may not be recursive", CHECK_RESOLVER)
            }
            Self::Failed(Failure::Overloaded) => ("too many queries are outstanding", CHECK_RESOLVER),
            Self::NoDkimKey => {
                ("the key of a DKIM signature could not be fetched from the signer's DNS", CHECK_RESOLVER)
            }
            Self::NoCopy => (
                "it has not been downloaded yet",
                "the log gives the reason; set [feeds] directory to keep a copy over a restart",
            ),
            Self::UnreadMessage(_) => {
                ("the message could not be read", "set on_error = \"tempfail\" to defer such mail")
            }
            Self::Dead(_) => ("the list is dead, and is not asked", "remove it"),
            Self::Stripped => (
                "its test point has no address, most likely because rebind protection strips 127.0.0.0/8",
                "exempt the zone in the resolver or router (unbound: private-domain; dnsmasq: rebind-localhost-ok)",
            ),
            Self::Silent => (
                "the zone lacks its listed test point: the list is empty, has no test point, or silently blocks a public resolver",
                "use a resolver of your own without rebind protection or strict QNAME minimisation; if the list has no test point, change probe_listed",
            ),
            Self::NoZone if keyed => {
                ("neither the test point nor the zone exists, most likely because of a bad key", CHECK_KEY)
            }
            Self::NoZone => (
                "neither the test point nor the zone exists: a typo, a closed list, or a silently blocked public resolver",
                "check the zone's spelling, and use a resolver of your own without rebind protection",
            ),
        }
    }

    /// Whether one cause could be behind both.
    pub fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (Self::Refused(a), Self::Refused(b)) => a.is_loopback() == b.is_loopback(),
            (Self::Failed(_), Self::Failed(_))
            | (Self::Wildcard { .. }, Self::Wildcard { .. })
            | (Self::Silent | Self::NoZone, Self::Silent | Self::NoZone) => true,
            _ => self == other,
        }
    }
}

fn explain_refusal(code: Ipv4Addr) -> (&'static str, &'static str) {
    match code.octets() {
        [127, 255, 255, 250 | 251] => {
            ("it refuses the key as bad, disabled or used against its terms", CHECK_KEY)
        }
        [127, 255, 255, 252] => ("it does not know this zone", "check the zone's spelling"),
        [127, 255, 255, 254] => {
            ("it refuses queries from a public resolver or a hosting network", OWN_RESOLVER)
        }
        [127, 255, 255, 253 | 255] => (
            "the resolver is over its quota, or not registered",
            "register with the provider, get a key, or send fewer queries",
        ),
        [127, 0, 1 | 2, 255] => ("it lists names, and was asked about an IP address", "change check"),
        [127, ..] => ("it refuses the resolver, which is over its quota or a public resolver", OWN_RESOLVER),
        _ => (
            "it answers from outside 127.0.0.0/8: a parked domain, or a resolver that rewrites answers",
            "remove the list if its domain has expired; otherwise use a resolver of your own",
        ),
    }
}
