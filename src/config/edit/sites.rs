//! Changes one word of `sites`, and leaves the layout of the others alone.

use toml_edit::{Item, Value};

use super::document::{Document, find, remove_element};
use crate::config::sites::words;

/// `new` is given the word's zone as written, and returns the new word, or `None` to remove it.
pub fn replace(
    document: &mut Document,
    mut word: usize,
    new: impl FnOnce(&str) -> Option<String>,
) -> Result<(), String> {
    const GONE: &str = "the entry is not in sites";
    let array = match find(document.policy()?, "sites").and_then(Item::as_value_mut).ok_or(GONE)? {
        Value::Array(array) => array,
        text => return replace_in(text, word, new).ok_or_else(|| GONE.into()),
    };
    let count = |value: &Value| words(value.as_str().unwrap_or_default()).count();
    for index in 0..array.len() {
        let element = array.get_mut(index).ok_or(GONE)?;
        if word >= count(element) {
            word -= count(element);
            continue;
        }
        replace_in(element, word, new).ok_or(GONE)?;
        if count(element) == 0 {
            remove_element(array, index);
        }
        return Ok(());
    }
    Err(GONE.into())
}

fn replace_in(value: &mut Value, word: usize, new: impl FnOnce(&str) -> Option<String>) -> Option<()> {
    let text = value.as_str()?;
    let old = words(text).nth(word)?;
    let start = old.as_ptr().addr() - text.as_ptr().addr();
    let (before, after) = (&text[..start], &text[start + old.len()..]);
    let is_separator = |c: char| c == ',' || c.is_whitespace();
    let text = match (new(old.split(['=', '*']).next()?), after.trim_start_matches(is_separator)) {
        (Some(new), _) => [before, &new, after].concat(),
        (None, "") => [before.trim_end_matches(is_separator), after.trim_start_matches(',')].concat(),
        (None, rest) => [before, rest].concat(),
    };
    let decor = value.decor().clone();
    *value = text.into();
    *value.decor_mut() = decor;
    Some(())
}
