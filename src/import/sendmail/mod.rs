//! The features dnsbl, enhdnsbl and rhsbl of sendmail.mc. The first that lists a client decides.

mod access;
mod m4;
mod rules;

use super::plan::{List, Plan, QUARANTINE_SCORE, REJECT_SCORE};
use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::files::File,
    policy::{score::Score, subject::Subject},
};
use m4::{Feature, M4Reader};

struct ListFeature {
    list: List,
    /// `None` if it quarantines.
    code: Option<String>,
}

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let mut reader = M4Reader::new(plan);
    reader.read(file, &file.text, 1, 0)?;
    let features = reader.features;
    let find = |name: &str| features.iter().find(|feature| feature.argument(0) == name);
    let mut checks = Vec::new();
    for feature in &features {
        match feature.argument(0) {
            "dnsbl" | "enhdnsbl" | "rhsbl" => {
                checks.push(check(feature, find("delay_checks").is_some(), plan)?)
            }
            name if name.to_lowercase().contains("sbl") => {
                let text =
                    "Sendmail has no such feature; check its case and its quotes, which are `like this'";
                return Err(feature.place.problem(format!("{}: {text}", excerpt(name))));
            }
            _ => {}
        }
    }
    let Some(first) = checks.first().map(|check| check.list.place.clone()) else { return Ok(()) };
    plan.note(&first, "mail to postmaster@ and abuse@, and mail from private addresses, will pass the lists. So will mail for which a list gives a refusal code. All of a list's answers count, not only the first");
    match find("delay_checks") {
        Some(delay) => {
            plan.note(&delay.place, "users who log in will not be looked up, as with delay_checks")
        }
        None => {
            plan.note(&first, "users who log in from a listed address will be rejected, on every port that has this milter, because there is no delay_checks. To spare them, remove applies_to");
            plan.defaults.set("applies_to", "all");
        }
    }
    add_lists(checks, plan);
    access::add_rules(file, &features, plan);
    Ok(())
}

fn check(feature: &Feature, is_delayed: bool, plan: &mut Plan) -> Result<ListFeature, Problem> {
    let kind = feature.argument(0);
    let place = &feature.place;
    let mut list = plan.draft(place, feature.argument(1).trim_matches('"'), false)?;
    let zone = list.zone.clone();
    if feature.looks_disabled {
        plan.note(
            place,
            format!("mail on {zone} will be stopped, as it is now: # is no comment in a .mc file. If you meant to turn the list off, remove it from the result"),
        );
    }
    if kind == "rhsbl" {
        list.subjects = vec![Subject::SenderDomain];
        list.disabled =
            (!is_delayed).then(|| "without delay_checks, Sendmail never had a sender to look up".into());
    } else {
        list.keys.set("ipv6", false);
    }
    let answers: Vec<_> =
        feature.arguments.iter().skip(4).filter(|text| kind == "enhdnsbl" && !text.is_empty()).collect();
    let mut codes = Vec::new();
    for written in &answers {
        match rules::answer(written) {
            Ok(code) => codes.push(code),
            Err(reason) => {
                plan.note(place, format!("the answer {} is not carried over: {reason}", excerpt(written)))
            }
        }
    }
    match (answers.is_empty() || feature.argument(4).is_empty(), codes.is_empty()) {
        (true, _) => {}
        (_, true) => list.disabled = Some("none of its answers is left".into()),
        _ => drop(list.keys.set("codes", &codes[..])),
    }
    list.keys.set("on_error", if feature.argument(3).is_empty() { "ignore" } else { "tempfail" });
    let written = match (feature.argument(2), kind) {
        ("", "rhsbl") => format!("550 Mail from $&{{RHS}} refused by blackhole site {}", list.name),
        ("", _) => format!("550 Rejected: $&{{client_addr}} listed at {}", list.name),
        (action @ ("quarantine" | "discard"), "dnsbl" | "enhdnsbl") => {
            if action == "discard" {
                plan.note(
                    place,
                    format!("mail on {zone} will be held and not discarded. Delete old held mail from time to time"),
                );
            }
            if action == "quarantine" && !is_delayed {
                plan.note(
                    place,
                    format!(
                        "mail on {zone} will be held. Sendmail 8.17 delivered it, because its quarantine needs delay_checks. To go on delivering it, remove the list"
                    ),
                );
            }
            return Ok(ListFeature { list, code: None });
        }
        (written, _) => written.into(),
    };
    let (code, message) = rules::reply(&written);
    if !message.is_empty() {
        list.keys.set("message", message.as_str());
    }
    Ok(ListFeature { list, code: Some(code) })
}

/// One rejection outweighs all quarantines, but a quarantine cancels the rejections that come after it.
fn add_lists(mut checks: Vec<ListFeature>, plan: &mut Plan) {
    let in_use = |check: &&ListFeature| check.list.disabled.is_none();
    let codes = || checks.iter().filter(in_use).filter_map(|check| check.code.clone());
    let code = codes().find(|code| code.starts_with('5')).or_else(|| codes().next());
    for check in checks.iter_mut().filter(|check| check.list.disabled.is_none()) {
        let Some((own, code)) = check.code.clone().zip(code.as_ref()).filter(|(own, code)| own != *code)
        else {
            continue;
        };
        let fate = if own[..1] == code[..1] { format!("get {code}") } else { "be held".into() };
        plan.note(
            &check.list.place,
            format!(
                "mail on {} got {own}, and will {fate}, because there is only one reject_code",
                check.list.zone
            ),
        );
        check.code.take_if(|own| own[..1] != code[..1]);
    }
    let holds = |check: &ListFeature| check.code.is_none() && check.list.disabled.is_none();
    let holding = checks.iter().filter(|check| check.code.is_none()).count();
    let first_hold = checks.iter().position(holds);
    let last_rejection = checks.iter().rposition(|check| check.code.is_some());
    let is_ordered = first_hold.zip(last_rejection).is_some_and(|(hold, rejection)| hold < rejection);
    let all_holds: Score = std::iter::repeat_n(QUARANTINE_SCORE, holding).sum();
    let enough = REJECT_SCORE.max(all_holds + Score::ONE);
    if holding > 0 {
        plan.policy.set("quarantine_threshold", QUARANTINE_SCORE);
    }
    if last_rejection.is_some() {
        plan.policy.set("reject_threshold", enough);
    }
    if let Some(code) = code {
        plan.policy.set("reject_code", code.as_str());
    }
    let mut follows_cancelled = false;
    for (index, ListFeature { mut list, code }) in checks.into_iter().enumerate() {
        let is_cancelled = code.is_some() && first_hold.is_some_and(|hold| hold < index);
        let cancels = code.is_none() && last_rejection.is_some_and(|rejection| index < rejection);
        if cancels && follows_cancelled {
            plan.note(
                &list.place,
                format!("mail on {} will be held, even if a list above it would have rejected it", list.zone),
            );
        }
        follows_cancelled |= is_cancelled;
        list.keys.set("score", if code.is_some() { enough } else { QUARANTINE_SCORE });
        list.keys.switch("overrides", cancels, false).switch(
            "overridable",
            is_cancelled || !is_ordered,
            true,
        );
        plan.add(list);
    }
}
