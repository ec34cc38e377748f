//! The verdict, as a pure function of the policy and of what the lists have said so far.
//!
//! [`assess`] bounds the score from both sides, and returns every verdict that is still possible. With
//! nothing outstanding exactly one is left, so the early and the late answer come from the same code.

use std::{fmt, ops};

use serde::Serialize;

use super::{
    ListId, ResponseId,
    class::Class,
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
    fn shared(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Tempfail, _) | (_, Self::Tempfail) => Self::Tempfail,
            _ => Self::Quarantine,
        }
    }

    /// Whether the client gets an error reply.
    pub fn refuses(self) -> bool {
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
    pub fn shared(self, other: Self) -> Self {
        self.possible().flat_map(|one| other.possible().map(move |other| one.shared(other))).collect()
    }

    /// With a quarantine in place of a rejection.
    pub fn holding(self) -> Self {
        self.possible()
            .map(|verdict| if verdict == Verdict::Reject { Verdict::Quarantine } else { verdict })
            .collect()
    }

    /// With 451 in place of a rejection.
    pub fn deferring(self) -> Self {
        self.possible().map(|verdict| if verdict.refuses() { Verdict::Tempfail } else { verdict }).collect()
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
    pub open: bool,
    /// Responses that an answer matches, and that wait for the wildcard test.
    pub unverified: Vec<ResponseId>,
    /// A look-up could not tell.
    pub failed: bool,
}

impl Evidence {
    /// Without what is still to come.
    pub fn closed(self) -> Self {
        Self { open: false, unverified: Vec::new(), ..self }
    }

    pub fn add(&mut self, response: ResponseId) {
        if !self.matched.contains(&response) {
            self.matched.push(response);
        }
    }
}

/// The sum of some responses, kept both with and without the scores that an override cancels.
#[derive(Clone, Copy, Default)]
struct Tally {
    full: Score,
    overridden: Score,
    overrides: bool,
}

impl Tally {
    fn of(list: &List, response: &Response) -> Self {
        let overridden = if is_overridable(list, response) { Score::ZERO } else { response.score };
        Self { full: response.score, overridden, overrides: response.overrides }
    }

    /// The most that a response which may or may not match can do for the client.
    fn credit(response: &Response) -> Self {
        let score = response.score.min(Score::ZERO);
        Self { full: score, overridden: score, overrides: response.overrides }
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
        if self.overrides { self.overridden } else { self.full }
    }
}

impl ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            full: self.full + other.full,
            overridden: self.overridden + other.overridden,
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
    overridden: bool,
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
        Self { outlook: Outlook::only(verdict), score: Score::ZERO, overridden: false }
    }

    pub fn effect(&self, lists: &[List], class: &Class, list: ListId, response: ResponseId) -> Effect {
        if lists[list].observe {
            Effect::Observed
        } else if class.ignores_response(list, response) {
            Effect::Ignored
        } else if self.overridden && is_overridable(&lists[list], &lists[list].responses[response]) {
            Effect::Overridden
        } else {
            Effect::Counted
        }
    }
}

/// `evidence` has one entry for each of `lists`.
pub fn assess(lists: &[List], class: &Class, evidence: &[Evidence]) -> Assessment {
    let mut hits = Tally::default();
    // The most that answers which are still to come can do for the client, and against it.
    let mut open_credit = Tally::default();
    let mut open_debit = Tally::default();
    // The most that the lists which failed could have done for it.
    let mut lost_credit = Tally::default();
    let mut must_defer = false;
    let mut may_defer = false;
    for (id, (list, evidence)) in lists.iter().zip(evidence).enumerate() {
        if list.observe || class.ignores_list(id) {
            continue;
        }
        let lost = evidence.failed && list.on_error != OnError::Ignore;
        must_defer |= evidence.failed && list.on_error == OnError::Tempfail;
        // A probe can still fail, and all of the list's credit is then in doubt.
        let undecided = evidence.open || !evidence.unverified.is_empty();
        may_defer |= undecided && list.on_error == OnError::Tempfail;
        for (response_id, response) in
            list.responses.iter().enumerate().filter(|&(response, _)| !class.ignores_response(id, response))
        {
            if evidence.matched.contains(&response_id) {
                hits = hits + Tally::of(list, response);
                continue;
            }
            if undecided {
                open_credit = open_credit + Tally::credit(response);
            }
            if evidence.open || evidence.unverified.contains(&response_id) {
                open_debit = open_debit + Tally::debit(list, response);
            }
            if lost {
                lost_credit = lost_credit + Tally::credit(response);
            }
        }
    }

    let rejects = |tally: Tally| class.thresholds.reject.is_some_and(|threshold| tally.score() >= threshold);
    let holds =
        |tally: Tally| class.thresholds.quarantine.is_some_and(|threshold| tally.score() >= threshold);
    let least = hits + open_credit;
    let most = hits + open_debit;
    // A rejection must stand even if every list that failed had given all its credit.
    let outlook = if rejects(least + lost_credit) {
        Outlook::only(Verdict::Reject)
    } else {
        let may_pass = !must_defer && !rejects(least);
        let may_continue = may_pass && !holds(least);
        let may_quarantine = may_pass && holds(most);
        let may_reject = rejects(most + lost_credit);
        let may_tempfail = must_defer || may_defer || rejects(most);
        Outlook([may_continue, may_quarantine, may_reject, may_tempfail])
    };
    Assessment { outlook, score: hits.score(), overridden: hits.overrides }
}

#[cfg(test)]
mod tests;
