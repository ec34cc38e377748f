//! What is known of a list. It outlives reloads, and a part of it outlives restarts.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};
use tokio::{sync::OnceCell, time::Instant};

use super::{Fault, ListState, Symptom, schedule::Schedule};
use crate::{
    config::reader::DAY,
    policy::{list::List, probes::Shape, source::Source},
};

/// A test of the clean points. All hits that can use it wait for it.
pub struct SharedTest {
    pub sent: Instant,
    /// If the task that runs it is cancelled, another takes over.
    pub result: OnceCell<Result<(), Fault>>,
}

/// What the tests of one shape's clean points have shown.
#[derive(Default)]
pub struct ShapeHistory {
    pub latest: Option<Arc<SharedTest>>,
    /// When the last test that passed was sent.
    pub last_pass: Option<Instant>,
    /// When a test last showed a wildcard. No answer from before then is believed.
    pub last_fault: Option<(Instant, Fault)>,
    /// When a test showed a wildcard, if none has passed since.
    pub broken_since: Option<SystemTime>,
    /// Until then, the resolver may have answers from a wildcard.
    pub wildcard_until: Option<SystemTime>,
}

impl ShapeHistory {
    /// Records a test's result, and returns what counts of it. The next test will come after `pause`.
    pub fn record(&mut self, sent: Instant, result: Result<(), Fault>, pause: Duration) -> Result<(), Fault> {
        match result {
            Ok(()) => self.record_pass(sent, pause),
            Err(fault) if fault.is_wildcard() => self.record_fault(fault, pause),
            Err(unanswered) => Err(unanswered),
        }
    }

    fn record_pass(&mut self, sent: Instant, pause: Duration) -> Result<(), Fault> {
        // Tests can overlap, and a fault that was found after this test was sent still stands.
        if let Some((time, fault)) = self.last_fault
            && time > sent
        {
            return Err(fault);
        }
        if !self.wildcard_time_left().is_zero() {
            return self.record_fault(Symptom::AfterWildcard.into(), pause);
        }
        self.last_pass = self.last_pass.max(Some(sent));
        self.broken_since = None;
        Ok(())
    }

    fn record_fault(&mut self, fault: Fault, pause: Duration) -> Result<(), Fault> {
        let now = SystemTime::now();
        if let Symptom::Wildcard { ttl } = fault.symptom
            && !ttl.is_zero()
        {
            // Other programs may get such answers until just before the next test, and resolvers count whole seconds.
            let cached_for = pause + ttl + Duration::from_secs(1);
            self.wildcard_until = self.wildcard_until.max(Some(now + cached_for.min(DAY)));
        }
        self.last_fault = Some((Instant::now(), fault));
        self.broken_since.get_or_insert(now);
        Err(fault)
    }

    /// Zero also if the clock was set back so far that more than a day would be left.
    pub fn wildcard_time_left(&self) -> Duration {
        let left = self.wildcard_until.and_then(|until| until.duration_since(SystemTime::now()).ok());
        left.filter(|&left| left <= DAY).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct History {
    pub state: ListState,
    /// The state that the log has.
    pub logged_state: ListState,
    pub schedule: Schedule,
    pub shapes: [ShapeHistory; Shape::COUNT],
    /// It has been healthy, or one of its hits has been verified.
    pub has_worked: bool,
    pub suspended_since: Option<SystemTime>,
}

/// A list's entry in the state file.
#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct SavedList {
    name: String,
    /// The zone less its key, and the list's own servers.
    source: String,
    has_worked: bool,
    suspended_since: Option<SystemTime>,
    /// For IPv4 addresses, IPv6 addresses and names.
    wildcard_until: [Option<SystemTime>; Shape::COUNT],
}

fn describe_source(list: &List) -> String {
    let mut words = vec![list.source.to_string()];
    if let Source::Dns { servers: Some(servers), .. } = &list.source {
        words.extend(servers.iter().map(ToString::to_string));
    }
    words.join(" ")
}

impl SavedList {
    /// Whether this must be kept although none of `current` is for its source: a list that is turned off during a
    /// wildcard may be turned on again while the resolver has its answers.
    pub fn must_be_kept(&self, current: &[Self]) -> bool {
        let is_distrusted = self.wildcard_until.iter().flatten().any(|&until| until > SystemTime::now());
        is_distrusted && current.iter().all(|list| list.source != self.source)
    }
}

impl History {
    /// For how long the answers for this shape have been set aside. Zero if that has only just begun.
    pub fn time_out_of_use(&self, shape: Shape) -> Duration {
        let since = self.suspended_since.or(self.shapes[shape as usize].broken_since);
        since.and_then(|since| since.elapsed().ok()).unwrap_or_default()
    }

    pub fn save(&self, list: &List) -> SavedList {
        SavedList {
            name: list.name.clone(),
            source: describe_source(list),
            has_worked: self.has_worked,
            suspended_since: self.suspended_since,
            wildcard_until: self.shapes.each_ref().map(|shape| shape.wildcard_until),
        }
    }

    /// A list whose zone or servers have changed keeps only its grace. A typo in the zone must not end the grace, or start it again.
    pub fn restore(list: &List, saved_lists: &[SavedList]) -> Self {
        let source = describe_source(list);
        let same_source = || saved_lists.iter().filter(|saved| saved.source == source);
        let same_name = |saved: &&SavedList| saved.name == list.name;
        let closest = same_source()
            .find(same_name)
            .or(same_source().next_back())
            .or(saved_lists.iter().find(same_name));
        let Some(saved) = closest else { return Self::default() };
        let mut history =
            Self { has_worked: saved.has_worked, suspended_since: saved.suspended_since, ..Self::default() };
        if saved.source == source {
            history.shapes =
                saved.wildcard_until.map(|wildcard_until| ShapeHistory { wildcard_until, ..<_>::default() });
            if saved.suspended_since.is_some() {
                history.state = ListState::Suspended(Symptom::Inherited.into());
            }
        }
        history
    }
}
