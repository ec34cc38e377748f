//! Verifies a list's hits: each needs a wildcard test that was sent after its answer came, or within `verify_age` before.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, timeout_at};
use tracing::warn;

use super::{Fault, ListState, Monitor, history::SharedTest, prober::Points};
use crate::policy::probes::{CleanPoint, Shape};

/// Hits that come while a test is under way share the next one, which waits this long for its end.
const SHARING_DELAY: Duration = Duration::from_millis(100);

/// Whether a hit may count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verification {
    Passed,
    /// The test was refused, or got no answer.
    Failed(Fault),
    Suspended(Fault),
}

impl From<Result<(), Fault>> for Verification {
    fn from(result: Result<(), Fault>) -> Self {
        match result {
            Ok(()) => Self::Passed,
            Err(fault) if fault.is_wildcard() => Self::Suspended(fault),
            Err(fault) => Self::Failed(fault),
        }
    }
}

impl Monitor {
    fn clean_point(&self, shape: Shape) -> Option<&CleanPoint> {
        self.list().probes.clean.iter().find(|point| point.shape == shape)
    }

    /// Whether a test can verify a hit.
    fn covers(&self, test_sent: Instant, answered_at: Instant) -> bool {
        test_sent + self.settings.verify_age >= answered_at
    }

    /// What earlier tests say of a hit. `None` if the hit needs a new test. A verified hit shows that the list has worked.
    pub fn known_verification(&self, shape: Shape, answered_at: std::time::Instant) -> Option<Verification> {
        let answered_at = Instant::from_std(answered_at);
        let mut history = self.history();
        if let ListState::Suspended(fault) = history.state {
            return Some(Verification::Suspended(fault));
        }
        if self.clean_point(shape).is_none() {
            return Some(Verification::Passed);
        }
        let tests = &history.shapes[shape as usize];
        if let Some((time, fault)) = tests.last_fault
            && time >= answered_at
        {
            return Some(Verification::Suspended(fault));
        }
        let has_passed_since = tests.last_pass.is_some_and(|sent| self.covers(sent, answered_at));
        if has_passed_since && tests.broken_since.is_none() {
            history.has_worked = true;
            return Some(Verification::Passed);
        }
        // A test that showed a wildcard is reused for as long as a pass would be.
        let recent_test =
            tests.latest.as_ref().filter(|test| test.sent.elapsed() < self.settings.verify_age)?;
        match recent_test.result.get() {
            Some(&Err(fault)) if fault.is_wildcard() => Some(Verification::Suspended(fault)),
            _ => None,
        }
    }

    /// Waits for a test that can verify a hit, unless there has been one.
    pub async fn verify(&self, shape: Shape, answered_at: std::time::Instant) -> Verification {
        let Some(point) = self.clean_point(shape) else {
            return self.known_verification(shape, answered_at).unwrap_or(Verification::Passed);
        };
        // Before the first probe, as in `check`, the fixed point has not been asked for.
        let points = if self.state() == ListState::Unknown { Points::All } else { Points::Random };
        loop {
            if let Some(verification) = self.known_verification(shape, answered_at) {
                return verification;
            }
            let latest = self.history().shapes[shape as usize].latest.clone();
            let test = match latest.filter(|test| !test.result.initialized()) {
                Some(running) if self.covers(running.sent, answered_at.into()) => running,
                Some(running) if running.sent.elapsed() < SHARING_DELAY => {
                    let _ = timeout_at(running.sent + SHARING_DELAY, self.join_test(&running, point, points))
                        .await;
                    continue;
                }
                _ => self.new_test(shape),
            };
            let result = self.join_test(&test, point, points).await;
            return self.known_verification(shape, answered_at).unwrap_or(result.into());
        }
    }

    pub(super) fn new_test(&self, shape: Shape) -> Arc<SharedTest> {
        let test = Arc::new(SharedTest { sent: Instant::now(), result: <_>::default() });
        self.history().shapes[shape as usize].latest = Some(test.clone());
        test
    }

    pub(super) async fn join_test(
        &self,
        test: &SharedTest,
        point: &CleanPoint,
        points: Points,
    ) -> Result<(), Fault> {
        *test.result.get_or_init(|| self.run_test(point, points)).await
    }

    async fn run_test(&self, point: &CleanPoint, points: Points) -> Result<(), Fault> {
        let sent = Instant::now();
        let result = match points {
            Points::Random => self.prober.test_hit(point).await,
            Points::All => self.prober.test_all_clean_points(point).await,
        };

        let mut history = self.history();
        let pause = history.schedule.pause_while_suspended(history.state, self.interval());
        let tests = &mut history.shapes[point.shape as usize];
        let was_broken = tests.broken_since.is_some();
        let result = tests.record(sent, result, pause);
        drop(history);

        let Some(fault) = result.err().filter(|fault| fault.is_wildcard()) else { return result };
        if self.list().probes.clean.first() == Some(point) {
            self.set_state(ListState::Suspended(fault));
        } else if !was_broken {
            let cause = fault.advice(&self.list().source).cause;
            warn!(list = self.list().name, cause, "hits on {} do not count", point.shape.name());
            self.probe_soon();
        }
        result
    }
}
