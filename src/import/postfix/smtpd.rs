//! Scores that give the verdict of smtpd's "first match wins".
//!
//! A check rejects if it hits and none of the allow lists before it does. If those allow lists are the same
//! for every check that has any, `overrides` says just that. Otherwise each allow list is made to outweigh
//! all checks after it, and each check all allow lists after it.

use super::{
    postscreen::Screen,
    restrictions::{Query, SmtpdCheck},
};
use crate::{
    config::reader::problems::Problem,
    import::plan::{List, Plan, REJECT_SCORE, literal},
    policy::{score::Score, subject::Subject},
};

/// Keeps the sums of any number of alternations from overflowing; the result is then refused as too large.
const CEILING: Score = Score::whole(2_000_000_000);

/// The sets of allow lists, each within the next, and for each check the number of sets that guard it.
struct Levels {
    /// What each set adds to the one before.
    added: Vec<Vec<Query>>,
    of_check: Vec<usize>,
}

impl Levels {
    fn of(checks: &[SmtpdCheck], plan: &mut Plan) -> Self {
        let mut order: Vec<_> = (0..checks.len()).filter(|&index| !checks[index].warn_only).collect();
        order.sort_by_key(|&index| checks[index].guards.len());
        let mut levels = Self { added: Vec::new(), of_check: vec![0; checks.len()] };
        for index in order {
            let SmtpdCheck { guards, query, .. } = &checks[index];
            if let Some(foreign) = levels.added.iter().flatten().find(|allow| !guards.contains(allow)) {
                let text = "will also pass this check, although Postfix has that list in other restrictions";
                plan.note(&query.place, format!("clients on the allow list {} {text}", foreign.zone));
            }
            let mut added = Vec::new();
            for allow in guards {
                if !levels.added.iter().flatten().chain(&added).any(|known| known == allow) {
                    added.push(allow.clone());
                }
            }
            levels.added.extend(Some(added).filter(|added| !added.is_empty()));
            levels.of_check[index] = levels.added.len();
        }
        levels
    }

    /// For each level from 0 up: the score of its checks, and that of the allow lists that it adds.
    fn scores(&self, enough: Score) -> Vec<(Score, Score)> {
        if self.added.len() < 2 {
            return vec![(enough, Score::ZERO); 2];
        }
        let mut scores = Vec::new();
        let mut later_checks = Score::ZERO;
        let mut later_credit = Score::ZERO;
        for level in (0..=self.added.len()).rev() {
            let score = (enough + later_credit).min(CEILING);
            later_checks = self
                .of_check
                .iter()
                .filter(|&&of| of == level)
                .fold(later_checks, |sum, _| (sum + score).min(CEILING));
            let added = level.checked_sub(1).map_or(&[][..], |index| &self.added[index]);
            later_credit = added.iter().fold(later_credit, |sum, _| (sum + later_checks).min(CEILING));
            scores.insert(0, (score, -later_checks));
        }
        scores
    }
}

/// Returns the name of each check's list.
pub fn add_lists(
    checks: &[SmtpdCheck],
    screen: Option<&Screen>,
    plan: &mut Plan,
) -> Result<Vec<String>, Problem> {
    let levels = Levels::of(checks, plan);
    // A check rejects on its own, whatever postscreen's allow lists say.
    let scores = levels.scores(screen.map_or(REJECT_SCORE, |screen| screen.threshold + screen.credit()));
    let overriding = levels.added.len() == 1;
    if let Some((screen, allow)) =
        screen.filter(|screen| screen.reject_code.is_some()).zip(levels.added.get(1))
    {
        plan.note(
            &allow[0].place,
            format!("clients on smtpd's allow lists will also pass postscreen's lists ({}), because all scores add up", screen.place.short()),
        );
    }
    let mut names = Vec::new();
    let mut written = 0;
    for (check, &level) in checks.iter().zip(&levels.of_check) {
        for (index, allows) in levels.added.iter().enumerate().take(level).skip(written) {
            for allow in allows {
                let mut list = draft(allow, checks.iter().all(|check| check.skips_logins), plan)?;
                list.keys.set("score", scores[index + 1].1).switch("overrides", overriding, false);
                plan.add(list);
            }
        }
        written = written.max(level);
        let mut list = draft(&check.query, check.skips_logins, plan)?;
        let message = format!(
            "Service unavailable; {} blocked using {}; $rbl_reason",
            accused(check.query.subject),
            literal(&list.name)
        );
        list.keys.set("score", scores[level].0).switch("observe", check.warn_only, false);
        list.keys.switch("overridable", !overriding || level > 0, true).set("message", message.as_str());
        names.push(plan.add(list));
    }
    Ok(names)
}

fn draft(query: &Query, skips_logins: bool, plan: &mut Plan) -> Result<List, Problem> {
    let mut list = List { subjects: vec![query.subject], ..plan.draft(&query.place, &query.zone, false)? };
    if let Some(filter) = &query.filter {
        list.keys.set("codes", &[filter][..]);
    }
    if !skips_logins {
        list.keys.set("applies_to", "all");
    }
    Ok(list)
}

/// As in Postfix's own reply.
fn accused(subject: Subject) -> &'static str {
    match subject {
        Subject::ClientPtr => "Unverified Client host [$rbl_what]",
        Subject::Helo => "Helo command [$rbl_what]",
        Subject::SenderDomain => "Sender address [$sender]",
        _ => "Client host [$rbl_what]",
    }
}
