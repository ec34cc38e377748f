//! Whether a list is in use.

use super::{Fault, fault::Symptom};
use crate::{policy::list::List, telemetry::metrics::ListMetrics};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ListState {
    /// In use, and not probed yet.
    #[default]
    Unknown,
    Healthy,
    /// In use, but a probe could not show that it works: for example, its listed test point is missing.
    Unverified(Fault),
    /// Not asked.
    Suspended(Fault),
}

impl ListState {
    /// `None` unless the list's zone has closed, in which case nothing probes it.
    pub fn if_dead(list: &List) -> Option<Self> {
        list.dead.map(|reason| Self::Suspended(Symptom::Dead(reason).into()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Healthy => "healthy",
            Self::Unverified(_) => "unverified",
            Self::Suspended(_) => "suspended",
        }
    }

    pub fn fault(self) -> Option<Fault> {
        if let Self::Unverified(fault) | Self::Suspended(fault) = self { Some(fault) } else { None }
    }

    pub fn publish(self, metrics: &ListMetrics) {
        metrics.up.set((!self.is_suspended()).into());
        metrics.verified.set((self == Self::Healthy).into());
    }

    pub fn is_suspended(self) -> bool {
        matches!(self, Self::Suspended(_))
    }
}
