//! A list that the MTA asks itself, compared with this milter's lists.

use crate::{
    config::{
        list::catalogue::{self, is_same_zone},
        reader::key_hiding::{hide_keys, hide_url_keys},
    },
    policy::{
        Policy,
        codes::Code,
        list::{List, Matcher},
        subject::Subject,
    },
};

#[derive(Clone, PartialEq, Eq)]
pub struct ListCheck {
    /// It may hold a key.
    pub zone: String,
    /// The answers that count. `None` for all.
    pub filter: Option<Code>,
    pub subject: Subject,
}

/// `text` without anything that looks like a list's key.
pub fn without_keys(text: &str) -> String {
    hide_url_keys(&hide_keys(text))
}

impl ListCheck {
    pub fn shown_zone(&self) -> String {
        without_keys(&self.zone)
    }

    /// Whether `list` asks the same zone about the same subject.
    pub fn is_asked_by(&self, list: &List) -> bool {
        let zone = list.source.zone().map(ToString::to_string);
        list.subjects.contains(self.subject)
            && zone.is_some_and(|zone| is_same_zone(&zone, &hide_keys(&self.zone)))
    }

    /// Whether removing this check would let listed mail through.
    pub fn is_missing_from(&self, policy: &Policy) -> bool {
        let counts_only_refusals =
            self.filter.as_ref().is_some_and(|filter| filter.is_within(&Code::common_refusals()));
        let has_effect = !counts_only_refusals && catalogue::dead(&self.zone).is_none();
        has_effect && !policy.lists.iter().any(|list| self.is_asked_by(list) && !list.observe)
    }

    fn covers(&self, matcher: &Matcher) -> bool {
        let is_within =
            |filter| !matcher.codes.is_empty() && matcher.codes.iter().all(|code| code.is_within(filter));
        self.filter.as_ref().is_none_or(is_within)
    }
}

/// Whether one of `checks` stops all mail that `list` counts against.
pub fn is_enforced_by(list: &List, checks: &[ListCheck]) -> bool {
    let against = list.responses.iter().filter(|response| response.score.is_positive());
    against.flat_map(|response| &response.matchers).all(|matcher| {
        list.subjects.iter().all(|subject| {
            checks
                .iter()
                .any(|check| check.subject == subject && check.is_asked_by(list) && check.covers(matcher))
        })
    })
}

/// What to do before the MTA's own checks go, as the start of a finding's remedy. `None` if nothing stands in the way.
pub fn obstacle(checks: &[ListCheck], policy: &Policy, lacks_exemptions: bool) -> Option<String> {
    let mut missing: Vec<_> =
        checks.iter().filter(|check| check.is_missing_from(policy)).map(ListCheck::shown_zone).collect();
    missing.sort();
    missing.dedup();
    if !missing.is_empty() {
        return Some(format!(
            "Keep them for now, because this milter does not score these lists: {}.\n\
             One import carries over all of the MTA's lists; docs/migration.md has the steps.\n\
             If you have imported already, add the missing lists by hand, or remove their observe.\n\
             A list that you add counts for all mail. If the MTA asks it only for some, leave that check in the MTA.",
            missing.join(", ")
        ));
    }
    lacks_exemptions
        .then(|| "Keep them until the finding exemptions is fixed, or its mail has rules of your own.".into())
}
