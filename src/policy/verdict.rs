//! The verdict, as a pure function of the policy and of what the lists have said so far.
//!
//! [`assess`] bounds the score from both sides, and returns every verdict that is still possible. With
//! nothing outstanding exactly one is left, so the early and the late answer come from the same code.

use std::{fmt, ops};

use serde::Serialize;

use super::{
    ListId, ResponseId,
    class::{Class, Thresholds},
    list::{List, OnError, Response},
    score::Score,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Continue,
    Quarantine,
    Reject,
    Tempfail,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Continue, Self::Quarantine, Self::Reject, Self::Tempfail];

    pub fn name(self) -> &'static str {
        ["continue", "quarantine", "reject", "tempfail"][self as usize]
    }

    /// The verdict on one message for two recipients. It is rejected only if it is for both.
    fn for_both(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Tempfail, _) | (_, Self::Tempfail) => Self::Tempfail,
            _ => Self::Quarantine,
        }
    }

    /// Whether the client gets an error reply: a rejection or a deferral. A "refusal" is something that a list does.
    pub fn denies(self) -> bool {
        matches!(self, Self::Reject | Self::Tempfail)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The verdicts that are still possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outlook([bool; 4]);

impl Outlook {
    pub fn only(verdict: Verdict) -> Self {
        [verdict].into_iter().collect()
    }

    pub fn allows(self, verdict: Verdict) -> bool {
        self.0[verdict as usize]
    }

    pub fn possible(self) -> impl Iterator<Item = Verdict> {
        Verdict::ALL.into_iter().filter(move |&verdict| self.allows(verdict))
    }

    pub fn certain(self) -> Option<Verdict> {
        self.possible().next().filter(|&first| self == Self::only(first))
    }

    /// The outlook of one message for two recipients.
    pub fn for_both(self, other: Self) -> Self {
        self.possible().flat_map(|one| other.possible().map(move |other| one.for_both(other))).collect()
    }

    /// With a quarantine in place of a rejection.
    pub fn reject_as_quarantine(self) -> Self {
        self.possible()
            .map(|verdict| if verdict == Verdict::Reject { Verdict::Quarantine } else { verdict })
            .collect()
    }

    /// With 451 in place of a rejection.
    pub fn reject_as_tempfail(self) -> Self {
        self.possible().map(|verdict| if verdict.denies() { Verdict::Tempfail } else { verdict }).collect()
    }
}

impl FromIterator<Verdict> for Outlook {
    fn from_iter<I: IntoIterator<Item = Verdict>>(verdicts: I) -> Self {
        let mut outlook = Self([false; 4]);
        verdicts.into_iter().for_each(|verdict| outlook.0[verdict as usize] = true);
        outlook
    }
}

/// What one list has said about one message, over all its subjects.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// Without repeats.
    matched: Vec<ResponseId>,
    /// A look-up is outstanding or still to come.
    pub pending: bool,
    /// Responses that an answer matches, and that wait for the wildcard test.
    pub untested: Vec<ResponseId>,
    /// A look-up could not tell.
    pub failed: bool,
}

impl Evidence {
    /// Without what is still to come.
    pub fn without_pending(self) -> Self {
        Self { pending: false, untested: Vec::new(), ..self }
    }

    pub fn add(&mut self, response: ResponseId) {
        if !self.matched.contains(&response) {
            self.matched.push(response);
        }
    }
}

/// The sum of some responses, kept both with and without the scores that an override cancels.
#[derive(Clone, Copy, Default)]
struct ScoreSum {
    full: Score,
    if_overridden: Score,
    overrides: bool,
}

impl ScoreSum {
    fn of(list: &List, response: &Response) -> Self {
        let if_overridden = if is_overridable(list, response) { Score::ZERO } else { response.score };
        Self { full: response.score, if_overridden, overrides: response.overrides }
    }

    /// The most that a response which may or may not match can do for the client.
    fn credit(response: &Response) -> Self {
        let score = response.score.min(Score::ZERO);
        Self { full: score, if_overridden: score, overrides: response.overrides }
    }

    /// The most that such a response can do against it.
    fn debit(list: &List, response: &Response) -> Self {
        if response.score.is_positive() {
            Self { overrides: false, ..Self::of(list, response) }
        } else {
            Self::default()
        }
    }

    fn score(self) -> Score {
        if self.overrides { self.if_overridden } else { self.full }
    }
}

impl ops::Add for ScoreSum {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            full: self.full + other.full,
            if_overridden: self.if_overridden + other.if_overridden,
            overrides: self.overrides || other.overrides,
        }
    }
}

fn is_overridable(list: &List, response: &Response) -> bool {
    list.overridable && response.score.is_positive()
}

/// The verdict so far for one class.
#[derive(Clone, Copy, Debug)]
pub struct Assessment {
    pub outlook: Outlook,
    /// Of the hits that are in.
    pub score: Score,
    has_override: bool,
}

/// Whether a hit adds to the score, or why not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Counted,
    Overridden,
    Ignored,
    Observed,
}

impl Assessment {
    /// A verdict that no list has a part in.
    pub fn settled(verdict: Verdict) -> Self {
        Self { outlook: Outlook::only(verdict), score: Score::ZERO, has_override: false }
    }

    pub fn effect(&self, lists: &[List], class: &Class, list: ListId, response: ResponseId) -> Effect {
        if lists[list].observe {
            Effect::Observed
        } else if class.ignores_response(list, response) {
            Effect::Ignored
        } else if self.has_override && is_overridable(&lists[list], &lists[list].responses[response]) {
            Effect::Overridden
        } else {
            Effect::Counted
        }
    }
}

/// How far the score can still move.
#[derive(Default)]
struct Bounds {
    hits: ScoreSum,
    /// The most that the pending answers can do for the client.
    pending_credit: ScoreSum,
    /// The most that the pending answers can do against the client.
    pending_debit: ScoreSum,
    /// The most that the failed look-ups could have done for the client.
    failed_credit: ScoreSum,
    /// A list with `on_error = "tempfail"` has failed.
    must_defer: bool,
    /// Such a list can still fail.
    may_defer: bool,
}

impl Bounds {
    fn add_list<'a>(
        &mut self,
        list: &List,
        responses: impl Iterator<Item = (ResponseId, &'a Response)>,
        evidence: &Evidence,
    ) {
        // The test of a hit can still fail, and all of the list's credit is then in doubt.
        let is_pending = evidence.pending || !evidence.untested.is_empty();
        if list.on_error == OnError::Tempfail {
            self.must_defer |= evidence.failed;
            self.may_defer |= is_pending;
        }
        for (id, response) in responses {
            if evidence.matched.contains(&id) {
                self.hits = self.hits + ScoreSum::of(list, response);
                continue;
            }
            if is_pending {
                self.pending_credit = self.pending_credit + ScoreSum::credit(response);
            }
            if evidence.pending || evidence.untested.contains(&id) {
                self.pending_debit = self.pending_debit + ScoreSum::debit(list, response);
            }
            if evidence.failed && list.on_error != OnError::Ignore {
                self.failed_credit = self.failed_credit + ScoreSum::credit(response);
            }
        }
    }

    fn possible_verdicts(&self, thresholds: Thresholds) -> Outlook {
        let reaches = |threshold: Option<Score>, tally: ScoreSum| {
            threshold.is_some_and(|threshold| tally.score() >= threshold)
        };
        let reaches_reject = |tally| reaches(thresholds.reject, tally);
        let reaches_quarantine = |tally| reaches(thresholds.quarantine, tally);
        let lowest = self.hits + self.pending_credit;
        let highest = self.hits + self.pending_debit;
        // A rejection must stand even if every list that failed had given all its credit.
        if reaches_reject(lowest + self.failed_credit) {
            return Outlook::only(Verdict::Reject);
        }
        let may_pass = !self.must_defer && !reaches_reject(lowest);
        // A rejection becomes a deferral if a list with credit has failed, or fails later.
        let may_defer_rejection = reaches_reject(highest);
        let is_possible = |verdict: &Verdict| match verdict {
            Verdict::Continue => may_pass && !reaches_quarantine(lowest),
            Verdict::Quarantine => may_pass && reaches_quarantine(highest),
            Verdict::Reject => reaches_reject(highest + self.failed_credit),
            Verdict::Tempfail => self.must_defer || self.may_defer || may_defer_rejection,
        };
        Verdict::ALL.into_iter().filter(is_possible).collect()
    }
}

/// `evidence` has one entry for each of `lists`.
pub fn assess(lists: &[List], class: &Class, evidence: &[Evidence]) -> Assessment {
    let mut bounds = Bounds::default();
    for (id, (list, evidence)) in lists.iter().zip(evidence).enumerate() {
        if list.observe || class.ignores_list(id) {
            continue;
        }
        let responses = list.responses.iter().enumerate();
        bounds.add_list(
            list,
            responses.filter(|&(response, _)| !class.ignores_response(id, response)),
            evidence,
        );
    }
    Assessment {
        outlook: bounds.possible_verdicts(class.thresholds),
        score: bounds.hits.score(),
        has_override: bounds.hits.overrides,
    }
}

#[cfg(test)]
mod tests;
