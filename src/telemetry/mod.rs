//! What the daemon tells its operator: logs and metrics.

pub mod log;
pub mod metrics;
pub mod recent;
pub mod throttle;
