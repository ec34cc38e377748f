//! The list checks in smtpd's restrictions. Each parameter is tried in order, and a permit ends only that one.

use super::postscreen::comment_hint;
use crate::{
    config::{
        list::sites::SitesEntry,
        reader::problems::{Problem, excerpt},
    },
    foreign_config::{
        exemption::postfix::Permit,
        files::Place,
        maincf::{MainCf, Word, items},
        mastercf::Service,
        restrictions::{
            CLASSES, ListRestriction, MAX_RESTRICTIONS, PARAMETERS, is_list_check, takes_argument,
        },
    },
    import::plan::Plan,
    policy::{codes::Code, subject::Subject},
};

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
pub struct SmtpdCheck {
    pub query: Query,
    pub warn_only: bool,
    /// The allow lists.
    pub guards: Vec<Query>,
    /// The tables, and the other restrictions that can permit.
    pub permits: Vec<(Permit, Place)>,
    pub skips_mynetworks: bool,
    pub skips_logins: bool,
}

/// Whether users who log in meet a parameter's restrictions.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Logins {
    Checked,
    /// master.cf gives their services other restrictions, or `permit_sasl_authenticated` has come.
    Spared,
    /// master.cf is not at hand.
    Unknown,
}

/// `services` are those of master.cf, if it is at hand.
pub fn read(
    main: &MainCf<'_>,
    services: Option<&[Service]>,
    plan: &mut Plan,
) -> Result<Vec<SmtpdCheck>, Problem> {
    let classes: Vec<_> =
        main.words(CLASSES, &mut plan.notes)?.into_iter().flatten().map(|word| word.text).collect();
    let mut checks = Vec::new();
    let mut read = Vec::new();
    for name in PARAMETERS {
        let words = with_classes(main, name, &classes, &mut read, plan)?;
        let logins = match services {
            None => Logins::Unknown,
            Some(services) if services.iter().any(|service| service.raw(name).is_some()) => Logins::Spared,
            Some(_) => Logins::Checked,
        };
        checks.extend(Walk::new(name, logins).read(&words, plan)?);
        read.push(name.into());
    }
    for (name, place) in main.names().filter(|(name, _)| !read.iter().any(|read| read == name)) {
        let is_used = |other: &String| {
            main.raw(other).is_some_and(|value| {
                ["$", "${", "$("].iter().any(|mark| value.contains(&format!("{mark}{name}")))
            })
        };
        if main.raw(name).is_some_and(|value| items(&value).any(is_list_check)) && !read.iter().any(is_used) {
            let text = format!(
                "listed mail will pass once the list checks in {name} leave Postfix. They are not carried over, because \
                 only a table or master.cf leads to them. Keep them in Postfix. A list that you add by hand counts for all mail"
            );
            plan.note(&place, text);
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
    let site = SitesEntry::parse(text).and_then(|site| match (text.contains('*'), site.zone.contains('.')) {
        (true, _) => Err("only postscreen takes a weight".into()),
        (_, false) => Err("this is no zone".into()),
        _ => Ok(site),
    });
    let site = site
        .map_err(|remedy| place.problem(format!("{} \"{}\": {remedy}", restriction.text, excerpt(text))))?;
    Ok(Query { place: place.clone(), zone: site.zone, filter: site.filter, subject })
}

/// One parameter's restrictions, read in Postfix's order.
struct Walk<'a> {
    parameter: &'a str,
    checks: Vec<SmtpdCheck>,
    guards: Vec<Query>,
    permits: Vec<(Permit, Place)>,
    skips_mynetworks: bool,
    logins: Logins,
    /// The restrictions that are no list checks, and stay in Postfix.
    staying: Vec<&'a Word>,
}

impl<'a> Walk<'a> {
    fn new(parameter: &'a str, logins: Logins) -> Self {
        Self {
            parameter,
            checks: Vec::new(),
            guards: Vec::new(),
            permits: Vec::new(),
            skips_mynetworks: false,
            logins,
            staying: Vec::new(),
        }
    }

    fn read(mut self, words: &'a [Word], plan: &mut Plan) -> Result<Vec<SmtpdCheck>, Problem> {
        let mut rest = words.iter();
        let mut follows_warn = false;
        while let Some(word) = rest.next() {
            let name = word.text.to_ascii_lowercase();
            let argument = if takes_argument(&name) { rest.next() } else { None };
            let warn_only = std::mem::replace(&mut follows_warn, name == "warn_if_reject");
            match (ListRestriction::read(&name), name.as_str()) {
                (Some(ListRestriction::Permit(subject)), _) => {
                    self.guards.push(query(word, argument, subject, plan)?)
                }
                (Some(ListRestriction::Reject(subject)), _) => {
                    self.add_check(word, query(word, argument, subject, plan)?, warn_only, plan);
                }
                (None, "reject" | "defer") if warn_only => {}
                (None, "permit" | "permit_auth_destination" | "reject" | "defer") => break,
                (None, _) => self.read_other(word, argument, plan)?,
            }
        }
        for word in rest.filter(|word| is_list_check(&word.text)) {
            let text = format!("is not carried over: no mail gets this far in {}", self.parameter);
            plan.note(&word.place, format!("{} {text}", shown(word)));
        }
        self.note_what_stays(plan);
        Ok(self.checks)
    }

    fn add_check(&mut self, word: &Word, query: Query, warn_only: bool, plan: &mut Plan) {
        let parameter = self.parameter;
        if let Some(filter) =
            query.filter.as_ref().filter(|filter| filter.is_within(&Code::common_refusals()))
        {
            let text =
                "these answers are refusal codes, which stop no mail here. The daemon logs and counts them";
            return plan.note(&word.place, format!("{}={filter} is not carried over: {text}", query.zone));
        }
        let about_logins = match self.logins {
            Logins::Spared => None,
            Logins::Checked => Some(format!(
                "users who log in from a listed address will be rejected, on every port that has this milter, because no \
                 permit_sasl_authenticated comes first in {parameter}. To spare them, remove applies_to from the lists"
            )),
            Logins::Unknown => Some(format!(
                "users who log in will not be checked. Only master.cf shows whether {parameter} applies to them, and \
                 that file was not read. To check them too, add applies_to = \"all\" to the lists"
            )),
        };
        if warn_only {
            plan.note(
                &word.place,
                format!("mail on {} will only be logged, as with warn_if_reject", query.zone),
            );
        } else if let Some(text) = about_logins.filter(|_| self.checks.is_empty()) {
            plan.note(&word.place, text);
        }
        let skips_logins = self.logins != Logins::Checked;
        let matters = |(permit, _): &&(Permit, Place)| !(skips_logins && permit.needs_login());
        self.checks.push(SmtpdCheck {
            query,
            warn_only,
            guards: self.guards.clone(),
            permits: self.permits.iter().filter(matters).cloned().collect(),
            skips_mynetworks: self.skips_mynetworks,
            skips_logins,
        });
    }

    /// A restriction that asks no list for this milter, and does not end the walk.
    fn read_other(
        &mut self,
        word: &'a Word,
        argument: Option<&Word>,
        plan: &mut Plan,
    ) -> Result<(), Problem> {
        let argument = argument.map(|word| word.text.as_str());
        match word.text.to_ascii_lowercase().as_str() {
            "warn_if_reject" => {}
            "permit_mynetworks" => self.skips_mynetworks = true,
            "permit_sasl_authenticated" => self.logins = Logins::Spared,
            "reject_rhsbl_recipient" => {
                let zone = argument.unwrap_or_default().split('=').next().unwrap_or_default();
                plan.secrets.find(&zone.to_lowercase(), false);
                plan.note(&word.place, "reject_rhsbl_recipient is not carried over: this milter does not look up recipients. Leave it in main.cf");
            }
            "reject_maps_rbl" => plan.note(
                &word.place,
                "reject_maps_rbl is not carried over: it is obsolete. Add a [[list]] for each of its zones",
            ),
            name if name.starts_with('#') => {
                return Err(word.place.problem(format!(
                    "{} has an unknown restriction{}",
                    self.parameter,
                    comment_hint(name)
                )));
            }
            _ => {
                let permit = Permit::read(&word.text, argument, self.parameter);
                self.permits.extend(permit.map(|permit| (permit, word.place.clone())));
                self.staying.push(word);
            }
        }
        Ok(())
    }

    fn note_what_stays(&self, plan: &mut Plan) {
        let parameter = self.parameter;
        let used_guards = self.checks.last().map_or(0, |check| check.guards.len());
        for Query { place, zone, .. } in &self.guards[used_guards..] {
            plan.note(
                place,
                format!("the allow list {zone} is not carried over: no list check follows it in {parameter}"),
            );
        }
        let Some(first) = self.staying.first().filter(|_| !self.checks.is_empty()) else { return };
        let names = self.staying.iter().map(|word| shown(word)).collect::<Vec<_>>().join(", ");
        let allow_lists = if self.guards.is_empty() {
            ""
        } else {
            ", and the allow lists too, which spare clients from them"
        };
        plan.note(
            &first.place,
            format!("Postfix goes on applying {names}. Keep them in {parameter}{allow_lists}"),
        );
    }
}

/// A table's name may hold a password, so only its type is shown.
fn shown(word: &Word) -> String {
    excerpt(word.text.split_inclusive(':').next().unwrap_or_default())
}
