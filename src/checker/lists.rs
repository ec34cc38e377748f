//! The policy, and the way to each of its lists.

use std::sync::Arc;

use prometheus::IntCounter;

use crate::{
    dns::ZoneClient,
    health::{Fault, Findings, ListState, Monitor, Prober},
    message::KeyServer,
    policy::{ListId, Policy, dataset::Dataset, live::Live},
    telemetry::{metrics::ListMetrics, throttle::Throttle},
};

/// All that a connection's look-ups need.
pub struct Checker {
    pub policy: Arc<Policy>,
    /// One for each list of the policy.
    pub lists: Vec<ListHandle>,
    pub dkim_keys: Arc<KeyServer>,
    pub unread_messages: IntCounter,
}

impl Checker {
    /// A local list has none, nor has a dead one.
    pub fn prober(&self, list: ListId) -> Option<Prober> {
        let Route::Dns(dns) = &self.lists[list].route else { return None };
        let is_alive = self.policy.lists[list].dead.is_none();
        is_alive.then(|| Prober { policy: self.policy.clone(), list, dns: dns.clone() })
    }

    /// Probes a list now. If its health is watched, its state follows the result.
    pub async fn probe(&self, list: ListId) -> Option<Findings> {
        match &self.lists[list].monitor {
            Some(monitor) => Some(monitor.probe().await),
            None => Some(self.prober(list)?.probe().await),
        }
    }

    pub fn monitors(&self) -> impl Iterator<Item = &Arc<Monitor>> {
        self.lists.iter().filter_map(|list| list.monitor.as_ref())
    }

    /// `None` if the list's health is not watched.
    pub fn state(&self, list: ListId) -> Option<ListState> {
        let probed = || self.lists[list].monitor.as_ref().map(|monitor| monitor.state());
        ListState::if_dead(&self.policy.lists[list]).or_else(probed)
    }
}

#[derive(Clone)]
pub enum Route {
    Dns(ZoneClient),
    Local(Live<Dataset>),
}

/// What it takes to ask one list, and to count what it says.
pub struct ListHandle {
    pub route: Route,
    pub metrics: ListMetrics,
    /// `None` if the list's health is not watched.
    pub monitor: Option<Arc<Monitor>>,
    pub errors: Throttle,
}

impl ListHandle {
    pub fn suspension(&self) -> Option<Fault> {
        if let ListState::Suspended(fault) = self.monitor.as_ref()?.state() { Some(fault) } else { None }
    }
}
