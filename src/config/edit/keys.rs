//! Gives lists a key, and with it their provider's keyed zone.

use super::{
    document::{Document, assign},
    sites,
};
use crate::{
    config::list::outline::{Entry, Place},
    policy::zone::KEY_MARK,
};

pub fn set(document: &mut Document, entry: &Entry, key: &str) -> Result<(), String> {
    let zone = entry.keyed_zone.ok_or("this list takes no key")?;
    let list = match entry.place {
        // A word has no place for a key but its zone.
        Place::Site(word) => return sites::rezone(document, word, &zone.replace(KEY_MARK, key)),
        Place::Table(index) => document.list(index)?,
    };
    if entry.has_zone {
        assign(list, "zone", Some(zone.into()));
        // Classes, rules and metrics know it by the name of its old zone.
        if !entry.is_named && entry.preset.is_none() {
            assign(list, "name", Some(entry.list.as_str().into()));
        }
    }
    ["key_file", "key_env"].into_iter().for_each(|source| assign(list, source, None));
    assign(list, "key", Some(key.into()));
    Ok(())
}
