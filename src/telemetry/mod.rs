//! The log and the metrics.

mod feeds;
pub mod log;
pub mod metrics;
pub mod throttle;
