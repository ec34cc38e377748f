//! One key for all of a provider's lists, tried before it is saved.

use futures_util::future::join_all;

use super::{
    changes::Parsed,
    fields::{Errors, Fields},
    status::list_id,
};
use crate::{
    config::{
        edit::Change,
        list::outline::{Entry, Outline, Place},
    },
    engine::Engine,
    health::{ListState, Symptom},
    policy::zone::Key,
};

/// The entries that have the same provider as `entry`.
pub fn family<'a>(outline: &'a Outline, entry: &Entry) -> Vec<&'a Entry> {
    outline
        .entries
        .iter()
        .filter(|other| other.provider().is_some() && other.provider() == entry.provider())
        .collect()
}

pub fn change<'a>(outline: &'a Outline, entry: &Entry, fields: &Fields) -> Parsed<'a> {
    let entries = family(outline, entry);
    if entries.is_empty() {
        return Err(Errors::one("key", "this list takes no key"));
    }
    Key::parse(fields.get("key")).map_err(|remedy| Errors::one("key", remedy))?;
    let mut names: Vec<_> = entries.iter().map(|entry| entry.list.as_str()).collect();
    names.dedup();
    let done = format!("set the key of {}", names.join(", "));
    Ok((Change::Key(entries, fields.get("key").into()), done))
}

/// Probes the lists at `places` in a configuration that is not in use. One must pass, and none may fail.
pub async fn test(engine: &Engine, places: &[Place]) -> Result<(), Errors> {
    let mut lists: Vec<_> =
        places.iter().filter_map(|&place| list_id(engine, engine.config.outline.find(place)?)).collect();
    lists.sort_unstable();
    lists.dedup();
    let probe =
        async |id| Some((&engine.policy().lists[id], engine.checker.prober(id)?.probe().await.state()));
    let states: Vec<_> = join_all(lists.into_iter().map(probe)).await.into_iter().flatten().collect();
    // Not every keyed list is known to have a test point.
    let has_passed = states.iter().any(|(_, state)| *state == ListState::Healthy);
    let mut faults = states.iter().filter_map(|(list, state)| Some((list, state.fault()?)));
    match faults.find(|(_, fault)| !has_passed || fault.symptom != Symptom::Silent) {
        Some((list, fault)) => Err(Errors::one(
            "key",
            format!(
                "the key was not saved, since {} fails with it: {}",
                list.name,
                fault.advice(&list.source).cause
            ),
        )),
        None if has_passed => Ok(()),
        None => Err(Errors::one("key", "enable one of these lists first, so that the key can be tested")),
    }
}
