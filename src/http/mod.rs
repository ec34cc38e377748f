//! The HTTP edge: metrics on one listener, and the admin page on another.

pub mod admin;
pub mod metrics;
mod server;
