//! postscreen's weighted sites and smtpd's ordered restrictions, as one set of scores.

mod access;
mod parameters;
mod postscreen;
mod restrictions;
mod smtpd;
mod tables;

use super::plan::{Plan, REJECT_SCORE};
use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::{
        exemption::postfix::Tables,
        files::File,
        maincf::{MainCf, Replaced, Word},
        mastercf::{self, Service},
    },
    policy::reply::ReplyCode,
};

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let main = MainCf::parse(file, &mut plan.notes)?;
    for Replaced { name, place, later_line, .. } in &main.replaced {
        if parameters::is_relevant(name) {
            plan.note(place, format!("{name} is not carried over from here: line {later_line} sets it again, and Postfix uses only that line"));
        }
    }
    let services = read_services(file);
    let screen = postscreen::read(&main, services.as_deref(), plan)?;
    let checks = restrictions::read(&main, services.as_deref(), plan)?;
    plan.policy.set("reject_threshold", screen.as_ref().map_or(REJECT_SCORE, |screen| screen.threshold));
    if let Some(code) = reject_code(&main, screen.as_ref(), &checks, plan)? {
        plan.policy.set("reject_code", code.as_str());
    }
    let has_allow_lists = checks.iter().any(|check| !check.guards.is_empty());
    let screened = screen.as_ref().map(|screen| screen.add_lists(has_allow_lists, plan)).unwrap_or_default();
    let names = smtpd::add_lists(&checks, screen.as_ref(), plan)?;
    for (name, place) in main.names() {
        if let Some(reason) = parameters::why_left_out(name) {
            plan.note(&place, format!("{name} is not carried over: {reason}"));
        }
    }
    let Some(first) = plan.lists.first().map(|list| list.place.clone()) else { return Ok(()) };
    plan.note(&first, "mail to postmaster@ and abuse@, and mail from private addresses, will pass the lists. So will mail for which a list gives a refusal code");

    let tables = Tables::new(&main, &|name| Some(main.get(name, &mut Vec::new()).ok()??.text));
    tables::add_rules(&tables, &checks, &names, names.len() + screened.len(), plan);
    let behind_mynetworks = checks.iter().zip(names).filter(|(check, _)| check.skips_mynetworks);
    let lists = access::ListNames {
        screened,
        behind_mynetworks: behind_mynetworks.map(|(_, name)| name).collect(),
        smtpd_lists: checks.len(),
    };
    access::add_rules(&main, &tables, &lists, plan)
}

/// Those of the master.cf beside `main`, if there is one.
fn read_services(main: &File) -> Option<Vec<Service>> {
    let master = File::open(&main.folder()?.join("master.cf")).ok()?;
    mastercf::read(&master, &mut Vec::new()).ok()
}

/// `None` for the default.
fn reject_code(
    main: &MainCf<'_>,
    screen: Option<&postscreen::Screen>,
    checks: &[restrictions::SmtpdCheck],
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
        plan.note(place, format!("clients that postscreen rejected with {code} will get {basic}, as from smtpd. Set reject_code if you want another code for both"));
    }
    Ok(given.map(|_| format!("{basic} {enhanced}")))
}
