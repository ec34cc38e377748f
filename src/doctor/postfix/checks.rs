//! The list checks and the permits that one SMTP server applies, in their order.

use super::{
    server::Server,
    site::{Scope, Site},
};
use crate::{
    config::list::sites::SitesEntry,
    doctor::list_check::ListCheck,
    foreign_config::{
        exemption::postfix::Permit,
        maincf::items,
        restrictions::{Classes, ListRestriction, PARAMETERS, takes_argument},
    },
    policy::{mta_table::TableUse, score::Score, subject::Subject},
};

pub const SITES: &str = "postscreen_dnsbl_sites";
pub const ACCESS_LIST: &str = "postscreen_access_list";

#[derive(Clone, PartialEq, Eq)]
pub enum Step {
    Check(ListCheck),
    Permit(Permit),
    MyNetworks,
    Logins,
    AllowList(ListCheck),
    /// One of postscreen's sites, with its negative weight.
    Credit(ListCheck, Score),
    /// postscreen's `permit`.
    Everyone,
}

/// A permit ends only the sequence that it is in.
pub struct Sequence {
    /// The setting, in words.
    pub setting: String,
    pub steps: Vec<Step>,
    /// It is a restriction class, which applies only to the mail that a table sends to it.
    pub is_conditional: bool,
    /// It rejects all that it does not permit.
    pub is_closed: bool,
}

impl Sequence {
    pub fn checks(&self) -> impl Iterator<Item = &ListCheck> {
        checks_in(&self.steps)
    }
}

pub fn checks_in(steps: &[Step]) -> impl Iterator<Item = &ListCheck> {
    steps.iter().filter_map(|step| if let Step::Check(check) = step { Some(check) } else { None })
}

/// `entry` is `zone=filter`, and for postscreen also has a weight.
pub fn read_entry(entry: &str, subject: Subject) -> Option<(ListCheck, Score)> {
    let SitesEntry { zone, filter, weight } = SitesEntry::parse(entry).ok()?;
    Some((ListCheck { zone, filter, subject }, weight))
}

pub fn sequences(site: &Site, server: &Server<'_>, classes: &Classes) -> Vec<Sequence> {
    let mut sequences =
        Vec::from_iter(server.postscreen.map(|screen| of_postscreen(site, Scope::Service(screen))));
    let named: Vec<_> = PARAMETERS.iter().flat_map(|name| site.list(server.scope(), name)).collect();
    let reached_by_tables = classes.names().filter(|class| named.iter().all(|name| name != class));
    for name in PARAMETERS.into_iter().chain(reached_by_tables) {
        let restrictions = classes.written_out(items(&site.get(server.scope(), name)));
        let sequence = Sequence {
            setting: Site::origin(server.service, name).describe(name),
            steps: steps(name, &restrictions),
            is_closed: restrictions.last().is_some_and(|last| last.eq_ignore_ascii_case("reject")),
            is_conditional: !PARAMETERS.contains(&name),
        };
        // A table's own finding speaks of the classes that only permit.
        if !sequence.is_conditional || sequence.checks().next().is_some() {
            sequences.push(sequence);
        }
    }
    sequences
}

/// A check that only warns rejects no mail, and is left out.
pub fn steps(parameter: &str, restrictions: &[String]) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut rest = restrictions.iter();
    let mut follows_warn = false;
    while let Some(restriction) = rest.next() {
        let name = restriction.to_ascii_lowercase();
        let argument = if takes_argument(&name) { rest.next().map(String::as_str) } else { None };
        let warn_only = std::mem::replace(&mut follows_warn, name == "warn_if_reject");
        let list = |subject| Some(read_entry(argument?, subject)?.0);
        steps.extend(match (ListRestriction::read(&name), name.as_str()) {
            (Some(ListRestriction::Reject(_)), _) | (None, "reject" | "defer") if warn_only => None,
            (Some(ListRestriction::Reject(subject)), _) => list(subject).map(Step::Check),
            (Some(ListRestriction::Permit(subject)), _) => list(subject).map(Step::AllowList),
            (None, "permit" | "reject" | "defer") => break,
            (None, "permit_mynetworks") => Some(Step::MyNetworks),
            (None, "permit_sasl_authenticated") => Some(Step::Logins),
            (None, _) => Permit::read(restriction, argument, parameter).map(Step::Permit),
        });
    }
    steps
}

/// Whether postscreen does more than log the clients that fail the test with this action.
pub fn is_enforced(site: &Site, scope: Scope<'_>, action: &str) -> bool {
    matches!(site.get(scope, action).to_ascii_lowercase().as_str(), "enforce" | "drop")
}

fn of_postscreen(site: &Site, scope: Scope<'_>) -> Sequence {
    let mut steps = Vec::new();
    for item in items(&site.get_if_set(scope, ACCESS_LIST).unwrap_or("permit_mynetworks".into())) {
        match item.to_ascii_lowercase().as_str() {
            "permit_mynetworks" => steps.push(Step::MyNetworks),
            "permit" => steps.push(Step::Everyone),
            "reject" | "dunno" => break,
            _ => steps.push(Step::Permit(Permit::Table(TableUse::Postscreen, item.into()))),
        }
    }
    if is_enforced(site, scope, "postscreen_dnsbl_action") {
        let sites = site.list(scope, SITES);
        let entries = sites.iter().filter_map(|entry| read_entry(entry, Subject::ClientIp));
        let (allow, block): (Vec<_>, Vec<_>) = entries.partition(|(_, weight)| weight.is_negative());
        steps.extend(allow.into_iter().map(|(list, weight)| Step::Credit(list, weight)));
        steps.extend(block.into_iter().map(|(list, _)| Step::Check(list)));
    }
    Sequence { setting: "postscreen's settings".into(), steps, is_conditional: false, is_closed: false }
}
