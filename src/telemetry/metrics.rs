//! Every metric. Labels are resolved here, once, so each series exists at zero and counting is one addition.

use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder, core::Collector,
};

use super::feeds::FeedMetrics;
use crate::policy::{
    list::{List, Response},
    verdict::Verdict,
};

const NAMESPACE: &str = "dnsbl_milter";
const SECONDS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LookupResult {
    Listed,
    Clean,
    Refused,
    Timeout,
    Error,
}

impl LookupResult {
    const NAMES: [&str; 5] = ["listed", "clean", "refused", "timeout", "error"];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

#[derive(Clone)]
pub struct ConnectionMetrics {
    pub total: IntCounter,
    pub active: IntGauge,
    pub messages: IntGauge,
    pub refused: IntCounter,
    pub broken: IntCounter,
    pub accept_errors: IntCounter,
}

#[derive(Clone)]
pub struct DnsMetrics {
    pub cache_hits: IntCounter,
    pub cache_entries: IntGauge,
    pub overloads: IntCounter,
}

/// What one list's queries put on the wire.
#[derive(Clone)]
pub struct QueryMetrics {
    pub sent: IntCounter,
    pub duration: Histogram,
}

#[derive(Clone)]
pub struct ListMetrics {
    lookups: [IntCounter; 5],
    /// One for each response.
    pub hits: Vec<IntCounter>,
    pub decisive: IntCounter,
    pub queries: QueryMetrics,
    pub up: IntGauge,
    pub verified: IntGauge,
    pub monitored: IntGauge,
}

impl ListMetrics {
    pub fn all_lookups(&self) -> u64 {
        self.lookups.iter().map(IntCounter::get).sum()
    }

    pub fn lookups(&self, result: LookupResult) -> &IntCounter {
        &self.lookups[result as usize]
    }
}

/// Failures and successes.
pub struct Attempts([IntCounter; 2]);

impl Attempts {
    pub fn count(&self, success: bool) {
        self.0[usize::from(success)].inc();
    }
}

pub struct Metrics {
    registry: Registry,
    pub connections: ConnectionMetrics,
    pub dns: DnsMetrics,
    pub wait: Histogram,
    pub unread_messages: IntCounter,
    pub log_lines_dropped: IntCounter,
    pub config_reloads: Attempts,
    pub last_reload_successful: IntGauge,
    pub data_reloads: Attempts,
    pub feeds: FeedMetrics,
    pub own_listed: IntGaugeVec,
    pub dkim_keys: QueryMetrics,
    verdicts: [IntCounter; 4],
    lookups: IntCounterVec,
    hits: IntCounterVec,
    decisive: IntCounterVec,
    queries: IntCounterVec,
    query_duration: HistogramVec,
    up: IntGaugeVec,
    verified: IntGaugeVec,
    monitored: IntGaugeVec,
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<C>) -> C {
    let metric = metric.expect("metric names are valid");
    registry.register(Box::new(metric.clone())).expect("metric names are distinct");
    metric
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace(NAMESPACE);
        let seconds = |name, help| HistogramOpts::from(opts(name, help)).buckets(SECONDS.into());
        let counter = |name, help| register(&registry, IntCounter::with_opts(opts(name, help)));
        let gauge = |name, help| register(&registry, IntGauge::with_opts(opts(name, help)));
        let counters = |name, help, labels| register(&registry, IntCounterVec::new(opts(name, help), labels));
        let gauges = |name, help, labels| register(&registry, IntGaugeVec::new(opts(name, help), labels));

        #[cfg(target_os = "linux")]
        registry
            .register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))
            .expect("metric names are distinct");
        gauges("build_info", "Always 1.", &["version"])
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1);
        let verdicts = counters("verdicts_total", "Verdicts given.", &["verdict"]);
        let attempts = |name, help| {
            let results = counters(name, help, &["result"]);
            Attempts(["failure", "success"].map(|result| results.with_label_values(&[result])))
        };
        let histogram = |name, help| register(&registry, Histogram::with_opts(seconds(name, help)));
        let query_duration = seconds("dns_query_duration_seconds", "From a query to its answer or failure.");
        let last_reload_successful =
            gauge("config_last_reload_successful", "0 from a failed reload until one succeeds.");
        last_reload_successful.set(1);
        Self {
            last_reload_successful,
            connections: ConnectionMetrics {
                total: counter("connections_total", "Connections from the MTA."),
                active: gauge("connections_active", "Connections that are open."),
                messages: gauge("messages_active", "Messages that await their verdict."),
                refused: counter(
                    "connections_refused_total",
                    "Connections closed because of max_connections.",
                ),
                broken: counter(
                    "connections_broken_total",
                    "Connections ended by a protocol error or a timeout.",
                ),
                accept_errors: counter(
                    "accept_errors_total",
                    "Failures to accept, mostly for lack of descriptors.",
                ),
            },
            dns: DnsMetrics {
                cache_hits: counter("cache_hits_total", "Look-ups answered from the cache."),
                cache_entries: gauge("cache_entries", "Answers in the cache."),
                overloads: counter(
                    "dns_overloads_total",
                    "Look-ups failed because too many were outstanding.",
                ),
            },
            wait: histogram("wait_duration_seconds", "How long the MTA waited for a verdict."),
            unread_messages: counter("messages_unread_total", "Messages whose content could not be read."),
            log_lines_dropped: counter("log_lines_dropped_total", "Log lines lost because nobody read them."),
            config_reloads: attempts("config_reloads_total", "Reloads of the configuration."),
            data_reloads: attempts("data_reloads_total", "Reloads of changed files, and downloads."),
            feeds: FeedMetrics {
                age: gauges(
                    "feed_age_seconds",
                    "Since a file was written, or a download last succeeded.",
                    &["feed"],
                ),
                refresh: gauges("feed_refresh_seconds", "The time between two downloads.", &["feed"]),
                feeds: <_>::default(),
            },
            dkim_keys: QueryMetrics {
                sent: counter("dkim_key_queries_total", "Queries sent for DKIM keys."),
                duration: histogram(
                    "dkim_key_query_duration_seconds",
                    "From such a query to its answer or failure.",
                ),
            },
            up: gauges("list_up", "0 while the list is suspended.", &["list"]),
            verified: gauges("list_verified", "1 while the list passes its probes.", &["list"]),
            monitored: gauges("list_monitored", "1 if the list is probed.", &["list"]),
            verdicts: Verdict::ALL.map(|verdict| verdicts.with_label_values(&[verdict.name()])),
            lookups: counters("lookups_total", "Look-ups, cached ones included.", &["list", "result"]),
            hits: counters("hits_total", "Messages that matched a response.", &["list", "response"]),
            decisive: counters(
                "decisive_total",
                "Messages whose verdict would differ without the list.",
                &["list"],
            ),
            own_listed: gauges(
                "own_listed",
                "1 while a list has one of the site's own addresses or domains.",
                &["list", "subject"],
            ),
            queries: counters("dns_queries_total", "Queries sent, retries and probes included.", &["list"]),
            query_duration: register(&registry, HistogramVec::new(query_duration, &["list"])),
            registry,
        }
    }

    pub fn verdicts(&self, verdict: Verdict) -> &IntCounter {
        &self.verdicts[verdict as usize]
    }

    pub fn queries(&self, list: &str) -> QueryMetrics {
        QueryMetrics {
            sent: self.queries.with_label_values(&[list]),
            duration: self.query_duration.with_label_values(&[list]),
        }
    }

    pub fn list(&self, list: &List) -> ListMetrics {
        let name = list.name.as_str();
        ListMetrics {
            lookups: LookupResult::NAMES.map(|result| self.lookups.with_label_values(&[name, result])),
            hits: list
                .responses
                .iter()
                .map(|response| self.hits.with_label_values(&[name, response.label()]))
                .collect(),
            decisive: self.decisive.with_label_values(&[name]),
            queries: self.queries(name),
            up: self.up.with_label_values(&[name]),
            verified: self.verified.with_label_values(&[name]),
            monitored: self.monitored.with_label_values(&[name]),
        }
    }

    /// Ends the series of `old` that its `successor` after a reload does not carry on.
    pub fn retire(&self, old: &List, successor: Option<&List>) {
        let name = old.name.as_str();
        for label in old.responses.iter().map(Response::label) {
            if !successor.is_some_and(|list| list.responses.iter().any(|response| response.label() == label))
            {
                let _ = self.hits.remove_label_values(&[name, label]);
            }
        }
        if successor.is_none() {
            let _ = self.decisive.remove_label_values(&[name]);
            let _ = LookupResult::NAMES.map(|result| self.lookups.remove_label_values(&[name, result]));
            let _ =
                [&self.up, &self.verified, &self.monitored].map(|gauges| gauges.remove_label_values(&[name]));
            let _ =
                (self.queries.remove_label_values(&[name]), self.query_duration.remove_label_values(&[name]));
        }
    }

    /// The Prometheus text format.
    pub fn render(&self) -> prometheus::Result<String> {
        self.feeds.update();
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}
