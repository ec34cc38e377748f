//! Classes and access rules name lists, and lists with one zone and no `name` are numbered by their order.
//! A change that renumbers them would still be valid, but would point those names at other lists.

use super::{fields::Errors, status::list_id};
use crate::{
    config::{
        edit::{Change, ListEdit},
        list::outline::{ListEntry, ListPlace},
    },
    engine::Engine,
};

pub fn check(engine: &Engine, change: &Change<'_>) -> Result<(), Errors> {
    let policy = engine.policy();
    let ignored = policy.classes.named.iter().flat_map(|class| &class.ignored).map(|(list, _)| *list);
    let skipped = policy.access.iter().flat_map(|rule| rule.lists.iter().flatten().copied());
    let referenced: Vec<_> = ignored.chain(skipped).collect();
    let is_referenced =
        |entry: &&ListEntry| list_id(engine, entry).is_some_and(|id| referenced.contains(&id));
    let at_risk = may_be_renumbered(&engine.config.outline.entries, change);
    let Some(ListEntry { list, source, .. }) = at_risk.into_iter().find(is_referenced) else { return Ok(()) };
    Err(Errors::one(
        Errors::FORM,
        format!(
            "Nothing was saved: a class or an access rule names {list}, and this could change which entries \
             have that name. In the file, make each entry for {source} a [[list]] with a name."
        ),
    ))
}

fn may_be_renumbered<'a>(all: &'a [ListEntry], change: &Change<'_>) -> Vec<&'a ListEntry> {
    match change {
        Change::Delete(entries) => entries.iter().flat_map(|entry| numbered_with(all, entry)).collect(),
        Change::Edit(ListEdit { entry, new_zone: Some(zone), .. }) => {
            [numbered_with(all, entry), unnamed(all, zone)].concat()
        }
        Change::SetEnabled { entries, enabled } => {
            // Such a word of `sites` becomes a `[[list]]`.
            let moves = |entry: &ListEntry| {
                entry.enabled != *enabled && matches!(entry.place, ListPlace::SitesEntry(_))
            };
            let families =
                entries.iter().filter(|entry| moves(entry)).map(|entry| unnamed(all, &entry.source));
            families.filter(|family| family.len() > 1).flatten().collect()
        }
        _ => Vec::new(),
    }
}

fn unnamed<'a>(all: &'a [ListEntry], zone: &str) -> Vec<&'a ListEntry> {
    all.iter().filter(|entry| !entry.is_named && entry.source == zone).collect()
}

/// The entries whose lists are told from that of `entry` only by their numbers, and `entry` with them.
fn numbered_with<'a>(all: &'a [ListEntry], entry: &ListEntry) -> Vec<&'a ListEntry> {
    let family = unnamed(all, &entry.source);
    let is_numbered = !entry.is_named && family.iter().any(|other| other.list != entry.list);
    if is_numbered { family } else { Vec::new() }
}
