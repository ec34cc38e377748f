//! What the answers for a list's test points mean. Nothing here does I/O.

use std::net::Ipv4Addr;

use super::{Fault, State, Symptom};
use crate::{
    dns::{Answer, Records, Via},
    policy::list::List,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sight {
    Listed(Ipv4Addr),
    NoName,
    NoAddress,
    /// A refusal or a failure.
    Fault(Symptom),
}

/// The answer for one test point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seen {
    sight: Sight,
    via: Option<Via>,
}

impl Seen {
    pub fn of(list: &List, answer: Answer) -> Self {
        let sight = match answer.records {
            Ok(Records::Addresses(addresses)) => match list.refusal_in(&addresses) {
                None => Sight::Listed(addresses[0]),
                Some(refusal) => Sight::Fault(Symptom::Refused(refusal)),
            },
            Ok(Records::NoName) => Sight::NoName,
            Ok(_) => Sight::NoAddress,
            Err(failure) => Sight::Fault(Symptom::Failed(failure)),
        };
        Self { sight, via: answer.via }
    }

    fn fault(self, symptom: Symptom) -> Fault {
        Fault { symptom, via: self.via }
    }

    /// What is wrong if this is the answer for a clean point.
    fn as_clean(self) -> Result<(), Fault> {
        match self.sight {
            Sight::NoName | Sight::NoAddress => Ok(()),
            Sight::Listed(_) => Err(self.fault(Symptom::Wildcard)),
            Sight::Fault(symptom) => Err(self.fault(symptom)),
        }
    }
}

/// What is known of a list's answers for varied clean points.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Varied {
    #[default]
    Untried,
    /// They have been clean, so an answer for one means that the list has broken.
    Telling,
    /// They were answered from the start while the fixed point was clean: the list merely lists that range.
    Listed,
}

/// Judges one clean probe, and updates what is known of the varied points.
pub fn judge_clean(known: &mut Varied, fixed: Option<Seen>, varied: Option<Seen>) -> Result<(), Fault> {
    let fixed = fixed.map(Seen::as_clean);
    if let Some(Err(fault)) = fixed
        && fault.condemns()
    {
        return Err(fault);
    }
    match varied.map(Seen::as_clean) {
        Some(Ok(())) => {
            *known = Varied::Telling;
            Ok(())
        }
        // Only a listing can be excused, and only by a fixed point that is clean in the same probe.
        Some(Err(fault)) if fault.symptom == Symptom::Wildcard && *known != Varied::Telling => {
            fixed.unwrap_or(Err(fault)).inspect(|()| *known = Varied::Listed)
        }
        Some(Err(fault)) if fault.condemns() || *known != Varied::Listed => Err(fault),
        _ => fixed.unwrap_or(Ok(())),
    }
}

/// The result of one whole probe.
#[derive(Clone, Copy, Debug)]
pub struct Findings {
    /// `None` if that point is turned off.
    pub listed: Option<Seen>,
    pub clean: Option<Result<(), Fault>>,
    /// Random clean points are listed, and only the fixed one is not.
    pub lists_range: bool,
    /// Asked only if neither point answers.
    pub has_soa: Option<bool>,
}

fn describe(symptom: Symptom) -> String {
    match symptom {
        Symptom::Refused(answer) => answer.to_string(),
        Symptom::Failed(failure) => failure.to_string(),
        _ => "listed".into(),
    }
}

impl Findings {
    pub fn listed_point(&self) -> String {
        match self.listed.map(|seen| seen.sight) {
            None => "-".into(),
            Some(Sight::Listed(answer)) => answer.to_string(),
            Some(Sight::NoName) => "not listed".into(),
            Some(Sight::NoAddress) => "no address".into(),
            Some(Sight::Fault(symptom)) => describe(symptom),
        }
    }

    pub fn clean_point(&self) -> String {
        match self.clean {
            None => "-".into(),
            Some(Ok(())) if self.lists_range => "not listed, but random ones are".into(),
            Some(Ok(())) => "not listed".into(),
            Some(Err(fault)) => describe(fault.symptom),
        }
    }

    pub fn needs_soa(&self) -> bool {
        self.listed.is_some_and(|seen| seen.sight == Sight::NoName)
            && self.clean.is_none_or(|clean| clean.is_ok())
    }

    fn listed_fault(&self) -> Option<Fault> {
        let seen = self.listed?;
        Some(seen.fault(match seen.sight {
            Sight::Listed(_) => return None,
            Sight::Fault(symptom) => symptom,
            Sight::NoAddress => Symptom::Stripped,
            Sight::NoName if self.has_soa == Some(true) => Symptom::Silent,
            Sight::NoName => Symptom::NoZone,
        }))
    }

    /// The state if this probe is typical.
    pub fn state(&self) -> State {
        let listed = self.listed_fault();
        let gravest = match (listed, self.clean) {
            (Some(fault @ Fault { symptom: Symptom::Refused(_), .. }), _) if fault.condemns() => fault,
            (_, Some(Err(fault))) | (Some(fault @ Fault { symptom: Symptom::Failed(_), .. }), None) => fault,
            _ => return listed.map_or(State::Healthy, State::Unverified),
        };
        if gravest.is_fallbacks_refusal() { State::Unverified(gravest) } else { State::Suspended(gravest) }
    }
}
