//! The way to one list, and the account of what it has said.

use std::sync::Arc;

use crate::{
    dns::Zoned,
    health::Monitor,
    policy::{dataset::Dataset, live::Live},
    telemetry::{metrics::ListMetrics, throttle::Throttle},
};

#[derive(Clone)]
pub enum Route {
    Dns(Zoned),
    Local(Live<Dataset>),
}

/// What it takes to ask one list.
pub struct Channel {
    pub route: Route,
    pub metrics: ListMetrics,
    /// `None` if the list's health is not watched.
    pub monitor: Option<Arc<Monitor>>,
    pub errors: Throttle,
}
