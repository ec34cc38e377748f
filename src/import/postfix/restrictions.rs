//! The list checks in smtpd's restrictions. Each parameter is tried in order, and a permit ends only that one.

use super::postscreen::comment_hint;
use crate::{
    config::{
        list::sites::Site,
        reader::problems::{Problem, excerpt},
    },
    import::plan::Plan,
    peer::{
        files::{File, Place},
        maincf::{MainCf, Word, is_list_check, items},
    },
    policy::{codes::Code, subject::Subject},
};

const STAGES: [&str; 7] = ["client", "helo", "sender", "relay", "recipient", "data", "end_of_data"];
/// Restrictions in one parameter, with its classes written out.
const MAX_RESTRICTIONS: usize = 2000;

/// Name, subject, and whether it rejects.
const CHECKS: [(&str, Subject, bool); 8] = [
    ("reject_rbl_client", Subject::ClientIp, true),
    ("reject_rbl", Subject::ClientIp, true),
    ("reject_rhsbl_client", Subject::ClientName, true),
    ("reject_rhsbl_reverse_client", Subject::ClientPtr, true),
    ("reject_rhsbl_helo", Subject::Helo, true),
    ("reject_rhsbl_sender", Subject::SenderDomain, true),
    ("permit_dnswl_client", Subject::ClientIp, false),
    ("permit_rhswl_client", Subject::ClientName, false),
];

#[derive(Clone)]
pub struct Query {
    pub place: Place,
    pub zone: String,
    pub filter: Option<Code>,
    pub subject: Subject,
}

impl PartialEq for Query {
    fn eq(&self, other: &Self) -> bool {
        (&self.zone, &self.filter, self.subject) == (&other.zone, &other.filter, other.subject)
    }
}

/// One rejecting restriction, with what comes before it.
pub struct Check {
    pub query: Query,
    pub warn_only: bool,
    /// The allow lists.
    pub guards: Vec<Query>,
    pub skips_mynetworks: bool,
    pub skips_logins: bool,
}

pub fn read(main: &MainCf<'_>, plan: &mut Plan) -> Result<Vec<Check>, Problem> {
    let classes: Vec<_> = main
        .words("smtpd_restriction_classes", &mut plan.notes)?
        .into_iter()
        .flatten()
        .map(|word| word.text)
        .collect();
    let master = main
        .file
        .folder()
        .and_then(|folder| File::open(&folder.join("master.cf")).ok())
        .map(|file| file.text)
        .unwrap_or_default();
    let mut checks = Vec::new();
    let mut read = Vec::new();
    for name in STAGES.map(|stage| format!("smtpd_{stage}_restrictions")) {
        let words = with_classes(main, &name, &classes, &mut read, plan)?;
        // Logins come in on services that master.cf gives restrictions of their own.
        let replaced = master.lines().any(|line| !line.trim_start().starts_with('#') && line.contains(&name));
        checks.extend(walk(&name, &words, replaced, plan)?);
        read.push(name);
    }
    for (name, place) in main.names().filter(|(name, _)| !read.iter().any(|read| read == name)) {
        let is_used = |other: &String| {
            main.raw(other).is_some_and(|value| {
                ["$", "${", "$("].iter().any(|mark| value.contains(&format!("{mark}{name}")))
            })
        };
        if main.raw(name).is_some_and(|value| items(&value).any(is_list_check)) && !read.iter().any(is_used) {
            plan.note(&place, format!("the list checks in {name} are not carried over: only a table or master.cf leads to them; see [[class]]"));
        }
    }
    Ok(checks)
}

/// Adds the classes that it writes out to `read`.
fn with_classes(
    main: &MainCf<'_>,
    name: &str,
    classes: &[String],
    read: &mut Vec<String>,
    plan: &mut Plan,
) -> Result<Vec<Word>, Problem> {
    let mut words = main.words(name, &mut plan.notes)?.unwrap_or_default();
    let mut at = 0;
    let mut steps = 0;
    while let Some(word) = words.get(at).cloned() {
        steps += 1;
        if steps > MAX_RESTRICTIONS {
            return Err(word.place.problem(format!(
                "{name} has over {MAX_RESTRICTIONS} restrictions; does a class contain itself?"
            )));
        }
        if classes.contains(&word.text) {
            words.splice(
                at..=at,
                main.words(&word.text, &mut plan.notes)?.into_iter().flatten().take(MAX_RESTRICTIONS),
            );
            read.push(word.text);
        } else {
            at += 1;
        }
    }
    Ok(words)
}

fn query(
    restriction: &Word,
    argument: Option<&Word>,
    subject: Subject,
    plan: &mut Plan,
) -> Result<Query, Problem> {
    let Word { text, place } =
        argument.ok_or_else(|| restriction.place.problem(format!("{} lacks its zone", restriction.text)))?;
    // Its key must be known before an error can quote it.
    plan.secrets.find(&text.split('=').next().unwrap_or_default().to_lowercase(), false);
    let site = Site::parse(text).and_then(|site| match (text.contains('*'), site.zone.contains('.')) {
        (true, _) => Err("only postscreen takes a weight".into()),
        (_, false) => Err("this is no zone".into()),
        _ => Ok(site),
    });
    let site = site
        .map_err(|remedy| place.problem(format!("{} \"{}\": {remedy}", restriction.text, excerpt(text))))?;
    Ok(Query { place: place.clone(), zone: site.zone, filter: site.filter, subject })
}

fn walk(
    parameter: &str,
    words: &[Word],
    mut skips_logins: bool,
    plan: &mut Plan,
) -> Result<Vec<Check>, Problem> {
    let mut checks = Vec::new();
    let mut guards = Vec::<Query>::new();
    let mut guards_used = 0;
    let mut skips_mynetworks = false;
    // Restrictions that stay in Postfix and can permit, up to the next list check; and those that cannot.
    let mut permitting = Vec::<&Word>::new();
    let mut others = Vec::<&Word>::new();
    let mut rest = words.iter();
    let mut warned = false;
    while let Some(word) = rest.next() {
        let name = word.text.to_ascii_lowercase();
        let warn_only = std::mem::replace(&mut warned, name == "warn_if_reject");
        match (CHECKS.iter().find(|check| check.0 == name), name.as_str()) {
            (Some(&(_, subject, false)), _) => guards.push(query(word, rest.next(), subject, plan)?),
            (Some(&(_, subject, true)), _) => {
                let query = query(word, rest.next(), subject, plan)?;
                if let Some(filter) =
                    query.filter.as_ref().filter(|filter| filter.is_within(&Code::common_refusals()))
                {
                    let text = "these answers are refusals, which are logged and counted anyway";
                    plan.note(&word.place, format!("{}={filter} is not carried over: {text}", query.zone));
                    continue;
                }
                for word in permitting.drain(..) {
                    let text = format!(
                        "{} is not carried over: what it permits is now checked; see [[access]] and [[class]]",
                        shown(word)
                    );
                    plan.note(&word.place, text);
                }
                if warn_only {
                    plan.note(&word.place, format!("warn_if_reject: {} is only observed", query.zone));
                } else if !skips_logins && checks.is_empty() {
                    let text = "no permit_sasl_authenticated comes first, so logged-in users are checked too, on every port that has the milter; see applies_to";
                    plan.note(&word.place, format!("{parameter}: {text}"));
                }
                checks.push(Check {
                    query,
                    warn_only,
                    guards: guards.clone(),
                    skips_mynetworks,
                    skips_logins,
                });
                guards_used = guards.len();
            }
            (_, "warn_if_reject") => {}
            (_, "permit_mynetworks") => skips_mynetworks = true,
            (_, "permit_sasl_authenticated") => skips_logins = true,
            (_, "reject_rhsbl_recipient") => {
                rest.next().inspect(|zone| {
                    drop(
                        plan.secrets
                            .find(&zone.text.split('=').next().unwrap_or_default().to_lowercase(), false),
                    )
                });
                plan.note(&word.place, "reject_rhsbl_recipient is not carried over: recipients are not looked up; leave it in main.cf");
            }
            (_, "reject_maps_rbl") => {
                plan.note(&word.place, "reject_maps_rbl is not carried over: it is obsolete")
            }
            (_, "reject" | "defer") if warn_only => {}
            (_, "permit" | "reject" | "defer") => break,
            _ if name.starts_with('#') => {
                return Err(word
                    .place
                    .problem(format!("{parameter} has an unknown restriction{}", comment_hint(&name))));
            }
            _ if name.starts_with("check_") || name == "sleep" => {
                rest.next();
                if name == "sleep" { &mut others } else { &mut permitting }.push(word);
            }
            _ if name.starts_with("permit_") || name.contains(':') => permitting.push(word),
            _ => others.push(word),
        }
    }
    for word in rest.filter(|word| is_list_check(&word.text)) {
        plan.note(
            &word.place,
            format!("{} is not carried over: Postfix never gets this far in {parameter}", shown(word)),
        );
    }
    for guard in &guards[guards_used..] {
        plan.note(
            &guard.place,
            format!(
                "the allow list {} is not carried over: no list check follows it in {parameter}",
                guard.zone
            ),
        );
    }
    others.append(&mut permitting);
    if !checks.is_empty()
        && let Some(first) = others.first()
    {
        let names = others.iter().map(|word| shown(word)).collect::<Vec<_>>().join(", ");
        let caveat = if guards.is_empty() {
            ""
        } else {
            "; the allow lists no longer exempt anyone from them once they leave main.cf"
        };
        plan.note(
            &first.place,
            format!("these are no list checks, and stay in {parameter}: {names}{caveat}"),
        );
    }
    Ok(checks)
}

/// A table's name may hold a password, so only its type is shown.
fn shown(word: &Word) -> String {
    excerpt(word.text.split_inclusive(':').next().unwrap_or_default())
}
