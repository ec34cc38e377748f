//! What the answers for a list's test points mean. Nothing here does I/O.

use std::{net::Ipv4Addr, time::Duration};

use super::{Fault, ListState, Symptom};
use crate::{
    dns::{Answer, Records, Via},
    policy::list::List,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Meaning {
    Listed {
        answer: Ipv4Addr,
        scores: bool,
        ttl: Duration,
    },
    NoName,
    NoAddress,
    /// A refusal or a failure.
    Fault(Symptom),
}

/// The answer for one test point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PointAnswer {
    meaning: Meaning,
    via: Option<Via>,
}

impl PointAnswer {
    pub fn of(list: &List, answer: Answer) -> Self {
        let meaning = match answer.records {
            Ok(Records::Addresses(addresses)) => match list.refusal_in(&addresses) {
                Some(refusal) => Meaning::Fault(Symptom::Refused(refusal)),
                None => Meaning::Listed {
                    answer: addresses[0],
                    scores: list.would_score(&addresses),
                    ttl: answer.ttl,
                },
            },
            Ok(Records::NoName) => Meaning::NoName,
            Ok(_) => Meaning::NoAddress,
            Err(failure) => Meaning::Fault(Symptom::Failed(failure)),
        };
        Self { meaning, via: answer.via }
    }

    pub fn is_listed(self) -> bool {
        matches!(self.meaning, Meaning::Listed { .. })
    }

    pub fn would_score(self) -> bool {
        matches!(self.meaning, Meaning::Listed { scores: true, .. })
    }

    pub fn is_missing(self) -> bool {
        self.meaning == Meaning::NoName
    }

    /// `None` if the list answered.
    pub fn failure(self) -> Option<Fault> {
        if let Meaning::Fault(symptom) = self.meaning { Some(self.fault(symptom)) } else { None }
    }

    fn fault(self, symptom: Symptom) -> Fault {
        Fault { symptom, via: self.via }
    }

    /// What is wrong if this is the answer for a clean point.
    pub fn as_clean(self) -> Result<(), Fault> {
        let symptom = match self.meaning {
            Meaning::NoName | Meaning::NoAddress => return Ok(()),
            Meaning::Listed { scores: true, ttl, .. } => Symptom::Wildcard { ttl },
            Meaning::Listed { scores: false, .. } => Symptom::Wildcard { ttl: Duration::ZERO },
            Meaning::Fault(symptom) => symptom,
        };
        Err(self.fault(symptom))
    }
}

/// The result of one whole probe.
#[derive(Clone, Copy, Debug)]
pub struct Findings {
    /// `None` if that point is turned off.
    pub listed: Option<PointAnswer>,
    pub clean: Option<Result<(), Fault>>,
    /// Asked only if neither point answers.
    pub has_soa: bool,
}

fn describe(symptom: Symptom) -> String {
    match symptom {
        Symptom::Refused(answer) => answer.to_string(),
        Symptom::Failed(failure) => failure.to_string(),
        Symptom::AfterWildcard => "not listed any more".into(),
        _ => "listed".into(),
    }
}

impl Findings {
    pub fn listed_point(&self) -> String {
        match self.listed.map(|point| point.meaning) {
            None => "-".into(),
            Some(Meaning::Listed { answer, .. }) => answer.to_string(),
            Some(Meaning::NoName) => "not listed".into(),
            Some(Meaning::NoAddress) => "no address".into(),
            Some(Meaning::Fault(symptom)) => describe(symptom),
        }
    }

    pub fn clean_point(&self) -> String {
        match self.clean {
            None => "-".into(),
            Some(Ok(())) => "not listed".into(),
            Some(Err(fault)) => describe(fault.symptom),
        }
    }

    fn listed_fault(&self) -> Option<Fault> {
        let point = self.listed?;
        let symptom = match point.meaning {
            Meaning::Fault(symptom) => symptom,
            Meaning::Listed { .. } => return None,
            Meaning::NoAddress => Symptom::Stripped,
            Meaning::NoName if self.has_soa => Symptom::Silent,
            Meaning::NoName => Symptom::NoZone,
        };
        Some(point.fault(symptom))
    }

    /// A resolver may have cached that refusal, so it says nothing about the list.
    pub fn is_listed_point_refused(&self) -> bool {
        self.listed_fault().is_some_and(|fault| matches!(fault.symptom, Symptom::Refused(_)))
    }

    /// The state if this probe is typical.
    pub fn state(&self) -> ListState {
        if let Some(Err(fault)) = self.clean {
            return ListState::Suspended(fault);
        }
        let Some(fault) = self.listed_fault() else { return ListState::Healthy };
        let is_only_point = self.clean.is_none();
        if is_only_point && fault.is_unanswered() {
            ListState::Suspended(fault)
        } else if self.is_listed_point_refused() {
            ListState::Healthy
        } else {
            ListState::Unverified(fault)
        }
    }
}
