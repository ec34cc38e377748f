//! How a look-up ended.

use std::{net::Ipv4Addr, time::Instant};

use crate::{
    dns::{Answer, Failure, Records},
    health::{Fault, Symptom},
    policy::{
        list::{List, Match},
        subject::Subject,
    },
    telemetry::metrics::LookupResult,
};

/// A connection keeps one for each look-up, so the large and rare faults are boxed.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// The list's answer, with the responses that it matches.
    /// `hit_time` is when it came, if one of them can change a verdict.
    Answered { records: Records, matches: Vec<Match>, hit_time: Option<Instant> },
    /// A refusal or a failure. `records` are a listing that could not be verified, if there was one.
    Failed { fault: Box<Fault>, records: Option<Records> },
    /// The list was not asked, or not believed. In its grace it counts as failed, otherwise as absent.
    Suspended { fault: Box<Fault>, records: Option<Records>, in_grace: bool },
}

impl Outcome {
    pub fn of(list: &List, subject: Subject, Answer { records, via, answered_at, .. }: Answer) -> Self {
        let failed = |symptom, records| Self::Failed { fault: Box::new(Fault { symptom, via }), records };
        match records.map(|records| (list.read(subject, records.addresses()), records)) {
            Ok((Ok(matches), records)) => {
                let has_effect = matches.iter().any(|hit| list.responses[hit.response].has_effect());
                Self::Answered { records, matches, hit_time: has_effect.then_some(answered_at) }
            }
            Ok((Err(refusal), records)) => failed(Symptom::Refused(refusal), Some(records)),
            Err(failure) => failed(Symptom::Failed(failure), None),
        }
    }

    pub fn failure(symptom: Symptom) -> Self {
        Self::Failed { fault: Box::new(symptom.into()), records: None }
    }

    pub fn matches(&self) -> &[Match] {
        if let Self::Answered { matches, .. } = self { matches } else { &[] }
    }

    /// What the list answered, believed or not.
    pub fn records(&self) -> Option<&Records> {
        match self {
            Self::Answered { records, .. } => Some(records),
            Self::Failed { records, .. } | Self::Suspended { records, .. } => records.as_ref(),
        }
    }

    pub fn addresses(&self) -> &[Ipv4Addr] {
        self.records().map_or(&[], Records::addresses)
    }

    /// When the answer came, if it is a hit that can change a verdict.
    pub fn hit_time(&self) -> Option<Instant> {
        if let Self::Answered { hit_time, .. } = self { *hit_time } else { None }
    }

    pub fn result(&self) -> LookupResult {
        match self {
            Self::Answered { matches, .. } if matches.is_empty() => LookupResult::Clean,
            Self::Answered { .. } => LookupResult::Listed,
            Self::Failed { fault, .. } => match fault.symptom {
                Symptom::Refused(_) => LookupResult::Refused,
                Symptom::Failed(Failure::Timeout) => LookupResult::Timeout,
                _ => LookupResult::Error,
            },
            Self::Suspended { .. } => LookupResult::Error,
        }
    }

    /// Why there is no answer that counts.
    pub fn fault(&self) -> Option<Fault> {
        match self {
            Self::Answered { .. } => None,
            Self::Failed { fault, .. } | Self::Suspended { fault, .. } => Some(**fault),
        }
    }
}
