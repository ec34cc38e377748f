//! Changes one word of `sites`, and leaves the layout of the others alone.

use toml_edit::{Item, Value};

use super::document::{Document, find, remove_element};
use crate::config::reader::text::words;

pub fn rezone(document: &mut Document, word: usize, zone: &str) -> Result<(), String> {
    rewrite(document, word, |old| Some(format!("{zone}{}", &old[zone_of(old).len()..])))
}

fn zone_of(word: &str) -> &str {
    word.split(['=', '*']).next().unwrap_or_default()
}

/// `new` is given the word's zone as written, and returns the new word, or `None` to remove it.
pub fn replace(
    document: &mut Document,
    word: usize,
    new: impl FnOnce(&str) -> Option<String>,
) -> Result<(), String> {
    rewrite(document, word, |old| new(zone_of(old)))
}

fn rewrite(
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
    let Value::String(string) = &*value else { return None };
    let new = new(words(string.value()).nth(word)?);
    let text = splice(string.value(), word, new.as_deref())?;
    // The same change to the string as it is written keeps its quotes and line breaks, unless escapes are in the way.
    let written = string.display_repr();
    let inner = written.trim_matches(['"', '\'']);
    let quotes = &written[..(written.len() - inner.len()) / 2];
    let alike = splice(inner, word, new.as_deref())
        .and_then(|inner| [quotes, &inner, quotes].concat().parse::<Value>().ok());
    let alike = alike.filter(|alike| alike.as_str().is_some_and(|alike| words(alike).eq(words(&text))));
    let decor = value.decor().clone();
    *value = alike.unwrap_or_else(|| text.into());
    *value.decor_mut() = decor;
    Some(())
}

/// A backslash that continues a line counts as a separator.
fn splice(text: &str, word: usize, new: Option<&str>) -> Option<String> {
    let is_separator = |c: char| c == ',' || c == '\\' || c.is_whitespace();
    let old = text.split(is_separator).filter(|word| !word.is_empty()).nth(word)?;
    let start = old.as_ptr().addr() - text.as_ptr().addr();
    let before = &text[..start];
    let after = &text[start + old.len()..];
    Some(match (new, after.trim_start_matches(is_separator)) {
        (Some(new), _) => [before, new, after].concat(),
        (None, "") => [before.trim_end_matches(is_separator), after.trim_start_matches(',')].concat(),
        (None, rest) => [before, rest].concat(),
    })
}
