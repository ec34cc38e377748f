//! One configuration, ready to run. The resolver, the metrics and each list's health carry over a reload.

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::{
    config::Config,
    dns::{Resolver, Zoned},
    health::Monitor,
    policy::{ListId, Policy},
    telemetry::{
        metrics::{ListMetrics, Metrics},
        throttle::Throttle,
    },
};

/// What it takes to ask one list.
pub struct Link {
    pub dns: Zoned,
    pub metrics: ListMetrics,
    /// `None` if the list's health is not watched.
    pub monitor: Option<Arc<Monitor>>,
    pub errors: Throttle,
}

pub struct Engine {
    pub config: Config,
    /// One for each list of the policy.
    pub links: Vec<Link>,
    pub resolver: Arc<Resolver>,
    pub metrics: Arc<Metrics>,
}

impl Engine {
    pub fn new(config: Config, metrics: Arc<Metrics>) -> Arc<Self> {
        let resolver = Arc::new(Resolver::new(&config.dns, metrics.dns.clone()));
        Self { config, links: Vec::new(), resolver, metrics }.linked(&[])
    }

    /// The engine for a reloaded configuration.
    pub fn successor(&self, config: Config) -> Arc<Self> {
        self.resolver.reconfigure(&config.dns);
        for old in &self.policy().lists {
            self.metrics.retire(old, config.policy.lists.iter().find(|list| list.name == old.name));
        }
        Self { config, links: Vec::new(), resolver: self.resolver.clone(), metrics: self.metrics.clone() }
            .linked(&self.links)
    }

    fn linked(mut self, previous: &[Link]) -> Arc<Self> {
        let previous: Vec<_> = previous.iter().filter_map(|link| link.monitor.as_deref()).collect();
        let mut unclaimed = previous.clone();
        for (id, list) in self.config.policy.lists.iter().enumerate() {
            let metrics = self.metrics.list(list);
            let dns = Zoned {
                resolver: self.resolver.clone(),
                upstream: self.resolver.upstream(&self.config.dns.servers),
                zone: list.zone.clone(),
                metrics: metrics.queries.clone(),
            };
            let mut link = Link { dns, metrics, monitor: None, errors: Throttle::default() };
            if self.config.health.enabled && list.monitor {
                let mut monitor = self.monitor(id, &link);
                let same = unclaimed
                    .iter()
                    .position(|old| old.dns.is_same(&link.dns) && old.list().probes == list.probes);
                if let Some(index) = same {
                    monitor.record = unclaimed.remove(index).record.clone();
                }
                // By name, so that the operator hears of the return of a list whose key was mended.
                if let Some(namesake) = previous.iter().find(|old| old.list().name == list.name) {
                    monitor.outbox = namesake.outbox.clone();
                }
                link.monitor = Some(Arc::new(monitor));
            }
            link.monitor.as_ref().map(|monitor| monitor.state()).unwrap_or_default().publish(&link.metrics);
            self.links.push(link);
        }
        Arc::new(self)
    }

    /// A monitor that knows nothing yet.
    pub fn monitor(&self, list: ListId, link: &Link) -> Monitor {
        let (policy, settings) = (self.config.policy.clone(), self.config.health.clone());
        Monitor {
            policy,
            list,
            dns: link.dns.clone(),
            metrics: link.metrics.clone(),
            settings,
            record: Arc::default(),
            outbox: Arc::default(),
        }
    }

    pub fn policy(&self) -> &Policy {
        &self.config.policy
    }

    /// Starts the background work, which ends when the result is dropped.
    pub fn watch(&self) -> JoinSet<()> {
        self.links.iter().filter_map(|link| link.monitor.clone()).map(Monitor::run).collect()
    }
}
