//! Finds each permit of Postfix's SMTP servers, and where it stands among their list checks.

use std::fs;

use super::{
    checks::{self, ACCESS_LIST, Sequence, Step, checks_in},
    milter_edits::MilterEdits,
    milter_map::all_clients,
    server::{MILTERS, Role, Server},
    site::{Scope, Site},
};
use crate::{
    config::{Config, feed::networks},
    doctor::{
        exemptions::{Examiner, Permitted, Position},
        finding::{EXEMPTIONS, Level, Report},
        networks::has_everyone,
    },
    foreign_config::{
        exemption::{
            Exemption,
            postfix::{Permit, Tables},
        },
        maincf::MainCf,
        mynetworks::MyNetworks,
    },
    policy::{
        access::{Action, TableEntry},
        networks::NetworkTable,
    },
};

struct PermitSearch<'a> {
    examiner: Examiner<'a>,
    mynetworks: &'a MyNetworks,
    /// Each table is read once, however many servers use it.
    opened: Vec<(Permit, Option<Exemption>)>,
}

pub fn examine(
    site: &Site,
    main: &MainCf<'_>,
    mynetworks: &MyNetworks,
    config: &Config,
    report: &mut Report,
) {
    let examiner = Examiner::new("Postfix", &config.policy, rejected_by_postscreen(site, main));
    let mut search = PermitSearch { examiner, mynetworks, opened: Vec::new() };
    let mut without_lists = Vec::new();
    let mut site_has_lists = false;
    for server in Server::all(site, &config.milter.listen) {
        // Its settings keep this milter away, and no remedy will attach it there.
        let is_apart =
            !server.asks_us() && server.service.raw(MILTERS).is_some() && !server.is_on_smtp_port();
        if server.role == Role::FilterReturn || is_apart {
            continue;
        }
        let tables = Tables::new(main, &|name| site.get_if_set(server.scope(), name));
        let sequences = checks::sequences(site, &server, tables.classes());
        search.examine_server(&server, &sequences, &tables, report);
        if sequences.iter().any(|sequence| sequence.checks().next().is_some()) {
            site_has_lists = true;
        } else if server.role == Role::Public && !server.is_on_smtp_port() {
            without_lists.push(server);
        }
    }
    if site_has_lists {
        without_lists
            .iter()
            .for_each(|server| report_open_port(server, &MilterEdits { site, config }, report));
    }
    let tables = search.opened.iter().filter_map(|(_, exemption)| exemption.as_ref()?.table.as_ref());
    search.examiner.examine_copies(&tables.collect::<Vec<_>>(), report);
}

impl PermitSearch<'_> {
    fn examine_server(
        &mut self,
        server: &Server<'_>,
        sequences: &[Sequence],
        tables: &Tables<'_>,
        report: &mut Report,
    ) {
        let mut seen = Vec::new();
        for step in sequences.iter().flat_map(|sequence| &sequence.steps) {
            if !seen.contains(&step) {
                seen.push(step);
                let position = position(step, sequences);
                let admits_without_login = server.role == Role::Submission && admits(step, sequences);
                if admits_without_login || matters(step, server.role, &position) {
                    self.examine_step(step, &position, tables, report);
                }
            }
        }
    }

    fn examine_step(&mut self, step: &Step, position: &Position, tables: &Tables<'_>, report: &mut Report) {
        if let Step::Permit(permit) = step
            && self.opened.iter().all(|(known, _)| known != permit)
        {
            self.opened.push((permit.clone(), tables.exemption(permit)));
        }
        let mut examine = |permitted| self.examiner.examine(&permitted, position, report);
        let everyone = MyNetworks { networks: all_clients().into(), ..MyNetworks::default() };
        let unread: Vec<_> = self.mynetworks.unread.iter().map(|item| unread_network(&item.text)).collect();
        match step {
            Step::Check(_) => {}
            Step::Permit(permit) => {
                let opened = self.opened.iter().filter(|(known, _)| known == permit);
                opened.flat_map(|(_, exemption)| exemption).map(Permitted::By).for_each(examine);
            }
            Step::MyNetworks if has_everyone(&self.mynetworks.networks) => {}
            Step::MyNetworks => {
                examine(Permitted::Clients(self.mynetworks, "permit_mynetworks"));
                unread.iter().map(Permitted::By).for_each(examine);
            }
            Step::Everyone => examine(Permitted::Clients(&everyone, "permit")),
            Step::Logins => examine(Permitted::Logins),
            Step::AllowList(list) => examine(Permitted::AllowList(list)),
            Step::Credit(list, weight) => examine(Permitted::Credit(list, *weight)),
        }
    }
}

fn unread_network(item: &str) -> Exemption {
    Exemption::unfollowed(
        &format!("{item} in mynetworks"),
        "mail from some of your own clients",
        "read that item",
    )
}

/// A permit that stands in several sequences skips the checks after it in each.
fn position(permit: &Step, sequences: &[Sequence]) -> Position {
    let mut position = Position { setting: String::new(), precedes_list_check: false, enforced: Vec::new() };
    for sequence in sequences {
        let at = sequence.steps.iter().position(|step| step == permit);
        let (before, after) = sequence.steps.split_at(at.unwrap_or(sequence.steps.len()));
        let skips_checks = checks_in(after).next().is_some();
        if at.is_some() && (position.setting.is_empty() || (skips_checks && !position.precedes_list_check)) {
            position.setting.clone_from(&sequence.setting);
        }
        position.precedes_list_check |= skips_checks;
        if !sequence.is_conditional {
            position.enforced.extend(checks_in(before).cloned());
        }
    }
    position
}

/// Whether a table lets clients, such as printers, into a port that is closed to others.
fn admits(step: &Step, sequences: &[Sequence]) -> bool {
    let is_gate = |sequence: &Sequence| sequence.is_closed && !sequence.is_conditional;
    matches!(step, Step::Permit(Permit::Table(..)))
        && sequences.iter().any(|sequence| is_gate(sequence) && sequence.steps.contains(step))
}

/// Whether a permit can concern mail that this milter looks up.
fn matters(step: &Step, role: Role, position: &Position) -> bool {
    match step {
        Step::Check(_) => false,
        Step::Logins => position.precedes_list_check,
        // This milter skips logins by default, and without a list check `permit_auth_destination` only controls relaying.
        Step::Permit(permit) if permit.needs_login() => false,
        Step::Permit(permit) if permit.permits_all() => position.precedes_list_check,
        Step::Permit(permit) if permit.needs_certificate() => true,
        // The finding `mynetworks` speaks of the networks that precede no check.
        Step::MyNetworks | Step::Everyone => role == Role::Public && position.precedes_list_check,
        Step::Permit(_) | Step::AllowList(_) | Step::Credit(..) => role == Role::Public,
    }
}

/// A port that the site keeps free of list checks would get this milter from main.cf.
fn report_open_port(server: &Server<'_>, edits: &MilterEdits<'_>, report: &mut Report) {
    let name = &server.service.name;
    let text = format!(
        "Good mail may bounce. The service {name} takes mail from anyone without Postfix's list checks, and this \
         milter could stop that mail. Keep the milter off that port:"
    );
    let remedy = edits.detach(server).unwrap_or_else(|| {
        format!(
            "Give the service {name} its own {MILTERS} in master.cf, and name only the other milters in it."
        )
    });
    report.add(EXEMPTIONS, Level::Error, text, remedy);
}

/// The clients that the cidr tables of postscreen's access list reject.
fn rejected_by_postscreen(site: &Site, main: &MainCf<'_>) -> NetworkTable<()> {
    let mut entries = Vec::new();
    for scope in site.running("postscreen").map(Scope::Service) {
        let actions = ["postscreen_denylist_action", "postscreen_blacklist_action"];
        if !actions.iter().any(|action| checks::is_enforced(site, scope, action)) {
            continue;
        }
        for item in site.list(scope, ACCESS_LIST) {
            let file = item.strip_prefix("cidr:").and_then(|path| fs::File::open(main.locate(path)?).ok());
            let table = file.and_then(|file| networks::read(file, None).ok());
            let own = table.into_iter().flat_map(|(table, _)| table.into_entries());
            entries.extend(own.filter(|(_, entry)| *entry != TableEntry::Dunno));
        }
    }
    let in_order: NetworkTable<_> = entries.into_iter().collect();
    in_order.spans(|entry| entry == TableEntry::Own(Action::Reject)).map(|span| (span, ())).collect()
}
