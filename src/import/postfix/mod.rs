//! postscreen's weighted sites and smtpd's ordered restrictions, as one set of scores.

mod access;
mod parameters;
mod postscreen;
mod restrictions;
mod smtpd;

use super::plan::Plan;
use crate::{
    config::reader::problems::{Problem, excerpt},
    peer::{
        files::File,
        maincf::{MainCf, Word},
    },
    policy::{reply::ReplyCode, score::Score},
};

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let main = MainCf::parse(file, &mut plan.notes)?;
    for (name, place, line) in main.replaced.iter().filter(|(name, ..)| parameters::is_relevant(name)) {
        plan.note(place, format!("{name} is not carried over from here: line {line} sets it again"));
    }
    let screen = postscreen::read(&main, plan)?;
    let checks = restrictions::read(&main, plan)?;
    plan.policy.set("reject_threshold", screen.as_ref().map_or(Score::ONE, |screen| screen.threshold));
    if let Some(code) = reject_code(&main, screen.as_ref(), &checks, plan)? {
        plan.policy.set("reject_code", code.as_str());
    }
    let mut exemptions = access::Exemptions::default();
    if let Some(screen) = &screen {
        exemptions.screened = screen.add_lists(checks.iter().any(|check| !check.guards.is_empty()), plan);
    }
    exemptions.behind_mynetworks = smtpd::add_lists(&checks, screen.as_ref(), plan)?;
    exemptions.smtpd_lists = checks.len();
    for (name, place) in main.names() {
        if let Some(reason) = parameters::why_left_out(name) {
            plan.note(&place, format!("{name} is not carried over: {reason}"));
        }
    }
    let Some(first) = plan.lists.first().map(|list| list.place.clone()) else { return Ok(()) };
    plan.note(&first, "unlike in Postfix, refusal codes and answers outside 127.0.0.0/8 never count, and private clients are not looked up");
    access::add_rules(&main, &exemptions, plan)
}

/// `None` for the default.
fn reject_code(
    main: &MainCf<'_>,
    screen: Option<&postscreen::Screen>,
    checks: &[restrictions::Check],
    plan: &mut Plan,
) -> Result<Option<String>, Problem> {
    let screen = screen.and_then(|screen| Some((screen.reject_code?, &screen.place)));
    if checks.iter().all(|check| check.warn_only) {
        return Ok(screen.map(|(code, _)| code.into()));
    }
    let given = main.get("maps_rbl_reject_code", &mut plan.notes)?;
    let parse = |code: &Word| {
        code.text
            .parse()
            .map_err(|_| code.place.problem(format!("\"{}\" is no 4xx or 5xx code", excerpt(&code.text))))
    };
    let ReplyCode { basic, enhanced } = given.as_ref().map_or(Ok(ReplyCode::rejection()), parse)?;
    if let Some((code, place)) = screen {
        plan.note(place, format!("postscreen's rejections get smtpd's code {basic} in place of {code}: there is one reject_code"));
    }
    Ok(given.map(|_| format!("{basic} {enhanced}")))
}
