//! What the answers for a list's test points mean. Nothing here does I/O.

use std::net::Ipv4Addr;

use super::{Fault, State};
use crate::{
    dns::{Answer, Failure, Records},
    policy::list::List,
};

/// The answer for one test point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seen {
    Listed(Ipv4Addr),
    NoName,
    NoAddress,
    Refused(Ipv4Addr),
    Failed(Failure),
}

impl Seen {
    pub fn of(list: &List, answer: Answer) -> Self {
        match answer {
            Ok(Records::Addresses(addresses)) => match list.read(&addresses) {
                Ok(_) => Self::Listed(addresses[0]),
                Err(refusal) => Self::Refused(refusal),
            },
            Ok(Records::NoName) => Self::NoName,
            Ok(_) => Self::NoAddress,
            Err(failure) => Self::Failed(failure),
        }
    }

    /// What is wrong if this is the answer for a clean point.
    fn as_clean(self) -> Result<(), Fault> {
        match self {
            Self::NoName | Self::NoAddress => Ok(()),
            Self::Listed(_) => Err(Fault::Wildcard),
            Self::Refused(code) => Err(Fault::Refused(code)),
            Self::Failed(failure) => Err(Fault::Failed(failure)),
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
    let fixed = fixed.map_or(Ok(()), Seen::as_clean);
    if fixed.is_err_and(|fault| !matches!(fault, Fault::Failed(_))) {
        return fixed;
    }
    match (varied.map(Seen::as_clean), *known) {
        (Some(Ok(())), _) => {
            *known = Varied::Telling;
            Ok(())
        }
        (Some(Err(fault)), Varied::Telling) | (Some(Err(fault @ Fault::Failed(_))), Varied::Untried) => {
            Err(fault)
        }
        (Some(Err(_)), Varied::Untried) => fixed.map(|()| *known = Varied::Listed),
        (None, _) | (_, Varied::Listed) => fixed,
    }
}

/// The result of one whole probe.
#[derive(Clone, Copy, Debug)]
pub struct Findings {
    /// `None` if that point is turned off.
    pub listed: Option<Seen>,
    pub clean: Option<Result<(), Fault>>,
    /// Asked only if neither point answers.
    pub has_soa: Option<bool>,
}

impl Findings {
    pub fn listed_point(&self) -> String {
        match self.listed {
            None => "-".into(),
            Some(Seen::Listed(answer) | Seen::Refused(answer)) => answer.to_string(),
            Some(Seen::NoName) => "not listed".into(),
            Some(Seen::NoAddress) => "no address".into(),
            Some(Seen::Failed(failure)) => failure.to_string(),
        }
    }

    pub fn clean_point(&self) -> String {
        match self.clean {
            None => "-".into(),
            Some(Ok(())) => "not listed".into(),
            Some(Err(Fault::Refused(answer))) => answer.to_string(),
            Some(Err(Fault::Failed(failure))) => failure.to_string(),
            Some(Err(_)) => "listed".into(),
        }
    }

    pub fn needs_soa(&self) -> bool {
        self.listed == Some(Seen::NoName) && self.clean.is_none_or(|clean| clean.is_ok())
    }

    /// The state if this probe is typical.
    pub fn state(&self) -> State {
        match (self.listed, self.clean) {
            (Some(Seen::Refused(code)), _) => State::Suspended(Fault::Refused(code)),
            (_, Some(Err(fault))) => State::Suspended(fault),
            (None | Some(Seen::Listed(_)), _) => State::Healthy,
            (Some(Seen::Failed(failure)), None) => State::Suspended(Fault::Failed(failure)),
            (Some(Seen::Failed(failure)), _) => State::Unverified(Fault::Failed(failure)),
            (Some(Seen::NoAddress), _) => State::Unverified(Fault::Stripped),
            (Some(Seen::NoName), _) if self.has_soa == Some(true) => State::Unverified(Fault::Silent),
            (Some(Seen::NoName), _) => State::Unverified(Fault::NoZone),
        }
    }
}
