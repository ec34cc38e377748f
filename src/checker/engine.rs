//! One configuration, ready to run: its policy with the resolver and metrics that serve it.

use std::sync::Arc;

use crate::{
    config::Config,
    dns::{Resolver, Upstream},
    policy::Policy,
    telemetry::metrics::{ListMetrics, Metrics},
};

/// What it takes to ask one list.
pub struct Link {
    pub upstream: Arc<Upstream>,
    pub metrics: ListMetrics,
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
        let link =
            |list| Link { upstream: resolver.upstream(&config.dns.servers), metrics: metrics.list(list) };
        let links = config.policy.lists.iter().map(link).collect();
        Arc::new(Self { config, links, resolver, metrics })
    }

    pub fn policy(&self) -> &Policy {
        &self.config.policy
    }
}
