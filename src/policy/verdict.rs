//! The verdict, as a pure function of the policy and of what the lists have said so far.
//!
//! [`assess`] bounds the score from both sides, and returns every verdict that is still possible. With
//! nothing outstanding exactly one is left, so the early and the late answer come from the same code.

use std::{fmt, ops};

use serde::Serialize;

use super::{
    ListId, RuleId,
    class::Class,
    list::{List, OnError, Rule},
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
    matched: Vec<RuleId>,
    /// A look-up is outstanding or still to come.
    pub open: bool,
    /// Rules that an answer matches, and that wait for the wildcard test.
    pub unverified: Vec<RuleId>,
    /// A look-up could not tell.
    pub failed: bool,
}

impl Evidence {
    /// Without what is still to come.
    pub fn closed(self) -> Self {
        Self { open: false, unverified: Vec::new(), ..self }
    }

    pub fn add(&mut self, rule: RuleId) {
        if !self.matched.contains(&rule) {
            self.matched.push(rule);
        }
    }
}

/// The sum of some rules, kept both with and without the scores that an override cancels.
#[derive(Clone, Copy, Default)]
struct Tally {
    full: Score,
    overridden: Score,
    overrides: bool,
}

impl Tally {
    fn of(list: &List, rule: &Rule) -> Self {
        let overridden = if is_overridable(list, rule) { Score::ZERO } else { rule.score };
        Self { full: rule.score, overridden, overrides: rule.overrides }
    }

    /// The most that a rule which may or may not match can do for the client.
    fn credit(rule: &Rule) -> Self {
        let score = rule.score.min(Score::ZERO);
        Self { full: score, overridden: score, overrides: rule.overrides }
    }

    /// The most that such a rule can do against it.
    fn debit(list: &List, rule: &Rule) -> Self {
        if rule.score.is_positive() {
            Self { overrides: false, ..Self::of(list, rule) }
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

fn is_overridable(list: &List, rule: &Rule) -> bool {
    list.overridable && rule.score.is_positive()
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

    pub fn effect(&self, lists: &[List], class: &Class, list: ListId, rule: RuleId) -> Effect {
        if lists[list].observe {
            Effect::Observed
        } else if class.ignores_rule(list, rule) {
            Effect::Ignored
        } else if self.overridden && is_overridable(&lists[list], &lists[list].rules[rule]) {
            Effect::Overridden
        } else {
            Effect::Counted
        }
    }
}

/// `evidence` has one entry for each of `lists`.
pub fn assess(lists: &[List], class: &Class, evidence: &[Evidence]) -> Assessment {
    let [mut hits, mut open_credit, mut open_debit, mut lost_credit] = [Tally::default(); 4];
    let (mut must_defer, mut may_defer) = (false, false);
    for (id, (list, evidence)) in lists.iter().zip(evidence).enumerate() {
        if list.observe || class.ignores_list(id) {
            continue;
        }
        let lost = evidence.failed && list.on_error != OnError::Ignore;
        must_defer |= evidence.failed && list.on_error == OnError::Tempfail;
        // A probe can still fail, and all of the list's credit is then in doubt.
        let undecided = evidence.open || !evidence.unverified.is_empty();
        may_defer |= undecided && list.on_error == OnError::Tempfail;
        for (rule_id, rule) in
            list.rules.iter().enumerate().filter(|&(rule, _)| !class.ignores_rule(id, rule))
        {
            if evidence.matched.contains(&rule_id) {
                hits = hits + Tally::of(list, rule);
                continue;
            }
            if undecided {
                open_credit = open_credit + Tally::credit(rule);
            }
            if evidence.open || evidence.unverified.contains(&rule_id) {
                open_debit = open_debit + Tally::debit(list, rule);
            }
            if lost {
                lost_credit = lost_credit + Tally::credit(rule);
            }
        }
    }

    let rejects = |tally: Tally| class.thresholds.reject.is_some_and(|threshold| tally.score() >= threshold);
    let holds =
        |tally: Tally| class.thresholds.quarantine.is_some_and(|threshold| tally.score() >= threshold);
    let (least, most) = (hits + open_credit, hits + open_debit);
    // A rejection must stand even if every list that failed had given all its credit.
    let outlook = if rejects(least + lost_credit) {
        Outlook::only(Verdict::Reject)
    } else {
        let may_pass = !must_defer && !rejects(least);
        Outlook([
            may_pass && !holds(least),
            may_pass && holds(most),
            rejects(most + lost_credit),
            must_defer || may_defer || rejects(most),
        ])
    };
    Assessment { outlook, score: hits.score(), overridden: hits.overrides }
}

#[cfg(test)]
mod tests;
