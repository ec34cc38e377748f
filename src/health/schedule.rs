//! When a list is probed next. A failed look-up brings the probe forward, but less so each time, to spare the quota.

use std::time::Duration;

use tokio::time::Instant;

use super::ListState;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const GROWTH: u32 = 4;
/// A suspended list is probed again after the time that it has been suspended, divided by this.
const OUTAGE_DIVISOR: u32 = 4;
/// This many probes in a row without an answer suspend a list.
const PROBES_TO_SUSPEND: u32 = 3;
/// A list that refuses or fails again so soon after its return does so now and then, and one good probe says little.
const FLAPPING_WITHIN: Duration = Duration::from_mins(10);
const PROBES_WHEN_FLAPPING: u32 = 8;

pub struct Schedule {
    last_probe: Option<Instant>,
    /// From the last probe to the next, if a look-up has failed.
    pause: Duration,
    /// When the list was last suspended, or last returned.
    last_change: Option<Instant>,
    is_flapping: bool,
    /// The probes in a row that call for a change, but are too few for it.
    consecutive_probes: u32,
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
            is_flapping: false,
            consecutive_probes: 0,
            is_probing: false,
            lookup_failed: false,
        }
    }
}

impl Schedule {
    pub fn next(&self, state: ListState, interval: Duration) -> Instant {
        let Some(last_probe) = self.last_probe else { return Instant::now() };
        let pause = if self.consecutive_probes > 0 {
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

    pub fn begin(&mut self, interval: Duration) {
        self.pause = if self.lookup_failed { (self.pause * GROWTH).min(interval) } else { FIRST_PAUSE };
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
        let is_unanswered = found.fault().is_some_and(|fault| !fault.is_conclusive());
        // A probe that got no answer from the list is repeated soon.
        self.lookup_failed |= is_unanswered && !found.is_suspended();
        let would_suspend = !current.is_suspended() && found.is_suspended();
        let would_return = current.is_suspended() && !found.is_suspended();
        let needed = if would_suspend && is_unanswered {
            PROBES_TO_SUSPEND
        } else if would_return && self.is_flapping {
            PROBES_WHEN_FLAPPING
        } else {
            1
        };
        self.consecutive_probes += 1;
        if self.consecutive_probes < needed {
            return false;
        }
        self.consecutive_probes = 0;
        true
    }

    /// The list was just suspended or has just returned.
    pub fn restart(&mut self, state: ListState) {
        let now = Instant::now();
        let is_soon = self.last_change.is_some_and(|change| now - change < FLAPPING_WITHIN);
        // A wildcard has a waiting time of its own.
        self.is_flapping = is_soon && matches!(state, ListState::Suspended(fault) if !fault.is_wildcard());
        self.pause = FIRST_PAUSE * GROWTH;
        self.consecutive_probes = 0;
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
            schedule.begin(interval);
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
