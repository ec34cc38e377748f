//! When a list is probed next. Trouble brings the probe forward, but less so each time, to spare the quota.

use std::time::Duration;

use tokio::time::Instant;

use super::State;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const GROWTH: u32 = 4;
/// A suspended list is probed again after this part of the time that it has been out.
const OUTAGE_SHARE: u32 = 4;
/// This many probes in a row without an answer suspend a list.
const MAX_FAILURES: u32 = 3;

pub struct Schedule {
    last: Option<Instant>,
    /// From the last probe to one that trouble asks for.
    pause: Duration,
    suspended_at: Instant,
    failures: u32,
    /// A probe has begun and not ended.
    running: bool,
    /// A look-up has failed since the last probe began.
    pub alarmed: bool,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            last: None,
            pause: FIRST_PAUSE,
            suspended_at: Instant::now(),
            failures: 0,
            running: false,
            alarmed: false,
        }
    }
}

impl Schedule {
    pub fn next(&self, state: State, interval: Duration) -> Instant {
        let Some(last) = self.last else { return Instant::now() };
        let wait = match state.is_suspended() {
            true => (last.saturating_duration_since(self.suspended_at) / OUTAGE_SHARE).max(FIRST_PAUSE),
            false if self.failures > 0 => FIRST_PAUSE,
            false if self.alarmed => self.pause,
            false => interval,
        };
        last + wait.min(interval)
    }

    pub fn begin(&mut self, interval: Duration) {
        let troubled = std::mem::take(&mut self.alarmed);
        self.pause = if troubled { (self.pause * GROWTH).min(interval) } else { FIRST_PAUSE };
        self.last = Some(Instant::now());
        self.running = true;
    }

    /// The next probe is due at once, and earlier trouble is forgotten.
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    /// A probe that a reload cut short is due again at once.
    pub fn resume(&mut self) {
        if self.running {
            self.last = None;
        }
    }

    /// Counts a probe, and says whether its finding stands: a single lost probe proves nothing.
    pub fn confirms(&mut self, unanswered: bool) -> bool {
        self.running = false;
        self.failures = if unanswered { self.failures.saturating_add(1) } else { 0 };
        !unanswered || self.failures >= MAX_FAILURES
    }

    /// The list was just suspended or has just returned.
    pub fn restart(&mut self) {
        self.pause = FIRST_PAUSE * GROWTH;
        self.suspended_at = Instant::now();
        // A hit's own probe can suspend a list long after the last whole one.
        self.last = self.last.max(Some(Instant::now()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::Symptom;

    async fn probes_in_a_day(state: State, alarmed: bool) -> u32 {
        let (mut schedule, mut probes) = (Schedule::default(), 0);
        let (interval, end) = (Duration::from_mins(10), Instant::now() + Duration::from_hours(24));
        while schedule.next(state, interval) < end {
            tokio::time::sleep_until(schedule.next(state, interval)).await;
            schedule.begin(interval);
            schedule.alarmed = alarmed;
            probes += 1;
        }
        probes
    }

    #[tokio::test(start_paused = true)]
    async fn lasting_trouble_costs_only_a_few_more_probes() {
        assert_eq!(probes_in_a_day(State::Healthy, false).await, 144);
        assert_eq!(probes_in_a_day(State::Healthy, true).await, 149);
        assert_eq!(probes_in_a_day(State::Suspended(Symptom::Wildcard.into()), false).await, 173);
    }
}
