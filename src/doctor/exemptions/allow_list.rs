//! Whether this milter spares the clients of an allow list as surely as the MTA does.

use std::net::Ipv4Addr;

use crate::{
    config::{list::lint::highest_score, reader::text::quoted_toml},
    doctor::list_check::ListCheck,
    policy::{
        ListId, Policy,
        list::{List, Response},
        score::Score,
    },
};

fn own_lists<'a>(allow: &ListCheck, policy: &'a Policy) -> Vec<&'a List> {
    policy.lists.iter().filter(|list| allow.is_asked_by(list) && !list.observe).collect()
}

/// For one of postscreen's sites with a negative weight, which only lowers a score.
pub fn gives_credit(allow: &ListCheck, policy: &Policy) -> bool {
    own_lists(allow, policy).iter().flat_map(|list| &list.responses).any(Response::gives_credit)
}

/// Whether each answer that permits in the MTA saves a client here from all of `lists`.
pub fn saves_from(allow: &ListCheck, lists: &[ListId], policy: &Policy) -> bool {
    let own = own_lists(allow, policy);
    let against = || lists.iter().map(|&id| &policy.lists[id]);
    let worst = highest_score(against());
    let worst_if_overridden = highest_score(against().filter(|list| !list.overridable));
    let thresholds = policy.classes.default.thresholds;
    let lowest_threshold = thresholds.quarantine.into_iter().chain(thresholds.reject).min();

    let is_saved = |answer: Ipv4Addr| {
        let mut matched = Vec::new();
        for list in &own {
            let Ok(matches) = list.read(allow.subject, &[answer]) else { return true };
            matched.extend(matches.iter().map(|found| &list.responses[found.response]));
        }
        // Without a filter, the answers that the list really gives are taken to be those that it has responses for.
        let is_permitted = allow.filter.as_ref().map_or(!matched.is_empty(), |filter| filter.matches(answer));
        let credit: Score = matched.iter().map(|response| response.score.min(Score::ZERO)).sum();
        let debit =
            if matched.iter().any(|response| response.overrides) { worst_if_overridden } else { worst };
        !is_permitted || lowest_threshold.is_none_or(|threshold| debit + credit < threshold)
    };
    let mut answers = (0..=u16::MAX).map(u16::to_be_bytes).map(|[c, d]| Ipv4Addr::new(127, 0, c, d));
    !own.is_empty() && answers.all(is_saved)
}

/// A list that gives `score`, or that overrides all others.
pub fn as_toml(allow: &ListCheck, score: Option<Score>) -> String {
    let mut lines = vec![
        "[[list]]".into(),
        format!("zone = {}", quoted_toml(&allow.shown_zone())),
        format!("check = [\"{}\"]", allow.subject.name()),
    ];
    lines.extend(allow.filter.as_ref().map(|filter| format!("codes = [\"{filter}\"]")));
    lines.push(score.map_or("score = 0\noverrides = true".into(), |score| format!("score = {score}")));
    lines.join("\n")
}
