//! Classes and access rules name lists, and lists with one zone and no `name` are numbered by their order.
//! A change that renumbers them would still be valid, but would point those names at other lists.

use super::{fields::Errors, status::list_id};
use crate::{
    config::{
        edit::Change,
        list::outline::{Entry, Place},
    },
    engine::Engine,
};

pub fn keep(engine: &Engine, change: &Change<'_>) -> Result<(), Errors> {
    let entries = &engine.config.outline.entries;
    let unnamed = |zone: &str| {
        entries.iter().filter(|entry| !entry.is_named && entry.source == zone).collect::<Vec<_>>()
    };
    let numbered = |entry: &Entry| {
        let family = unnamed(&entry.source);
        if !entry.is_named && family.iter().any(|other| other.list != entry.list) {
            family
        } else {
            Vec::new()
        }
    };
    let at_risk: Vec<&Entry> = match change {
        Change::Delete(deleted) => deleted.iter().flat_map(|entry| numbered(entry)).collect(),
        Change::Edit { entry, zone: Some(zone), .. } => [numbered(entry), unnamed(zone)].concat(),
        Change::Enable(switched, on) => {
            let moved =
                switched.iter().filter(|entry| entry.enabled != *on && matches!(entry.place, Place::Site(_)));
            moved.map(|entry| unnamed(&entry.source)).filter(|family| family.len() > 1).flatten().collect()
        }
        _ => Vec::new(),
    };
    let policy = engine.policy();
    let ignored = policy.classes.named.iter().flat_map(|class| &class.ignored).map(|(list, _)| *list);
    let skipped = policy.access.iter().flat_map(|rule| rule.lists.iter().flatten().copied());
    let named: Vec<_> = ignored.chain(skipped).collect();
    match at_risk.iter().find(|entry| list_id(engine, entry).is_some_and(|id| named.contains(&id))) {
        None => Ok(()),
        Some(Entry { list, source, .. }) => Err(Errors::one(
            Errors::FORM,
            format!(
                "Nothing was saved: a class or an access rule names {list}, and this could change which entries \
                 have that name. In the file, make each entry for {source} a [[list]] with a name."
            ),
        )),
    }
}
