//! Settings that are valid, but unsafe or without effect. Each function returns its warnings.

use super::catalogue::{self, KnownList};
use crate::policy::{
    Policy,
    access::{AccessRule, Action},
    class::Thresholds,
    codes::Code,
    list::{List, Matcher, Response},
    mta_table::KeyKind,
    score::Score,
    subject::Stage,
};

/// `earlier` are the lists above it in the file.
pub fn list(list: &List, has_own_responses: bool, earlier: &[List]) -> Vec<String> {
    let zone = list.source.zone().map(ToString::to_string).unwrap_or_default();
    let mut warnings = Vec::from_iter(
        list.dead.map(|reason| format!("the zone is dead: {reason}; it is never asked, so remove the list")),
    );
    let known = catalogue::entry_for(&zone);
    warnings.extend(covered_refusal(list, known).or_else(|| foreign_code(list, known?)));
    for subject in list.subjects.iter() {
        let name = subject.name();
        if known.is_some_and(|entry| !entry.takes(subject)) {
            let kind = if subject.is_ip() { "names" } else { "IP addresses" };
            warnings.push(format!(
                "the zone lists {kind} and does not take the subject {name}; set check in a [[list]]"
            ));
        }
        if subject.is_forgeable()
            && !list.observe
            && list.responses.iter().any(|response| response.gives_credit() && response.is_for(subject))
        {
            warnings.push(format!(
                "any sender can forge {name} and collect this list's credit; take it out of check"
            ));
        }
        if subject.is_ip() && !list.ipv4 && !list.ipv6 {
            warnings.push(format!("{name} is never looked up, since ipv4 and ipv6 are both off"));
        }
    }
    if known.is_some_and(|entry| entry.is_allow_list())
        && list.responses.iter().any(|response| response.score.is_positive() && !response.overrides)
    {
        warnings.push(
            "this is an allow list, so a positive score counts against good senders; make it negative".into(),
        );
    }
    if list.responses.iter().any(|response| response.matchers.is_empty() && !response.catch_all) {
        warnings.push("the preset has no response with the sign of this score, so it never counts".into());
    }
    let is_idle = |response: &Response| {
        !response.matchers.is_empty() && !list.subjects.iter().any(|subject| response.is_for(subject))
    };
    // A preset has responses for client_ip alone, which may well be idle; its whole list should not be.
    let idle: Vec<_> =
        list.responses.iter().filter(|response| is_idle(response)).map(Response::label).collect();
    if !idle.is_empty() && (has_own_responses || idle.len() == list.responses.len()) {
        warnings.push(format!(
            "the list checks no subject that these responses are for: {}; change check",
            idle.join(", ")
        ));
    }
    if let Some(twin) = earlier.iter().find(|other| is_twin(list, other)) {
        warnings.push(format!("this repeats the list {}, so its hits count twice; remove one", twin.name));
    }
    warnings
}

/// Whether one answer can count against a client in both lists.
fn is_twin(a: &List, b: &List) -> bool {
    let matchers = |list: &List| -> Vec<Matcher> {
        list.responses
            .iter()
            .filter(|response| response.score.is_positive())
            .flat_map(|response| response.matchers.clone())
            .collect()
    };
    (a.source.zone(), a.shaping, a.applies_to, &a.senders, a.observe)
        == (b.source.zone(), b.shaping, b.applies_to, &b.senders, b.observe)
        && (a.source.zone().is_some() || a.source.to_string() == b.source.to_string())
        && a.subjects.iter().any(|subject| b.subjects.contains(subject))
        && ((a.ipv4 && b.ipv4) || (a.ipv6 && b.ipv6))
        && matchers(a).iter().any(|one| matchers(b).iter().any(|other| overlap(one, other)))
}

fn overlap(a: &Matcher, b: &Matcher) -> bool {
    let codes = a.codes.iter().any(|one| b.codes.iter().any(|other| one.overlaps(other)));
    a.mask == b.mask && (codes || a.codes.is_empty() || b.codes.is_empty())
}

fn covered_refusal(list: &List, known: Option<&KnownList>) -> Option<String> {
    let known = known.and_then(|entry| entry.options.error_codes.as_deref());
    let common = Code::common_refusals();
    let mut codes =
        list.responses.iter().flat_map(|response| &response.matchers).flat_map(|matcher| &matcher.codes);
    codes.find_map(|code| {
        let refusal =
            known.unwrap_or_default().iter().chain([&common]).find(|refusal| refusal.overlaps(code))?;
        Some(format!(
            "the code {code} covers a refusal ({refusal}), which never counts as a listing; narrow it"
        ))
    })
}

/// A filter that was copied from another list, and has none of this list's answers.
fn foreign_code(list: &List, known: &KnownList) -> Option<String> {
    let answers = known.documented_answers();
    let is_answered = |code: &Code| answers.iter().any(|answer| answer.overlaps(code));
    let can_match = |matcher: &Matcher| matcher.codes.is_empty() || matcher.codes.iter().any(is_answered);
    let mut matchers = list.responses.iter().flat_map(|response| &response.matchers);
    let foreign = matchers.find(|matcher| !answers.is_empty() && !can_match(matcher))?;
    let answers: Vec<_> = answers.iter().map(ToString::to_string).collect();
    Some(format!(
        "the code {} can never match, since this list answers {}; is it the filter of another list?",
        foreign.codes[0],
        answers.join(", ")
    ))
}

pub fn policy(policy: &Policy) -> Vec<String> {
    let mut warnings = match (&policy.lists[..], &policy.access[..]) {
        ([], []) => {
            vec!["there are no lists, so all mail passes; add a [[list]], as in config.toml.example".into()]
        }
        ([], _) => Vec::new(),
        (lists, _) => thresholds(policy.classes.default.thresholds, lists),
    };
    let late_credit = |list: &List| {
        list.responses.iter().any(Response::gives_credit)
            && (list.senders.is_some() || list.subjects.iter().any(|s| s.stage() > Stage::Connect))
    };
    let late_rule = |rule: &AccessRule| {
        rule.action == Some(Action::Allow) && (rule.senders.is_some() || rule.users.is_some())
    };
    let late_help = !policy.classes.named.is_empty()
        || policy.lists.iter().any(late_credit)
        || policy.access.iter().any(late_rule)
        || policy.has_table_for(KeyKind::Helo)
        || policy.has_table_for(KeyKind::Sender);
    if policy.check_early && late_help {
        warnings.push(
            "check_early rejects at connect, before a class, a login, a rule on senders, or credit for a later subject can help".into(),
        );
    }
    warnings
}

/// What a client would score that these lists had under every response.
pub fn highest_score<'a>(lists: impl Iterator<Item = &'a List>) -> Score {
    let responses = lists.filter(|list| !list.observe).flat_map(|list| &list.responses);
    responses.map(|response| response.score.max(Score::ZERO)).sum()
}

pub fn thresholds(Thresholds { quarantine, reject }: Thresholds, lists: &[List]) -> Vec<String> {
    let most = highest_score(lists.iter());
    let mut warnings = Vec::new();
    for (key, threshold) in [("quarantine_threshold", quarantine), ("reject_threshold", reject)] {
        if let Some(threshold) = threshold.filter(|&threshold| threshold > most) {
            let remedy = if lists.iter().any(|list| list.observe) {
                "lists with observe add nothing, so remove that key when they should count"
            } else {
                "lower the threshold or raise the scores"
            };
            warnings.push(format!(
                "{key} {threshold} can never be reached: all scores add up to {most}; {remedy}"
            ));
        }
    }
    if let Some((quarantine, reject)) =
        quarantine.zip(reject).filter(|(quarantine, reject)| quarantine >= reject)
    {
        warnings.push(format!(
            "quarantine_threshold {quarantine} can never be reached: mail is rejected from {reject}; lower it"
        ));
    }
    warnings
}
