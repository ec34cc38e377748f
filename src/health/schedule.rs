//! When a list is probed next. A failed look-up brings the probe forward, but less so each time, to spare the quota.

use std::time::Duration;

use tokio::time::Instant;

use super::{Fault, ListState};

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const GROWTH: u32 = 4;
/// A suspended list is probed again after the time that it has been suspended, divided by this.
const OUTAGE_DIVISOR: u32 = 4;
/// This many probes in a row that are refused or unanswered suspend a list.
pub const PROBES_TO_SUSPEND: u32 = 3;

pub struct Schedule {
    last_probe: Option<Instant>,
    /// From the last probe to the next, if a look-up has failed.
    pause: Duration,
    /// When the list was last suspended, or last returned.
    last_change: Option<Instant>,
    /// The probes in a row that got no answer, while they are too few to suspend the list.
    unanswered_probes: u32,
    /// A probe has begun and not ended.
    is_probing: bool,
    /// A look-up has failed since the last probe began.
    pub lookup_failed: bool,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            last_probe: None,
            pause: FIRST_PAUSE,
            last_change: None,
            unanswered_probes: 0,
            is_probing: false,
            lookup_failed: false,
        }
    }
}

impl Schedule {
    pub fn next(&self, state: ListState, interval: Duration) -> Instant {
        let Some(last_probe) = self.last_probe else { return Instant::now() };
        let pause = if self.unanswered_probes > 0 {
            FIRST_PAUSE
        } else if state.is_suspended() {
            self.pause_while_suspended(state, interval)
        } else if self.lookup_failed {
            self.pause
        } else {
            interval
        };
        last_probe + pause.min(interval)
    }

    /// From the last probe to the next, if the list is suspended or is about to be.
    pub fn pause_while_suspended(&self, state: ListState, interval: Duration) -> Duration {
        let outage = match (self.last_probe, self.last_change) {
            (Some(probe), Some(change)) if state.is_suspended() => probe.saturating_duration_since(change),
            _ => Duration::ZERO,
        };
        (outage / OUTAGE_DIVISOR).max(FIRST_PAUSE).min(interval)
    }

    pub fn begin(&mut self, state: ListState, interval: Duration) {
        // The pause outlasts a suspension, so a list that comes and goes does so less and less often.
        if !state.is_suspended() && self.unanswered_probes == 0 {
            self.pause = if self.lookup_failed { (self.pause * GROWTH).min(interval) } else { FIRST_PAUSE };
        }
        self.lookup_failed = false;
        self.last_probe = Some(Instant::now());
        self.is_probing = true;
    }

    /// A probe that a reload cut short is due again at once.
    pub fn resume(&mut self) {
        if self.is_probing {
            self.last_probe = None;
        }
    }

    /// Counts a probe that has `found` a state, and says whether that state now holds.
    pub fn record_probe(&mut self, current: ListState, found: ListState) -> bool {
        self.is_probing = false;
        // A list that was suspended before a restart has had no change yet.
        if current.is_suspended() {
            self.last_change.get_or_insert_with(Instant::now);
        }
        let is_unanswered = found.fault().is_some_and(Fault::is_unanswered);
        // A probe that got no answer for one of its points is repeated soon.
        self.lookup_failed |= is_unanswered && !found.is_suspended();
        if is_unanswered && found.is_suspended() && !current.is_suspended() {
            self.unanswered_probes += 1;
            return self.unanswered_probes >= PROBES_TO_SUSPEND;
        }
        self.unanswered_probes = 0;
        true
    }

    /// The list was just suspended or has just returned.
    pub fn restart(&mut self) {
        let now = Instant::now();
        self.unanswered_probes = 0;
        self.last_change = Some(now);
        // A hit's own test can suspend a list long after the last whole probe.
        self.last_probe = Some(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::Symptom;

    async fn probes_in_a_day(state: ListState, lookup_failed: bool) -> u32 {
        let mut schedule = Schedule::default();
        let mut probes = 0;
        let interval = Duration::from_mins(10);
        let end = Instant::now() + Duration::from_hours(24);
        while schedule.next(state, interval) < end {
            tokio::time::sleep_until(schedule.next(state, interval)).await;
            schedule.begin(state, interval);
            schedule.record_probe(state, state);
            schedule.lookup_failed = lookup_failed;
            probes += 1;
        }
        probes
    }

    #[tokio::test(start_paused = true)]
    async fn lasting_trouble_costs_only_a_few_more_probes() {
        assert_eq!(probes_in_a_day(ListState::Healthy, false).await, 144);
        assert_eq!(probes_in_a_day(ListState::Healthy, true).await, 149);
        assert_eq!(probes_in_a_day(ListState::Suspended(Symptom::AfterWildcard.into()), false).await, 173);
    }
}
