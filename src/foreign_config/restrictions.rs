//! The grammar of smtpd's restrictions: which of them ask DNS lists, and restriction classes.

use std::collections::BTreeMap;

use super::maincf::items;
use crate::policy::subject::Subject;

/// The lists of restrictions that every message has to pass.
pub const PARAMETERS: [&str; 7] = [
    "smtpd_client_restrictions",
    "smtpd_helo_restrictions",
    "smtpd_sender_restrictions",
    "smtpd_relay_restrictions",
    "smtpd_recipient_restrictions",
    "smtpd_data_restrictions",
    "smtpd_end_of_data_restrictions",
];
pub const CLASSES: &str = "smtpd_restriction_classes";
/// Restrictions in one parameter, with its classes written out.
pub const MAX_RESTRICTIONS: usize = 2000;

/// A restriction that asks a DNS list about something that this milter can look up too. Its zone is the next item.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListRestriction {
    Reject(Subject),
    Permit(Subject),
}

impl ListRestriction {
    pub fn read(restriction: &str) -> Option<Self> {
        Some(match restriction.to_ascii_lowercase().as_str() {
            "reject_rbl_client" | "reject_rbl" => Self::Reject(Subject::ClientIp),
            "reject_rhsbl_client" => Self::Reject(Subject::ClientName),
            "reject_rhsbl_reverse_client" => Self::Reject(Subject::ClientPtr),
            "reject_rhsbl_helo" => Self::Reject(Subject::Helo),
            "reject_rhsbl_sender" => Self::Reject(Subject::SenderDomain),
            "permit_dnswl_client" => Self::Permit(Subject::ClientIp),
            "permit_rhswl_client" => Self::Permit(Subject::ClientName),
            _ => return None,
        })
    }
}

/// Whether a restriction asks a DNS list about anything.
pub fn is_list_check(restriction: &str) -> bool {
    ListRestriction::read(restriction).is_some() || restriction.eq_ignore_ascii_case("reject_rhsbl_recipient")
}

/// Whether the next item belongs to this restriction.
pub fn takes_argument(restriction: &str) -> bool {
    let name = restriction.to_ascii_lowercase();
    name.starts_with("check_") || name == "sleep" || is_list_check(&name)
}

/// Each restriction class with its restrictions.
pub struct Classes(BTreeMap<String, Vec<String>>);

impl Classes {
    /// `setting` gives the expanded value of a parameter, if it is set.
    pub fn read(setting: &dyn Fn(&str) -> Option<String>) -> Self {
        let list =
            |name: &str| items(&setting(name).unwrap_or_default()).map(String::from).collect::<Vec<_>>();
        Self(list(CLASSES).into_iter().map(|name| (name.clone(), list(&name))).collect())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// `restrictions`, with each class replaced by its own. A class that contains itself is cut off.
    pub fn written_out<'a>(&'a self, restrictions: impl Iterator<Item = &'a str>) -> Vec<String> {
        let mut waiting: Vec<_> = restrictions.collect();
        waiting.reverse();
        let mut written = Vec::new();
        for _ in 0..MAX_RESTRICTIONS {
            let Some(name) = waiting.pop() else { break };
            match self.0.get(name) {
                Some(own) => waiting.extend(own.iter().take(MAX_RESTRICTIONS).rev().map(String::as_str)),
                None => written.push(name.to_string()),
            }
        }
        written
    }
}
