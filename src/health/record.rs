//! What is known of a list. It outlives reloads.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{Notify, OnceCell},
    time::Instant,
};

use super::{Fault, State, probe::Varied, schedule::Schedule};
use crate::policy::probes::Shape;

/// A clean probe that all who can use it wait for.
pub struct SharedProbe {
    pub sent: Instant,
    /// If the one who runs it is cancelled, another takes over.
    pub result: OnceCell<Result<(), Fault>>,
}

/// What the clean probes of one shape have shown.
#[derive(Default)]
pub struct Cleanliness {
    pub varied: Varied,
    pub latest: Option<Arc<SharedProbe>>,
    /// When the last one that passed was sent.
    pub last_pass: Option<Instant>,
    /// When one last condemned the list, and for what. No answer from before then is believed.
    pub condemned: Option<(Instant, Fault)>,
    /// Since when they have done so without a break.
    pub broken_since: Option<Instant>,
}

#[derive(Default)]
pub struct Facts {
    pub state: State,
    pub schedule: Schedule,
    pub shapes: [Cleanliness; Shape::COUNT],
    /// While the list is suspended for a wildcard: the earliest that it can have begun.
    pub wild_since: Option<Instant>,
    /// It has been healthy, or has had a hit vouched for.
    pub has_worked: bool,
    pub suspended_since: Option<Instant>,
}

impl Facts {
    /// Whether the list, or this shape of it, broke less than `grace` ago after it had worked.
    pub fn is_in_grace(&self, shape: Shape, grace: Duration) -> bool {
        let own = &self.shapes[shape as usize];
        let since = self.suspended_since.or(own.broken_since.filter(|_| own.last_pass.is_some()));
        self.has_worked && since.is_some_and(|since| since.elapsed() < grace)
    }
}

pub struct Record {
    pub(super) facts: Mutex<Facts>,
    pub(super) created: Instant,
    pub(super) reschedule: Notify,
}

impl Record {
    /// For the same list under another key or server: a slip in those must not end its grace, or renew it.
    pub fn successor(&self) -> Self {
        let old = self.facts.lock();
        let facts =
            Facts { has_worked: old.has_worked, suspended_since: old.suspended_since, ..Facts::default() };
        Self { facts: Mutex::new(facts), ..Self::default() }
    }
}

impl Default for Record {
    fn default() -> Self {
        Self { facts: Mutex::default(), created: Instant::now(), reschedule: Notify::new() }
    }
}
