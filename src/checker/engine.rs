//! One configuration, ready to run. The resolver, the metrics and each list's health carry over a reload.

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::{sync::watch, task::JoinSet};

use super::{
    channel::{Channel, Route},
    name_servers, refresh,
    standing::Standings,
};
use crate::{
    config::{Config, section::dns::Servers},
    dns::{Resolver, Zoned},
    health::{
        Monitor, State,
        digest::{Delivery, Digest},
    },
    message::KeyServer,
    policy::{ListId, Policy, list::List, source::Source},
    telemetry::{metrics::Metrics, recent::Recent, throttle::Throttle},
};

/// The engine that new connections get.
pub type Current = watch::Receiver<Arc<Engine>>;

pub struct Engine {
    pub config: Config,
    /// One for each list of the policy.
    pub channels: Vec<Channel>,
    pub resolver: Arc<Resolver>,
    pub dkim_keys: Arc<KeyServer>,
    pub metrics: Arc<Metrics>,
    pub recent: Arc<Recent>,
    pub digest: Arc<Digest>,
    pub standings: Arc<Standings>,
}

impl Engine {
    pub fn new(config: Config, metrics: Arc<Metrics>) -> Arc<Self> {
        let resolver = Arc::new(Resolver::new(&config.dns, metrics.dns.clone()));
        Self::without_channels(config, resolver, metrics).with_channels(&[])
    }

    /// The engine for a reloaded configuration.
    pub fn successor(&self, config: Config) -> Arc<Self> {
        self.resolver.reconfigure(&config.dns);
        for old in &self.policy().lists {
            self.metrics.retire(old, config.policy.lists.iter().find(|list| list.name == old.name));
        }
        let fresh = Self::without_channels(config, self.resolver.clone(), self.metrics.clone());
        Self {
            recent: self.recent.clone(),
            digest: self.digest.clone(),
            standings: self.standings.clone(),
            ..fresh
        }
        .with_channels(&self.channels)
    }

    fn without_channels(config: Config, resolver: Arc<Resolver>, metrics: Arc<Metrics>) -> Self {
        let dkim_keys = Arc::new(KeyServer {
            resolver: resolver.clone(),
            upstream: resolver.upstream(&config.dns.servers),
            metrics: metrics.dkim_keys.clone(),
        });
        Self {
            config,
            channels: Vec::new(),
            resolver,
            dkim_keys,
            metrics,
            recent: Arc::default(),
            digest: Arc::default(),
            standings: Arc::default(),
        }
    }

    fn with_channels(mut self, previous: &[Channel]) -> Arc<Self> {
        let previous: Vec<_> = previous.iter().filter_map(|channel| channel.monitor.as_deref()).collect();
        let mut unclaimed = previous.clone();
        for (id, list) in self.config.policy.lists.iter().enumerate() {
            self.channels.push(self.channel(list));
            if let Some(mut monitor) = self.monitor(id).filter(|_| self.config.health.enabled && list.monitor)
            {
                monitor.take_over(&previous, &mut unclaimed);
                self.channels[id].monitor = Some(Arc::new(monitor));
            }
            let channel = &self.channels[id];
            self.state(id).unwrap_or_default().publish(&channel.metrics);
            channel.metrics.monitored.set(channel.monitor.is_some().into());
        }
        Arc::new(self)
    }

    fn channel(&self, list: &List) -> Channel {
        let metrics = self.metrics.list(list);
        let route = match &list.source {
            Source::File { data, .. } => Route::Local(data.clone()),
            Source::Dns { zone, servers } => Route::Dns(Zoned {
                resolver: self.resolver.clone(),
                upstream: self.resolver.upstream(
                    &servers.clone().map_or_else(|| self.config.dns.servers.clone(), Servers::named),
                ),
                zone: zone.clone(),
                metrics: metrics.queries.clone(),
            }),
        };
        Channel { route, metrics, monitor: None, errors: Throttle::default() }
    }

    /// A monitor that knows nothing yet. A local list has none, nor has a dead one.
    pub fn monitor(&self, list: ListId) -> Option<Monitor> {
        if self.policy().lists[list].dead.is_some() {
            return None;
        }
        let Channel { route: Route::Dns(dns), metrics, .. } = &self.channels[list] else { return None };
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

    /// `None` if the list's health is not watched.
    pub fn state(&self, list: ListId) -> Option<State> {
        let probed = || self.channels[list].monitor.as_ref().map(|monitor| monitor.state());
        State::if_dead(&self.policy().lists[list]).or_else(probed)
    }

    pub fn policy(&self) -> &Policy {
        &self.config.policy
    }

    /// `None` if nobody gets a digest.
    pub fn digest_delivery(&self) -> Option<Delivery> {
        let settings = self.config.digest.clone()?;
        Some(Delivery {
            settings,
            server: self.config.health.notify.clone(),
            action: self.policy().quarantine_action,
        })
    }

    /// Gets each URL's data: its last good copy, and a new one if that is due. Returns the warnings.
    pub async fn download(&self) -> Vec<String> {
        join_all(self.config.feeds.iter().map(refresh::at_start)).await.concat()
    }

    /// Starts the background work, which ends when the result is dropped.
    pub fn run(&self) -> JoinSet<()> {
        self.metrics.feeds.follow(&self.config.feeds);
        let mut tasks: JoinSet<()> =
            self.channels.iter().filter_map(|channel| channel.monitor.clone()).map(Monitor::run).collect();
        for feed in &self.config.feeds {
            tasks.spawn(refresh::forever(feed.clone(), self.metrics.clone()));
        }
        if let Some(delivery) = self.digest_delivery() {
            tasks.spawn(self.digest.clone().send_forever(delivery));
        }
        if self.config.dns.servers.from_system {
            let lists = self.channels.iter().map(|channel| (channel.route.clone(), channel.monitor.clone()));
            tasks.spawn(name_servers::follow(
                self.resolver.upstream(&self.config.dns.servers),
                lists.collect(),
            ));
        }
        tasks
    }
}
