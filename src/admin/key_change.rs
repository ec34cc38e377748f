//! One key for all of a provider's lists, tried before it is saved.

use futures_util::future::join_all;

use super::{
    changes::{Parsed, Proposal},
    fields::{Errors, Fields},
    status::list_id,
};
use crate::{
    config::{
        edit::Change,
        list::outline::{ListEntry, Outline},
    },
    engine::Engine,
    health::{ListState, Symptom},
    policy::zone::Key,
};

/// The entries that have the same provider as `entry`.
pub fn family<'a>(outline: &'a Outline, entry: &ListEntry) -> Vec<&'a ListEntry> {
    outline
        .entries
        .iter()
        .filter(|other| other.provider().is_some() && other.provider() == entry.provider())
        .collect()
}

pub fn change<'a>(outline: &'a Outline, entry: &ListEntry, fields: &Fields) -> Parsed<'a> {
    let entries = family(outline, entry);
    if entries.is_empty() {
        return Err(Errors::one("key", "this list takes no key"));
    }
    Key::parse(fields.get("key")).map_err(|remedy| Errors::one("key", remedy))?;
    let mut names: Vec<_> = entries.iter().map(|entry| entry.list.as_str()).collect();
    names.dedup();
    let description = format!("set the key of {}", names.join(", "));
    Ok(Proposal { change: Change::Key(entries, fields.get("key").into()), description })
}

/// Probes the lists of `entries` in `engine`, which has the new key and is not in use. One must pass, and none may fail.
pub async fn test(engine: &Engine, entries: &[&ListEntry]) -> Result<(), Errors> {
    let with_new_key = entries.iter().filter_map(|entry| engine.config.outline.find(entry.place));
    let mut lists: Vec<_> = with_new_key.filter_map(|entry| list_id(engine, entry)).collect();
    lists.sort_unstable();
    lists.dedup();
    let probe =
        async |id| Some((&engine.policy().lists[id], engine.checker.prober(id)?.probe().await.state()));
    let states: Vec<_> = join_all(lists.into_iter().map(probe)).await.into_iter().flatten().collect();
    let has_passed = states.iter().any(|(_, state)| *state == ListState::Healthy);
    for (list, state) in states {
        let Some(fault) = state.fault() else { continue };
        // Not every keyed list is known to have a test point.
        if has_passed && fault.symptom == Symptom::Silent {
            continue;
        }
        let cause = fault.advice(&list.source).cause;
        return Err(Errors::one(
            "key",
            format!("the key was not saved, since {} fails with it: {cause}", list.name),
        ));
    }
    if !has_passed {
        return Err(Errors::one("key", "enable one of these lists first, so that the key can be tested"));
    }
    Ok(())
}
