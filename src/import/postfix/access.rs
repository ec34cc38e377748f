//! `mynetworks` and `postscreen_access_list`, as access rules.

use std::{fs, path::Path};

use super::postscreen;
use crate::{
    config::{feed::networks, reader::problems::Problem},
    foreign_config::{
        exemption::postfix::{Permit, Tables},
        maincf::{MainCf, Word},
        mynetworks::{self, MyNetworks},
    },
    import::plan::{Keys, Plan},
    policy::{
        access::{Action, TableEntry},
        mta_table::TableUse,
        networks::{NetworkTable, Span, networks_in, parse_network, span},
    },
};

/// The names of the lists that clients can be excused from.
pub struct ListNames {
    pub screened: Vec<String>,
    pub behind_mynetworks: Vec<String>,
    /// How many rejecting lists smtpd has in all.
    pub smtpd_lists: usize,
}

/// One item of postscreen's access list.
struct AccessStep {
    about: String,
    /// The table that it names.
    table: Option<Word>,
    /// The table's file, if it is a cidr table that the daemon may read.
    file: Option<String>,
    entries: Vec<(Span, Action)>,
}

fn spans(entries: &[(Span, Action)], action: Action) -> impl Iterator<Item = &Span> + Clone {
    entries.iter().filter(move |entry| entry.1 == action).map(|entry| &entry.0)
}

/// `lists` is `None` for all of them.
fn rule<'a>(clients: impl Iterator<Item = &'a Span>, action: &str, lists: Option<&[String]>) -> Option<Keys> {
    let networks: Vec<_> = clients.flat_map(networks_in).collect();
    (!networks.is_empty())
        .then(|| limited(Keys::default().with("clients", &networks[..]).with("action", action), lists))
}

fn limited(rule: Keys, lists: Option<&[String]>) -> Keys {
    lists.into_iter().fold(rule, |rule, lists| rule.with("lists", lists))
}

pub fn add_rules(
    main: &MainCf<'_>,
    tables: &Tables<'_>,
    lists: &ListNames,
    plan: &mut Plan,
) -> Result<(), Problem> {
    let mynetworks = mynetworks(main, plan)?;
    let default = || vec![Word { text: "permit_mynetworks".into(), place: main.file.whole() }];
    let items = if lists.screened.is_empty() {
        Vec::new()
    } else {
        main.words("postscreen_access_list", &mut plan.notes)?.unwrap_or_else(default)
    };
    let mut steps = steps(main, tables, &items, &mynetworks.networks)?;

    let all_of_smtpd = lists.behind_mynetworks.len() == lists.smtpd_lists;
    let screen_permits_first =
        items.first().is_some_and(|item| item.text.eq_ignore_ascii_case("permit_mynetworks"));
    if all_of_smtpd && screen_permits_first {
        steps.remove(0);
    }
    let from_all = all_of_smtpd && (screen_permits_first || lists.screened.is_empty());
    if from_all || !lists.behind_mynetworks.is_empty() {
        let skipped = (!from_all).then_some(&lists.behind_mynetworks[..]);
        let by_address = rule(mynetworks.networks.iter(), "allow", skipped);
        plan.access.extend(by_address.map(|rule| ("mynetworks".into(), rule)));
        if !mynetworks.names.is_empty() {
            let by_name = Keys::default().with("client_names", &mynetworks.names[..]).with("action", "allow");
            plan.access.push(("mynetworks".into(), limited(by_name, skipped)));
        }
    }
    add_screen_rules(main, tables, &steps, (lists.smtpd_lists > 0).then_some(&lists.screened), plan)
}

/// `clients_from` follows a cidr table's rejects too, where that gives the same verdicts. Otherwise `table` follows its permits.
fn add_screen_rules(
    main: &MainCf<'_>,
    tables: &Tables<'_>,
    steps: &[AccessStep],
    lists: Option<&[String]>,
    plan: &mut Plan,
) -> Result<(), Problem> {
    let action = main
        .get("postscreen_denylist_action", &mut plan.notes)?
        .or(main.get("postscreen_blacklist_action", &mut plan.notes)?);
    let is_enforced = postscreen::action(action.as_ref())?.is_some();
    let entries: Vec<_> = steps.iter().flat_map(|step| step.entries.clone()).collect();
    let in_order: NetworkTable<_> = entries.iter().cloned().collect();
    let has_permit_inside = |span| in_order.overlapping(span).any(|action| action == Action::Allow);
    // A rule that only skips lists goes on to the next, which could reject what postscreen had permitted.
    let hides_rejects = lists.is_some() && spans(&entries, Action::Reject).any(has_permit_inside);
    let has_other_tables = steps.iter().any(|step| step.table.is_some() && step.file.is_none());
    let follows_rejects = is_enforced && !hides_rejects && !has_other_tables;

    for step in steps {
        let mut rules = Vec::new();
        match (&step.table, &step.file) {
            (_, Some(file)) if follows_rejects => {
                rules.push(limited(Keys::default().with("clients_from", file.as_str()), lists));
            }
            (Some(Word { text, place }), _) => {
                if let Some(exemption) = tables.exemption(&Permit::Table(TableUse::Postscreen, text.clone()))
                {
                    plan.add_exemption(place, &exemption, lists.map(<[_]>::to_vec));
                }
            }
            (None, _) => {
                rules.extend(rule(spans(&step.entries, Action::Allow), "allow", lists));
                rules.extend(
                    rule(spans(&step.entries, Action::Reject), "reject", None).filter(|_| follows_rejects),
                );
            }
        }
        plan.access.extend(rules.into_iter().map(|rule| (step.about.clone(), rule)));
    }
    let has_rejects = has_other_tables || spans(&entries, Action::Reject).next().is_some();
    if let Some(action) = action.filter(|_| is_enforced && has_rejects && !follows_rejects) {
        plan.note(&action.place, "clients that postscreen_access_list rejects will pass if you stop postscreen, because only its permits are carried over. Keep postscreen running");
    }
    Ok(())
}

fn steps(
    main: &MainCf<'_>,
    tables: &Tables<'_>,
    items: &[Word],
    mynetworks: &[Span],
) -> Result<Vec<AccessStep>, Problem> {
    let everyone: Vec<_> = ["0.0.0.0/0", "::/0"].into_iter().flat_map(parse_network).map(span).collect();
    let mut steps = Vec::new();
    for item in items {
        let step = |clients: &[Span], action| AccessStep {
            about: format!("postscreen_access_list: {}", item.text),
            table: None,
            file: None,
            entries: clients.iter().map(|span| (span.clone(), action)).collect(),
        };
        match item.text.to_ascii_lowercase().as_str() {
            "permit_mynetworks" => steps.push(step(mynetworks, Action::Allow)),
            last @ ("permit" | "reject") => {
                steps.push(step(&everyone, if last == "permit" { Action::Allow } else { Action::Reject }));
                break;
            }
            "dunno" => break,
            _ => steps.push(table_step(main, tables, item)?),
        }
    }
    Ok(steps)
}

fn table_step(main: &MainCf<'_>, tables: &Tables<'_>, item: &Word) -> Result<AccessStep, Problem> {
    let mut step = AccessStep {
        about: "postscreen_access_list".into(),
        table: Some(item.clone()),
        file: None,
        entries: Vec::new(),
    };
    let path = item.text.strip_prefix("cidr:").and_then(|path| main.locate(path));
    if let Some(path) = path.filter(|path| tables.daemon_may_read(path)) {
        let own =
            |(span, entry)| if let TableEntry::Own(action) = entry { Some((span, action)) } else { None };
        step.entries = cidr_table(&path)?.into_iter().filter_map(own).collect();
        step.file = Some(path.display().to_string());
    }
    Ok(step)
}

fn cidr_table(path: &Path) -> Result<Vec<(Span, TableEntry)>, Problem> {
    let table = fs::File::open(path).map_err(Into::into).and_then(|file| networks::read(file, None));
    table.map(|(table, _)| table.into_entries()).map_err(|error| Problem {
        file: path.display().to_string(),
        line: error.line,
        text: error.text,
    })
}

fn mynetworks(main: &MainCf<'_>, plan: &mut Plan) -> Result<MyNetworks, Problem> {
    let Some(words) = main.words("mynetworks", &mut plan.notes)? else {
        let place = main
            .names()
            .find(|(name, _)| *name == "mynetworks_style")
            .map_or(main.file.whole(), |(_, place)| place);
        plan.note(&place, "mail from this host's own public networks may bounce, because mynetworks is not set here. Run doctor, which shows the rule for them");
        return Ok(MyNetworks::default());
    };
    let found = mynetworks::read(main, words);
    for Word { text, place } in &found.unread {
        plan.note(place, format!("mail from the clients in {text} may bounce: mynetworks has it, but it is no network, name or readable file. Give those clients an [[access]] rule"));
    }
    Ok(found)
}
