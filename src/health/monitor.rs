//! Probes one list on a schedule, and keeps its state.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::{Mutex, MutexGuard};
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};
use tracing::{info, warn};

use super::{Findings, ListState, Prober, SavedList, history::History, prober::Points};
use crate::{
    config::section::health::HealthSettings,
    policy::{
        list::{List, Response},
        probes::Shape,
    },
};

/// The monitors of one list before and after a reload share this.
struct Shared {
    history: Mutex<History>,
    /// The state or the schedule has changed.
    changed: Notify,
}

pub struct Monitor {
    pub prober: Prober,
    pub(super) settings: HealthSettings,
    shared: Arc<Shared>,
}

impl Monitor {
    /// `saved` is what was known before a restart or a reload.
    pub fn new(prober: Prober, settings: HealthSettings, saved: &[SavedList]) -> Self {
        let history = Mutex::new(History::restore(prober.list(), saved));
        Self { prober, settings, shared: Arc::new(Shared { history, changed: Notify::new() }) }
    }

    /// Carries on the work of the monitor in `previous` that probes the same, and takes that one out.
    pub fn take_over(&mut self, previous: &mut Vec<&Self>) {
        let probes_the_same =
            |old: &&Self| old.prober.dns.is_same(&self.prober.dns) && old.list().probes == self.list().probes;
        if let Some(index) = previous.iter().position(probes_the_same) {
            self.shared = previous.remove(index).shared.clone();
        }
    }

    pub fn save(&self) -> SavedList {
        self.history().save(self.list())
    }

    pub fn list(&self) -> &List {
        self.prober.list()
    }

    pub(super) fn history(&self) -> MutexGuard<'_, History> {
        self.shared.history.lock()
    }

    pub(super) fn interval(&self) -> Duration {
        self.settings.interval.max(self.list().probes.least_interval)
    }

    pub fn state(&self) -> ListState {
        self.history().state
    }

    /// A look-up has failed.
    pub fn probe_soon(&self) {
        if !std::mem::replace(&mut self.history().schedule.lookup_failed, true) {
            self.shared.changed.notify_waiters();
        }
    }

    /// The name servers have changed, so what was known through the old ones says little.
    pub fn reset_schedule(&self) {
        self.history().schedule = <_>::default();
        self.shared.changed.notify_waiters();
    }

    /// Whether an answer that is set aside, for whatever reason, counts as a failed look-up. If not, the list is absent.
    pub fn is_in_grace(&self, shape: Shape) -> bool {
        let is_allow_list = self.list().responses.iter().any(Response::gives_credit);
        let history = self.history();
        is_allow_list && history.has_worked && history.time_out_of_use(shape) < self.settings.grace
    }

    /// Keeps the state up to date, logs it and gives it to `report`. Only the running configuration's monitors do
    /// this, so a connection from before a reload cannot speak for a list that has changed since.
    pub async fn run(&self, report: impl Fn(ListState)) {
        tokio::join!(self.probe_forever(), self.report_forever(report));
    }

    async fn probe_forever(&self) {
        self.history().schedule.resume();
        loop {
            let changed = self.shared.changed.notified();
            let due = self.next_probe();
            if due > Instant::now() && timeout_at(due, changed).await.is_ok() {
                continue;
            }
            let state = self.state();
            self.history().schedule.begin(state, self.interval());
            self.probe().await;
        }
    }

    fn next_probe(&self) -> Instant {
        let history = self.history();
        let due = history.schedule.next(history.state, self.interval());
        let wildcard_left =
            self.main_shape().map(|shape| history.shapes[shape as usize].wildcard_time_left());
        match wildcard_left {
            Some(left) if !left.is_zero() => due.min(Instant::now() + left),
            _ => due,
        }
    }

    /// The shape whose clean points speak for the whole list.
    fn main_shape(&self) -> Option<Shape> {
        self.list().probes.clean.first().map(|point| point.shape)
    }

    /// Probes, and changes the list's state to suit.
    pub async fn probe(&self) -> Findings {
        let clean = self
            .list()
            .probes
            .clean
            .first()
            .map(async |point| self.join_test(&self.new_test(point.shape), point, Points::All).await);
        let findings = self.prober.probe_with(clean).await;

        let mut history = self.history();
        let current = history.state;
        let found = match (current, findings.state()) {
            // It stays unverified until a probe finds the listed point.
            (ListState::Unverified(_), ListState::Healthy) if findings.is_listed_point_refused() => current,
            (_, found) => found,
        };
        // A hit's own test may have shown a fault while this probe waited for its last answer.
        let last_test_failed =
            self.main_shape().is_some_and(|shape| history.shapes[shape as usize].broken_since.is_some());
        let is_outdated = last_test_failed && !found.is_suspended();
        let is_confirmed = history.schedule.record_probe(current, found);
        drop(history);
        if is_confirmed && !is_outdated {
            self.set_state(found);
        }
        findings
    }

    pub(super) fn set_state(&self, state: ListState) {
        let mut history = self.history();
        let previous = std::mem::replace(&mut history.state, state);
        history.has_worked |= state == ListState::Healthy;
        if state.is_suspended() {
            history.suspended_since.get_or_insert_with(SystemTime::now);
        } else {
            history.suspended_since = None;
        }
        if previous.is_suspended() != state.is_suspended() {
            // On a return too: answers that were under way at the suspension have been cached since.
            self.prober.dns.forget();
            history.schedule.restart();
        }
        self.shared.changed.notify_waiters();
    }

    async fn report_forever(&self, report: impl Fn(ListState)) {
        loop {
            let changed = self.shared.changed.notified();
            let state = self.state();
            let logged = std::mem::replace(&mut self.history().logged_state, state);
            self.log_change(logged, state);
            report(state);
            changed.await;
        }
    }

    fn log_change(&self, previous: ListState, state: ListState) {
        let has_other_fault =
            previous.fault().zip(state.fault()).is_some_and(|(old, new)| !old.symptom.is_like(new.symptom));
        let change = if previous.name() == state.name() {
            if !has_other_fault {
                return;
            }
            format!("is still {}", state.name())
        } else if previous.is_suspended() {
            format!("is back in use and {}", state.name())
        } else {
            format!("is {}", state.name())
        };
        let list = self.list().name.as_str();
        match state.fault().map(|fault| fault.advice(&self.list().source)) {
            Some(advice) => warn!(list, cause = advice.cause, remedy = advice.remedy, "list {change}"),
            None => info!(list, "list {change}"),
        }
    }
}
