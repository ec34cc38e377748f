//! Vouches for a list's hits: each needs a clean probe that was sent after its answer came.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, timeout_at};
use tracing::warn;

use super::{
    Fault, Monitor, State,
    probe::{Varied, judge_clean},
    record::{Cleanliness, SharedProbe},
};
use crate::policy::probes::{CleanPoint, Shape};

/// Hits that come while a probe is under way share the next one, which waits this long for its end.
const PATIENCE: Duration = Duration::from_millis(100);

/// Whether a hit may count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verification {
    Passed,
    Failed(Fault),
    Suspended(Fault),
}

impl From<Result<(), Fault>> for Verification {
    fn from(result: Result<(), Fault>) -> Self {
        match result {
            Ok(()) => Self::Passed,
            Err(fault) if fault.condemns() => Self::Suspended(fault),
            Err(fault) => Self::Failed(fault),
        }
    }
}

impl Monitor {
    /// What is known without a new probe of a hit whose answer `came` then.
    pub fn verification(&self, shape: Shape, came: std::time::Instant) -> Option<Verification> {
        self.standing(shape, came.into()).ok()
    }

    /// The verification, or else the point to probe.
    fn standing(&self, shape: Shape, came: Instant) -> Result<Verification, &CleanPoint> {
        let mut facts = self.record.facts.lock();
        if let State::Suspended(fault) = facts.state {
            return Ok(Verification::Suspended(fault));
        }
        let Some(point) = self.list().probes.clean.iter().find(|point| point.shape == shape) else {
            return Ok(Verification::Passed);
        };
        let known = &facts.shapes[shape as usize];
        let covers = |time: Instant| time + self.settings.verify_age >= came;
        if let Some((time, fault)) = known.condemned
            && (time >= came || (known.broken_since.is_some() && covers(time)))
        {
            return Ok(Verification::Suspended(fault));
        }
        if known.broken_since.is_none() && known.last_pass.is_some_and(covers) {
            facts.has_worked = true;
            return Ok(Verification::Passed);
        }
        // Failures of the main shape end in a suspension. Those of another are kept, or each hit would probe.
        let failure = known.latest.as_ref().and_then(|probe| Some((probe.sent, probe.result.get()?.err()?)));
        match failure {
            Some((sent, fault)) if !self.is_main(point) && sent.elapsed() < self.settings.verify_age => {
                Ok(Err(fault).into())
            }
            _ => Err(point),
        }
    }

    /// Takes at most [`PATIENCE`] and one query's time.
    pub async fn verify(&self, shape: Shape, came: std::time::Instant) -> Verification {
        let came = Instant::from_std(came);
        loop {
            let point = match self.standing(shape, came) {
                Ok(verification) => return verification,
                Err(point) => point,
            };
            let latest = self.record.facts.lock().shapes[shape as usize].latest.clone();
            let probe = match latest.filter(|probe| !probe.result.initialized()) {
                Some(probe) if probe.sent + self.settings.verify_age >= came => probe,
                Some(probe) if probe.sent.elapsed() < PATIENCE => {
                    let _ = timeout_at(probe.sent + PATIENCE, self.join(&probe, point, false)).await;
                    continue;
                }
                _ => self.announce(shape),
            };
            let result = self.join(&probe, point, false).await;
            return self.standing(shape, came).unwrap_or(result.into());
        }
    }

    /// Asks for both clean points of the main shape.
    pub(super) async fn probe_clean(&self, point: &CleanPoint) -> Result<(), Fault> {
        self.join(&self.announce(point.shape), point, true).await
    }

    fn is_main(&self, point: &CleanPoint) -> bool {
        self.list().probes.clean.first() == Some(point)
    }

    fn announce(&self, shape: Shape) -> Arc<SharedProbe> {
        let probe = Arc::new(SharedProbe { sent: Instant::now(), result: <_>::default() });
        self.record.facts.lock().shapes[shape as usize].latest = Some(probe.clone());
        probe
    }

    async fn join(&self, probe: &SharedProbe, point: &CleanPoint, thorough: bool) -> Result<(), Fault> {
        *probe.result.get_or_init(|| self.ask_clean(point, thorough)).await
    }

    /// Asks for the one clean point that is known to tell, or for both if `thorough`.
    async fn ask_clean(&self, point: &CleanPoint, thorough: bool) -> Result<(), Fault> {
        let sent = Instant::now();
        let before = self.record.facts.lock().shapes[point.shape as usize].varied;
        let fixed = point.fixed.as_deref().filter(|_| thorough || before != Varied::Telling);
        let varied = (thorough || before != Varied::Listed).then(|| point.shape.varied_point(rand::random()));
        let (fixed, varied) = tokio::join!(self.ask(fixed), self.ask(varied.as_deref()));

        let mut facts = self.record.facts.lock();
        let known = &mut facts.shapes[point.shape as usize];
        let was_broken = known.broken_since.is_some();
        let result = judge_clean(&mut known.varied, fixed, varied);
        note(known, sent, result);
        let lists_the_range = before == Varied::Untried && known.varied == Varied::Listed;
        drop(facts);

        let list = self.list().name.as_str();
        let subjects = point.shape.name();
        match result {
            Err(fault) if fault.condemns() && self.is_main(point) => self.enter(State::Suspended(fault)),
            Err(fault) if fault.condemns() && !was_broken => {
                warn!(
                    list,
                    cause = fault.advice(&self.list().source).cause,
                    "hits on {subjects} do not count"
                );
                self.alarm();
            }
            Ok(()) if lists_the_range => {
                warn!(
                    list,
                    "the list answers for random test {subjects}; only its fixed clean point guards it"
                );
            }
            _ => {}
        }
        result
    }
}

/// Probes can overlap, so a pass counts only if it was sent after the last condemnation.
fn note(known: &mut Cleanliness, sent: Instant, result: Result<(), Fault>) {
    match result {
        Ok(()) if known.condemned.is_none_or(|(time, _)| time <= sent) => {
            known.last_pass = known.last_pass.max(Some(sent));
            known.broken_since = None;
        }
        Err(fault) if fault.condemns() => {
            known.condemned = Some((Instant::now(), fault));
            known.broken_since.get_or_insert(sent);
        }
        _ => {}
    }
}
