//! postscreen's weighted sites and smtpd's ordered restrictions, as one set of scores.

mod access;
mod expand;
mod maincf;
mod postscreen;
mod restrictions;
mod smtpd;

use maincf::MainCf;

use super::{File, plan::Plan};
use crate::{
    config::problems::{Problem, excerpt},
    policy::{reply::ReplyCode, score::Score},
};

/// The parameters that the import reads, besides the restriction lists.
const CARRIED: [&str; 11] = [
    "mynetworks",
    "maps_rbl_reject_code",
    "smtpd_restriction_classes",
    "postscreen_access_list",
    "postscreen_blacklist_action",
    "postscreen_denylist_action",
    "postscreen_dnsbl_action",
    "postscreen_dnsbl_reply_map",
    "postscreen_dnsbl_sites",
    "postscreen_dnsbl_threshold",
    "config_directory",
];

fn is_relevant(name: &str) -> bool {
    CARRIED.contains(&name) || name.ends_with("_restrictions") || why_left_out(name).is_some()
}

fn why_left_out(name: &str) -> Option<&'static str> {
    Some(match name {
        _ if CARRIED.contains(&name) => return None,
        "postscreen_dnsbl_allowlist_threshold" | "postscreen_dnsbl_whitelist_threshold" => {
            "it lets clients skip postscreen's other tests, which needs the sites to stay in main.cf"
        }
        "postscreen_dnsbl_timeout" => "see [dns] timeout",
        "postscreen_dnsbl_ttl" | "postscreen_dnsbl_min_ttl" | "postscreen_dnsbl_max_ttl" => {
            "answers are kept for their TTL, up to [dns] max_ttl"
        }
        "default_rbl_reply" | "rbl_reply_maps" => "give the lists a message",
        "soft_bounce" => "it stays in main.cf, where it also softens the milter's rejections",
        "maps_rbl_domains" => "it is obsolete; add a [[list]] for each zone",
        _ if name.starts_with("postscreen_") => "it is no list check, and stays with postscreen",
        _ => return None,
    })
}

pub fn read(file: &File, plan: &mut Plan) -> Result<(), Problem> {
    let main = MainCf::parse(file, plan)?;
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
        if let Some(reason) = why_left_out(name) {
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
    let given = main.get("maps_rbl_reject_code", plan)?;
    let parse = |code: &maincf::Word| {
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
