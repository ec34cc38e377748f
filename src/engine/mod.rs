//! One configuration, ready to run. The resolver, the metrics, each list's health and the operator's mail carry over
//! a reload, and the state file carries the last two over a restart.

mod name_servers;
pub mod recent;
mod state_file;

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::{sync::watch, task::JoinSet};

use recent::Recent;
pub use state_file::{SavedState, StateWriter};

use crate::{
    checker::{Checker, ListHandle, Route},
    config::{Config, section::dns::Servers},
    dns::{Resolver, ZoneClient},
    feeds::Feeds,
    health::{ListState, Monitor, SavedList},
    message::KeyServer,
    notify::{Notifier, watch::Watcher},
    policy::{Policy, list::List, source::Source},
    telemetry::{metrics::Metrics, throttle::Throttle},
};

/// The engine that new connections get.
pub type Current = watch::Receiver<Arc<Engine>>;

pub struct Engine {
    pub config: Config,
    pub checker: Arc<Checker>,
    pub feeds: Feeds,
    pub metrics: Arc<Metrics>,
    pub recent: Arc<Recent>,
    pub notifier: Arc<Notifier>,
    watcher: Arc<Watcher>,
    resolver: Arc<Resolver>,
    /// What was known when this engine was built, also of lists that it does not have.
    inherited: Vec<SavedList>,
}

impl Engine {
    /// An engine that knows nothing yet, with metrics of its own.
    pub fn new(config: Config) -> Arc<Self> {
        Self::restore(config, Arc::new(Metrics::new()), SavedState::default())
    }

    pub fn restore(config: Config, metrics: Arc<Metrics>, saved: SavedState) -> Arc<Self> {
        let resolver = Arc::new(Resolver::new(&config.dns, metrics.dns.clone()));
        let notifier = Arc::new(Notifier::new(&config, saved.notices));
        Arc::new(Self {
            checker: build_checker(&config, &resolver, &metrics, &saved.lists, Vec::new()),
            feeds: Feeds::new(&config, None),
            recent: Arc::default(),
            watcher: Arc::new(Watcher::new(notifier.clone(), metrics.own_listed.clone())),
            inherited: saved.lists,
            notifier,
            resolver,
            metrics,
            config,
        })
    }

    /// For a command that judges as the daemon would: with the daemon's state, if that can be read.
    pub async fn like_the_daemon(config: Config) -> Arc<Self> {
        let saved = SavedState::read(&config).unwrap_or_default();
        let engine = Self::restore(config, Arc::new(Metrics::new()), saved);
        // The file may be from a daemon that stopped long ago.
        let suspended = engine.checker.monitors().filter(|monitor| monitor.state().is_suspended());
        join_all(suspended.map(|monitor| monitor.probe())).await;
        engine
    }

    /// The engine for a reloaded configuration.
    pub fn successor(&self, config: Config) -> Arc<Self> {
        self.resolver.reconfigure(&config.dns);
        self.notifier.reconfigure(&config);
        for old in &self.policy().lists {
            self.metrics.retire(old, config.policy.lists.iter().find(|list| list.name == old.name));
        }
        let monitors = self.checker.monitors().map(Arc::as_ref).collect();
        let inherited = self.save().lists;
        Arc::new(Self {
            checker: build_checker(&config, &self.resolver, &self.metrics, &inherited, monitors),
            inherited,
            feeds: Feeds::new(&config, Some(&self.feeds)),
            metrics: self.metrics.clone(),
            recent: self.recent.clone(),
            notifier: self.notifier.clone(),
            watcher: self.watcher.clone(),
            resolver: self.resolver.clone(),
            config,
        })
    }

    pub fn save(&self) -> SavedState {
        let current: Vec<_> = self.checker.monitors().map(|monitor| monitor.save()).collect();
        let others = self.inherited.iter().filter(|list| list.must_be_kept(&current)).cloned().collect();
        SavedState::new([current, others].concat(), self.notifier.save())
    }

    pub fn policy(&self) -> &Policy {
        &self.config.policy
    }

    /// Starts this configuration's background work, which ends when the result is dropped.
    pub fn run(self: &Arc<Self>) -> JoinSet<()> {
        self.metrics.feeds.follow(&self.config.feeds);
        let mut tasks = JoinSet::new();
        self.feeds.keep_current(&self.metrics, &mut tasks);
        for monitor in self.checker.monitors() {
            tasks.spawn(self.clone().run_monitor(monitor.clone()));
        }
        let engine = self.clone();
        tasks.spawn(async move { engine.watcher.run(&engine.checker, &engine.config.watch).await });
        if self.config.dns.servers.from_system {
            let upstream = self.resolver.upstream(&self.config.dns.servers);
            tasks.spawn(name_servers::follow(upstream, self.checker.clone()));
        }
        tasks
    }

    async fn run_monitor(self: Arc<Self>, monitor: Arc<Monitor>) {
        let metrics = &self.checker.lists[monitor.prober.list].metrics;
        let report = |state: ListState| {
            state.publish(metrics);
            self.notifier.report_state(monitor.list(), state);
        };
        monitor.run(report).await;
    }
}

/// `previous` are the monitors from before a reload.
fn build_checker(
    config: &Config,
    resolver: &Arc<Resolver>,
    metrics: &Metrics,
    saved: &[SavedList],
    mut previous: Vec<&Monitor>,
) -> Arc<Checker> {
    let dkim_keys = Arc::new(KeyServer {
        resolver: resolver.clone(),
        upstream: resolver.upstream(&config.dns.servers),
        metrics: metrics.dkim_keys.clone(),
    });
    let lists =
        config.policy.lists.iter().map(|list| build_handle(list, config, resolver, metrics)).collect();
    let mut checker = Checker {
        policy: config.policy.clone(),
        lists,
        dkim_keys,
        unread_messages: metrics.unread_messages.clone(),
    };
    for (id, list) in config.policy.lists.iter().enumerate() {
        if config.health.enabled
            && list.monitor
            && let Some(prober) = checker.prober(id)
        {
            let mut monitor = Monitor::new(prober, config.health.clone(), saved);
            monitor.take_over(&mut previous);
            checker.lists[id].monitor = Some(Arc::new(monitor));
        }
        let handle = &checker.lists[id];
        checker.state(id).unwrap_or_default().publish(&handle.metrics);
        handle.metrics.monitored.set(handle.monitor.is_some().into());
    }
    Arc::new(checker)
}

fn build_handle(list: &List, config: &Config, resolver: &Arc<Resolver>, metrics: &Metrics) -> ListHandle {
    let metrics = metrics.list(list);
    let route = match &list.source {
        Source::File { data, .. } => Route::Local(data.clone()),
        Source::Dns { zone, servers } => {
            let servers = servers.clone().map_or_else(|| config.dns.servers.clone(), Servers::named);
            Route::Dns(ZoneClient {
                resolver: resolver.clone(),
                upstream: resolver.upstream(&servers),
                zone: zone.clone(),
                metrics: metrics.queries.clone(),
            })
        }
    };
    ListHandle { route, metrics, monitor: None, errors: Throttle::default() }
}
