//! How each list is doing, in the shape of `/api/lists`. Released field names are there to stay.

use serde::Serialize;

use crate::{
    config::list::outline::ListEntry,
    engine::Engine,
    health::ListState,
    policy::{ListId, list::Response, score::Score, subject::Subject},
    telemetry::metrics::LookupResult,
};

#[derive(Default, Serialize)]
pub struct ListStatus {
    pub name: String,
    pub zone: String,
    pub enabled: bool,
    pub observe: bool,
    pub check: Vec<&'static str>,
    pub responses: Vec<ResponseStatus>,
    pub state: &'static str,
    pub cause: Option<String>,
    pub remedy: Option<&'static str>,
    pub lookups: u64,
    pub listed: u64,
    pub decisive: u64,
    pub hit_rate: Option<f64>,
    pub queries: u64,
    pub mean_latency_ms: Option<f64>,
}

#[derive(Serialize)]
pub struct ResponseStatus {
    pub name: String,
    pub codes: Vec<String>,
    pub score: Score,
}

impl ResponseStatus {
    pub fn new(response: &Response) -> Self {
        let codes = response.matchers.iter().flat_map(|matcher| &matcher.codes).map(ToString::to_string);
        Self { name: response.label().into(), codes: codes.collect(), score: response.score }
    }
}

/// `None` if the entry is disabled.
pub fn list_id(engine: &Engine, entry: &ListEntry) -> Option<ListId> {
    engine.policy().lists.iter().position(|list| list.name == entry.list)
}

impl ListStatus {
    /// That of the entry's whole list.
    pub fn new(engine: &Engine, entry: &ListEntry) -> Self {
        let siblings = engine.config.outline.entries.iter().filter(|other| other.list == entry.list);
        let written = Self {
            name: entry.list.clone(),
            zone: entry.source.clone(),
            enabled: entry.enabled,
            check: entry.subjects.iter().map(Subject::name).collect(),
            responses: siblings.flat_map(|entry| &entry.responses).map(ResponseStatus::new).collect(),
            state: "disabled",
            ..Self::default()
        };
        let Some(id) = list_id(engine, entry) else { return written };
        let list = &engine.policy().lists[id];
        let handle = &engine.checker.lists[id];
        let state = engine.checker.state(id);
        let advice = state.and_then(ListState::fault).map(|fault| fault.advice(&list.source));
        let lookups = handle.metrics.all_lookups();
        let listed = handle.metrics.lookups(LookupResult::Listed).get();
        let duration = &handle.metrics.queries.duration;
        let mean = |sum: f64, count: u64| (count > 0).then(|| sum / count as f64);
        Self {
            observe: list.observe,
            state: state.map_or(if entry.is_file { "local" } else { "unmonitored" }, ListState::name),
            remedy: advice.as_ref().map(|advice| advice.remedy),
            cause: advice.map(|advice| advice.cause),
            lookups,
            listed,
            decisive: handle.metrics.decisive.get(),
            hit_rate: mean(listed as f64, lookups),
            queries: handle.metrics.queries.sent.get(),
            mean_latency_ms: mean(duration.get_sample_sum() * 1000.0, duration.get_sample_count()),
            ..written
        }
    }
}
