//! Adds, moves and deletes access rules and classes. The comment just above one is its note, and goes with it.

use toml_edit::{InlineTable, Item, Table, Value};

use super::document::{Document, GONE, find, prefix, spelling};
use crate::config::reader::is_setting;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TableKind {
    Access,
    Classes,
}

impl TableKind {
    fn key(self) -> &'static str {
        ["access", "class"][self as usize]
    }
}

pub enum TableEdit {
    /// With its note.
    AddFirst(InlineTable, String),
    /// With the one after it.
    Swap(usize),
    Delete(usize),
}

pub fn apply(document: &mut Document, kind: TableKind, table_edit: &TableEdit) -> Result<(), String> {
    match table_edit {
        TableEdit::AddFirst(table, note) => add_first(document, kind, table.clone(), note),
        &TableEdit::Swap(index) => swap(document, kind, index),
        &TableEdit::Delete(index) => {
            if let Some(Item::ArrayOfTables(tables)) = find(document.0.as_table_mut(), kind.key()) {
                let table = tables.get_mut(index).ok_or(GONE)?;
                let (above, _) = split_note(table);
                table.decor_mut().set_prefix(above);
            }
            document.remove_table(kind.key(), index)
        }
    }
}

/// One line of text that can do nothing in the file, and that does not read as a setting.
fn comment(note: &str) -> String {
    const MAX_NOTE: usize = 200;
    let is_shown = |c: char| {
        !c.is_control()
            && !matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' | '\u{fffd}')
    };
    let text: String = note.chars().take(MAX_NOTE).map(|c| if is_shown(c) { c } else { ' ' }).collect();
    match text.trim() {
        "" => String::new(),
        text if is_setting(text) => format!("# Note: {text}\n"),
        text => format!("# {text}\n"),
    }
}

fn add_first(document: &mut Document, kind: TableKind, table: InlineTable, note: &str) -> Result<(), String> {
    let key = spelling(document.0.as_table(), kind.key());
    if let Some(inline) = document.0.get_mut(&key).and_then(Item::as_array_mut) {
        inline.insert_formatted(0, Value::from(table).decorated(format!("\n{}", comment(note)), ""));
        return Ok(());
    }
    let Some(tables) = document.0.get_mut(&key).and_then(Item::as_array_of_tables_mut) else {
        return document.append(&format!("{}[[{key}]]\n{}", comment(note), table.into_table()));
    };
    let mut new = table.into_table();
    let first = tables.get_mut(0).ok_or(GONE)?;
    let (above, its_note) = split_note(first);
    first.decor_mut().set_prefix(format!("\n{its_note}"));
    new.decor_mut().set_prefix(above + &comment(note));
    // Tables of one position are written in their order.
    new.set_position(first.position());
    *tables = [new].into_iter().chain(std::mem::take(tables)).collect();
    Ok(())
}

/// What stands above a table: all that stays in its place, and its note.
fn split_note(table: &Table) -> (String, String) {
    let mut above = prefix(table.decor());
    let note = above
        .split_inclusive('\n')
        .rev()
        .take_while(|line| line.trim_start().starts_with('#') && !is_setting(line) || !line.ends_with('\n'));
    let note = above.split_off(above.len() - note.map(str::len).sum::<usize>());
    (above, note)
}

fn swap(document: &mut Document, kind: TableKind, index: usize) -> Result<(), String> {
    match find(document.0.as_table_mut(), kind.key()) {
        Some(Item::ArrayOfTables(tables)) => {
            let mut pair = tables.iter_mut().skip(index);
            let (first, second) = pair.next().zip(pair.next()).ok_or(GONE)?;
            let places = [&first, &second].map(|table| (split_note(table).0, table.position()));
            std::mem::swap(first, second);
            for (table, (above, position)) in [first, second].into_iter().zip(places) {
                let note = split_note(table).1;
                table.decor_mut().set_prefix(above + &note);
                table.set_position(position);
            }
        }
        Some(Item::Value(Value::Array(tables))) if index + 1 < tables.len() => {
            let second = tables.remove(index + 1);
            tables.insert_formatted(index, second);
        }
        _ => return Err(GONE.into()),
    }
    Ok(())
}
