//! Whether the lists work from here, and whether those that do can stop any mail.

use futures_util::future::join_all;

use super::finding::{Level, Report};
use crate::{
    config::list::{catalogue, lint, servers::public_resolver},
    dns::Failure,
    engine::Engine,
    health::{Fault, ListState, Symptom},
    policy::{ListId, access::Action, list::List, source::Source},
};

/// systemd-resolved, which only forwards.
const STUB_RESOLVER: [u8; 4] = [127, 0, 0, 53];
const UNBOUND: &str = "Install unbound: follow \"Get the lists to answer\" in /usr/share/doc/dnsbl-milter/docs/how-to.md.\n\
    That task also says when only a key will help.";

/// What is wrong with one list.
struct Defect {
    fault: Fault,
    cause: String,
    /// It answers some queries, and passes its probe.
    still_works: bool,
}

impl Defect {
    fn of(list: &List, fault: Fault) -> Self {
        Self { fault, cause: fault.advice(&list.source).cause, still_works: false }
    }
}

/// A defect that one or more lists have.
struct Trouble {
    lists: Vec<String>,
    /// It ends in a colon.
    text: String,
    remedy: String,
}

async fn defect(engine: &Engine, id: ListId) -> Option<Defect> {
    let list = &engine.policy().lists[id];
    if let Some(dead) = ListState::if_dead(list) {
        return Some(Defect::of(list, dead.fault()?));
    }
    if matches!(&list.source, Source::File { data, .. } if data.get().is_none()) {
        return Some(Defect::of(list, Symptom::NoCopy.into()));
    }
    if !list.monitor {
        return None;
    }
    let prober = engine.checker.prober(id)?;
    let diagnosis = prober.diagnose(engine.checker.probe(id).await?).await;
    Some(Defect {
        fault: diagnosis.fault()?,
        cause: diagnosis.advice(&list.source)?.cause,
        still_works: diagnosis.state == ListState::Healthy,
    })
}

/// Whether the queries go through a resolver that others use too.
fn is_shared(fault: Fault) -> bool {
    fault.via.map(|via| via.server.ip()).is_some_and(|server| {
        !server.is_loopback()
            || server == std::net::IpAddr::from(STUB_RESOLVER)
            || public_resolver(server).is_some()
    })
}

/// What to do about a fault, as the end of a sentence and the lines to paste.
fn remedy(list: &List, fault: Fault) -> (String, String) {
    let zone = list.source.zone();
    let is_keyed = zone.is_some_and(|zone| zone.is_keyed());
    let keyed_zone = zone
        .and_then(|zone| catalogue::entry_for(&zone.to_string()))
        .filter(|known| known.takes_key() && !is_keyed);
    let is_refused = !is_keyed
        && matches!(
            fault.symptom,
            Symptom::Refused(_) | Symptom::Silent | Symptom::NoZone | Symptom::Failed(Failure::Refused)
        );
    match (fault.symptom, keyed_zone) {
        (Symptom::Failed(Failure::Unreachable), _) => ("Run a resolver of your own".into(), UNBOUND.into()),
        _ if is_refused && is_shared(fault) => {
            ("That resolver is shared with other sites; run a resolver of your own".into(), UNBOUND.into())
        }
        (Symptom::Refused(_), Some(known)) => {
            let text = "The resolver is on this host. If it does not forward its queries, the list refuses this host's address. \"Get the lists to answer\" in docs/how-to.md shows how to tell. Get a key from the provider, put the key in a file, and add this to the [[list]]";
            let zone = format!("\n# and, if it has no preset: zone = \"{}\"", known.zone_with_key());
            (text.into(), format!("key_file = \"provider.key\"{zone}"))
        }
        _ => ("What to do".into(), fault.advice(&list.source).remedy.into()),
    }
}

fn troubles(lists: &[List], defects: &[Option<Defect>]) -> Vec<Trouble> {
    let mut troubles = Vec::<Trouble>::new();
    for (list, defect) in lists.iter().zip(defects) {
        let Some(Defect { fault, cause, .. }) = defect else { continue };
        let (advice, remedy) = remedy(list, *fault);
        let text = format!("{cause}. {advice}:");
        match troubles.iter_mut().find(|known| known.text == text && known.remedy == remedy) {
            Some(known) => known.lists.push(list.name.clone()),
            None => troubles.push(Trouble { lists: vec![list.name.clone()], text, remedy }),
        }
    }
    troubles
}

pub async fn examine(engine: &Engine, report: &mut Report) {
    let policy = engine.policy();
    let defects = join_all((0..policy.lists.len()).map(|id| defect(engine, id))).await;
    let mut troubles = troubles(&policy.lists, &defects);
    let works = |defect: &Option<Defect>| defect.as_ref().is_none_or(|defect| defect.still_works);
    let working = policy.lists.iter().zip(&defects).filter(|(_, defect)| works(defect));
    let most = lint::highest_score(working.map(|(list, _)| list));
    let thresholds = policy.classes.default.thresholds;
    let set: Vec<_> =
        [("reject_threshold", thresholds.reject), ("quarantine_threshold", thresholds.quarantine)]
            .into_iter()
            .filter_map(|(key, score)| Some((key, score?)))
            .collect();
    let has_rules_alone =
        policy.lists.is_empty() && policy.access.iter().any(|rule| rule.action != Some(Action::Allow));
    if !has_rules_alone && let Some(&(key, threshold)) = set.iter().find(|&&(_, threshold)| threshold > most)
    {
        let level =
            if set.iter().all(|&(_, threshold)| threshold > most) { Level::Error } else { Level::Warning };
        let start = format!(
            "The scores of the lists that are known to work from this host add up to {most}, which cannot reach {key} {threshold}."
        );
        let is_observed_block_list =
            |list: &&List| list.observe && list.responses.iter().any(|response| response.score.is_positive());
        let observed: Vec<_> =
            policy.lists.iter().filter(is_observed_block_list).map(|list| &list.name[..]).collect();
        // The first trouble that costs any score is the likely cause.
        let costs = |trouble: &Trouble| {
            lint::highest_score(policy.lists.iter().filter(|list| trouble.lists.contains(&list.name)))
                .is_positive()
        };
        let (text, remedy) = match troubles.iter().position(costs).map(|index| troubles.remove(index)) {
            Some(Trouble { lists, text, remedy }) => {
                (format!("{start} {}: {text}", lists.join(", ")), remedy)
            }
            None if !observed.is_empty() => {
                let remedy = format!(
                    "These lists only log their hits: {}. Remove observe from those that should count, and reload.\n\
                     Try the change on your mail log first, with `dnsbl-milter replay`.",
                    observed.join(", ")
                );
                (start, remedy)
            }
            // A lower threshold or a new list can reject good mail, so the choice is the operator's.
            None => {
                let remedy = format!(
                    "Add a list from `dnsbl-milter presets`, or lower {key}.\n\
                     Try the change on your mail log first, with `dnsbl-milter replay`."
                );
                (start, remedy)
            }
        };
        report.add("cannot-reject", level, text, remedy);
    }
    for Trouble { lists, text, remedy } in troubles {
        report.add("list-fault", Level::Warning, format!("{}: {text}", lists.join(", ")), remedy);
    }
    if policy.dry_run {
        report_dry_run(report);
    }
}

fn report_dry_run(report: &mut Report) {
    let (advice, remedy) = if report.lacks_exemptions() {
        ("", "Keep it so until the finding exemptions is fixed.")
    } else {
        (" To end it, set this under [policy] and reload:", "dry_run = false")
    };
    report.add(
        "dry-run",
        Level::Warning,
        format!("This is a dry run, so all mail passes.{advice}"),
        remedy.into(),
    );
}
