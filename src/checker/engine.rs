//! One configuration, ready to run. The resolver, the metrics and each list's health carry over a reload.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::{sync::watch, task::JoinSet, time::timeout};

use super::refresh;
use crate::{
    config::{
        Config,
        feed::{Feed, Origin},
    },
    dns::{Resolver, Zoned},
    health::Monitor,
    policy::{ListId, Policy, dataset::Dataset, list::List, live::Live, source::Source},
    telemetry::{
        metrics::{ListMetrics, Metrics},
        recent::Recent,
        throttle::Throttle,
    },
};

/// How long a start or a reload waits for a URL. A slower download goes on in the background.
const FIRST_DOWNLOAD: Duration = Duration::from_secs(5);

pub enum Route {
    Dns(Zoned),
    Local(Live<Dataset>),
}

/// What it takes to ask one list.
pub struct Link {
    pub route: Route,
    pub metrics: ListMetrics,
    /// `None` if the list's health is not watched.
    pub monitor: Option<Arc<Monitor>>,
    pub errors: Throttle,
}

/// The engine that new connections get.
pub type Current = watch::Receiver<Arc<Engine>>;

pub struct Engine {
    pub config: Config,
    /// One for each list of the policy.
    pub links: Vec<Link>,
    pub resolver: Arc<Resolver>,
    pub metrics: Arc<Metrics>,
    pub recent: Arc<Recent>,
}

impl Engine {
    pub fn new(config: Config, metrics: Arc<Metrics>) -> Arc<Self> {
        let resolver = Arc::new(Resolver::new(&config.dns, metrics.dns.clone()));
        Self { config, links: Vec::new(), resolver, metrics, recent: Arc::default() }.linked(&[])
    }

    /// The engine for a reloaded configuration.
    pub fn successor(&self, config: Config) -> Arc<Self> {
        self.resolver.reconfigure(&config.dns);
        for old in &self.policy().lists {
            self.metrics.retire(old, config.policy.lists.iter().find(|list| list.name == old.name));
        }
        for feed in &config.feeds {
            self.config.feeds.iter().for_each(|old| feed.inherit(old));
        }
        Self {
            config,
            links: Vec::new(),
            resolver: self.resolver.clone(),
            metrics: self.metrics.clone(),
            recent: self.recent.clone(),
        }
        .linked(&self.links)
    }

    fn linked(mut self, previous: &[Link]) -> Arc<Self> {
        let previous: Vec<_> = previous.iter().filter_map(|link| link.monitor.as_deref()).collect();
        let mut unclaimed = previous.clone();
        for (id, list) in self.config.policy.lists.iter().enumerate() {
            self.links.push(self.link(list));
            let monitor =
                self.monitor(id).filter(|_| self.config.health.enabled && list.monitor).map(|mut monitor| {
                    let same = unclaimed
                        .iter()
                        .position(|old| old.dns.is_same(&monitor.dns) && old.list().probes == list.probes);
                    if let Some(index) = same {
                        monitor.record = unclaimed.remove(index).record.clone();
                    }
                    // By name, so that the operator hears of the return of a list whose key was mended.
                    if let Some(namesake) = previous.iter().find(|old| old.list().name == list.name) {
                        monitor.outbox = namesake.outbox.clone();
                    }
                    Arc::new(monitor)
                });
            monitor
                .as_ref()
                .map(|monitor| monitor.state())
                .unwrap_or_default()
                .publish(&self.links[id].metrics);
            self.links[id].metrics.monitored.set(monitor.is_some().into());
            self.links[id].monitor = monitor;
        }
        Arc::new(self)
    }

    fn link(&self, list: &List) -> Link {
        let metrics = self.metrics.list(list);
        let route = match &list.source {
            Source::File { data, .. } => Route::Local(data.clone()),
            Source::Dns { zone, servers } => Route::Dns(Zoned {
                resolver: self.resolver.clone(),
                upstream: self.resolver.upstream(servers.as_ref().unwrap_or(&self.config.dns.servers)),
                zone: zone.clone(),
                metrics: metrics.queries.clone(),
            }),
        };
        Link { route, metrics, monitor: None, errors: Throttle::default() }
    }

    /// A monitor that knows nothing yet. A local list has none.
    pub fn monitor(&self, list: ListId) -> Option<Monitor> {
        let Link { route: Route::Dns(dns), metrics, .. } = &self.links[list] else { return None };
        let (policy, settings) = (self.config.policy.clone(), self.config.health.clone());
        Some(Monitor {
            policy,
            list,
            dns: dns.clone(),
            metrics: metrics.clone(),
            settings,
            record: Arc::default(),
            outbox: Arc::default(),
        })
    }

    pub fn policy(&self) -> &Policy {
        &self.config.policy
    }

    /// Downloads all URLs. Returns, for each feed, what went wrong.
    pub async fn download(&self) -> Vec<Option<String>> {
        let download = async |feed: &Feed| {
            let Origin::Url(url, _) = &feed.origin else { return None };
            let result = timeout(FIRST_DOWNLOAD, refresh::load(feed)).await;
            result.unwrap_or_else(|_| Err(format!("{url}: no answer yet"))).err()
        };
        join_all(self.config.feeds.iter().map(download)).await
    }

    /// Starts the background work, which ends when the result is dropped. `downloads` come from [`Self::download`].
    pub fn watch(&self, downloads: &[Option<String>]) -> JoinSet<()> {
        let mut tasks: JoinSet<()> =
            self.links.iter().filter_map(|link| link.monitor.clone()).map(Monitor::run).collect();
        for (feed, problem) in self.config.feeds.iter().zip(downloads) {
            tasks.spawn(refresh::forever(feed.clone(), self.metrics.clone(), problem.is_some()));
        }
        tasks
    }
}
