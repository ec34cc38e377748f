//! `mynetworks` and `postscreen_access_list`, as access rules.

use std::{fs, path::Path};

use super::postscreen;
use crate::{
    config::{
        feed::networks,
        reader::problems::{Problem, excerpt},
    },
    import::plan::{Keys, Plan},
    peer::{
        maincf::{MainCf, Word},
        mynetworks,
    },
    policy::{
        access::{Action, TableEntry},
        networks::{NetworkTable, Span, networks_in, parse_network, span},
    },
};

/// The names of the lists that clients can be excused from.
#[derive(Default)]
pub struct Exemptions {
    pub screened: Vec<String>,
    pub behind_mynetworks: Vec<String>,
    /// How many rejecting lists smtpd has in all.
    pub smtpd_lists: usize,
}

/// One item of postscreen's access list.
struct Step {
    about: String,
    /// The cidr table that has these entries.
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

pub fn add_rules(main: &MainCf<'_>, lists: &Exemptions, plan: &mut Plan) -> Result<(), Problem> {
    let mynetworks = mynetworks(main, plan)?;
    let default = || vec![Word { text: "permit_mynetworks".into(), place: main.file.whole() }];
    let items = if lists.screened.is_empty() {
        Vec::new()
    } else {
        main.words("postscreen_access_list", &mut plan.notes)?.unwrap_or_else(default)
    };
    let mut steps = steps(main, &items, &mynetworks, plan)?;

    let all_of_smtpd = lists.behind_mynetworks.len() == lists.smtpd_lists;
    let screen_permits_first =
        items.first().is_some_and(|item| item.text.eq_ignore_ascii_case("permit_mynetworks"));
    if all_of_smtpd && screen_permits_first {
        steps.remove(0);
    }
    let from_all = all_of_smtpd && (screen_permits_first || lists.screened.is_empty());
    if from_all || !lists.behind_mynetworks.is_empty() {
        let rule = rule(mynetworks.iter(), "allow", (!from_all).then_some(&lists.behind_mynetworks));
        plan.access.extend(rule.map(|rule| ("mynetworks".into(), rule)));
    }
    add_screen_rules(main, &steps, (lists.smtpd_lists > 0).then_some(&lists.screened), plan)
}

/// Tables stay files if that gives the same verdicts, and are written out if not.
fn add_screen_rules(
    main: &MainCf<'_>,
    steps: &[Step],
    lists: Option<&[String]>,
    plan: &mut Plan,
) -> Result<(), Problem> {
    let entries: Vec<_> = steps.iter().flat_map(|step| step.entries.clone()).collect();
    let action = main
        .get("postscreen_denylist_action", &mut plan.notes)?
        .or(main.get("postscreen_blacklist_action", &mut plan.notes)?);
    let enforced = postscreen::action(action.as_ref())?.is_some();
    let mut rejected = spans(&entries, Action::Reject);
    let in_order: NetworkTable<_> = entries.iter().cloned().collect();
    // A rule that only skips lists goes on to the next, which could reject what postscreen had permitted.
    let shadowed = lists.is_some()
        && rejected.clone().any(|span| in_order.overlapping(span).any(|action| action == Action::Allow));
    if rejected.next().is_none() || (enforced && !shadowed) {
        for step in steps {
            let inline = || {
                [
                    rule(spans(&step.entries, Action::Allow), "allow", lists),
                    rule(spans(&step.entries, Action::Reject), "reject", None),
                ]
            };
            let rules = step.file.as_deref().map_or_else(inline, |file| {
                [Some(limited(Keys::default().with("clients_from", file), lists)), None]
            });
            plan.access.extend(rules.into_iter().flatten().map(|rule| (step.about.clone(), rule)));
        }
        return Ok(());
    }
    let place = main
        .names()
        .find(|(name, _)| *name == "postscreen_access_list")
        .map_or(main.file.whole(), |(_, place)| place);
    let reason = if enforced {
        "its permits hide later rejects"
    } else {
        "its rejects only log while postscreen_denylist_action is ignore, and are left out"
    };
    plan.note(
        &place,
        format!(
            "postscreen_access_list is written out, so later changes to its tables are not followed: {reason}"
        ),
    );
    let entries: Vec<_> = in_order.into_entries();
    let rules = [
        rule(spans(&entries, Action::Allow), "allow", lists),
        if enforced { rule(spans(&entries, Action::Reject), "reject", None) } else { None },
    ];
    plan.access.extend(rules.into_iter().flatten().map(|rule| ("postscreen_access_list".into(), rule)));
    Ok(())
}

fn steps(
    main: &MainCf<'_>,
    items: &[Word],
    mynetworks: &[Span],
    plan: &mut Plan,
) -> Result<Vec<Step>, Problem> {
    let mut steps = Vec::new();
    for Word { text, place } in items {
        let step = |entries| Step { about: format!("postscreen_access_list: {text}"), file: None, entries };
        let everyone = |action| {
            step(
                ["0.0.0.0/0", "::/0"]
                    .iter()
                    .flat_map(|all| parse_network(all))
                    .map(|all| (span(all), action))
                    .collect(),
            )
        };
        match (text.to_ascii_lowercase().as_str(), text.strip_prefix("cidr:").map(|path| main.locate(path))) {
            ("permit_mynetworks", _) => {
                steps.push(step(mynetworks.iter().map(|span| (span.clone(), Action::Allow)).collect()))
            }
            ("permit", _) => return Ok(steps.into_iter().chain([everyone(Action::Allow)]).collect()),
            ("reject", _) => return Ok(steps.into_iter().chain([everyone(Action::Reject)]).collect()),
            ("dunno", _) => break,
            (_, Some(Some(path))) => {
                let own = |(span, entry)| {
                    if let TableEntry::Own(action) = entry { Some((span, action)) } else { None }
                };
                let entries = cidr_table(&path)?.into_iter().filter_map(own).collect();
                steps.push(Step {
                    file: Some(path.display().to_string()),
                    about: "postscreen_access_list".into(),
                    entries,
                });
            }
            (_, missing) => {
                let reason =
                    if missing.is_some() { "there is no such file" } else { "only cidr tables are read" };
                plan.note(
                    place,
                    format!(
                        "{} is not carried over, so the clients that it permits are now checked: {reason}",
                        excerpt(text)
                    ),
                );
            }
        }
    }
    Ok(steps)
}

fn cidr_table(path: &Path) -> Result<Vec<(Span, TableEntry)>, Problem> {
    let table = fs::File::open(path).map_err(Into::into).and_then(|file| networks::read(file, None));
    table.map(|(table, _)| table.into_entries()).map_err(|error| Problem {
        file: path.display().to_string(),
        line: error.line,
        text: error.text,
    })
}

fn mynetworks(main: &MainCf<'_>, plan: &mut Plan) -> Result<Vec<Span>, Problem> {
    let Some(words) = main.words("mynetworks", &mut plan.notes)? else {
        let place = main
            .names()
            .find(|(name, _)| *name == "mynetworks_style")
            .map_or(main.file.whole(), |(_, place)| place);
        plan.note(&place, "mynetworks is not set, and this host's own networks are not carried over; add public ones to [[access]]");
        return Ok(Vec::new());
    };
    Ok(mynetworks::read(main, words, &mut plan.notes))
}
