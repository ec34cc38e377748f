//! What the daemon tells its operator: the log, the metrics and the latest rejections.

mod feeds;
pub mod log;
pub mod metrics;
pub mod recent;
pub mod throttle;
