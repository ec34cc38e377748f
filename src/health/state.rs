//! Whether a list is in use.

use super::Fault;
use crate::telemetry::metrics::ListMetrics;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// In use, and not probed yet.
    #[default]
    Unknown,
    Healthy,
    /// In use, but its listed test point is missing.
    Unverified(Fault),
    /// Not asked.
    Suspended(Fault),
}

impl State {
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
