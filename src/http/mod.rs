//! The HTTP server, and the metrics that it serves.

pub mod metrics;
pub mod server;
