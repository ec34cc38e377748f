//! How a look-up ended.

use std::net::Ipv4Addr;

use crate::{
    dns::{Answer, Failure, Records},
    health::Fault,
    policy::list::{List, Match},
    telemetry::metrics::LookupResult,
};

#[derive(Clone, Debug)]
pub enum Outcome {
    /// The list's word on the subject, with the rules that it matches.
    Answered(Records, Vec<Match>),
    Refused(Ipv4Addr),
    Failed(Failure),
    /// The list was not asked, or not believed.
    Suspended(Fault),
}

impl Outcome {
    pub fn of(list: &List, answer: Answer) -> Self {
        match answer.map(|records| (list.read(records.addresses()), records)) {
            Ok((Ok(matches), records)) => Self::Answered(records, matches),
            Ok((Err(refusal), _)) => Self::Refused(refusal),
            Err(failure) => Self::Failed(failure),
        }
    }

    pub fn matches(&self) -> &[Match] {
        if let Self::Answered(_, matches) = self { matches } else { &[] }
    }

    pub fn result(&self) -> LookupResult {
        match self {
            Self::Answered(_, matches) if matches.is_empty() => LookupResult::Clean,
            Self::Answered(..) => LookupResult::Listed,
            Self::Refused(_) => LookupResult::Refused,
            Self::Failed(Failure::Timeout) => LookupResult::Timeout,
            Self::Failed(_) | Self::Suspended(_) => LookupResult::Error,
        }
    }

    /// Why there is no answer.
    pub fn fault(&self) -> Option<Fault> {
        match *self {
            Self::Answered(..) => None,
            Self::Refused(code) => Some(Fault::Refused(code)),
            Self::Failed(failure) => Some(Fault::Failed(failure)),
            Self::Suspended(fault) => Some(fault),
        }
    }
}
