//! The configuration's TOML, with its comments. Keys are found in any letter case, and tables in either notation.

use toml_edit::{Array, Decor, DocumentMut, InlineTable, Item, RawString, Table, TableLike, Value};

use crate::policy::score::Score;

pub const GONE: &str = "the entry is not in the file";

pub struct Document(pub(super) DocumentMut);

impl Document {
    pub fn parse(text: &str) -> Result<Self, String> {
        // The parser's own message quotes the line, which may hold a key.
        text.parse().map(Self).map_err(|_| "the file is not valid TOML".into())
    }

    pub fn into_text(self) -> String {
        self.0.to_string()
    }

    /// New tables go at the very end, where they part no comment from the keys that it is about.
    pub fn append(&mut self, table: &str) -> Result<(), String> {
        let text = self.0.to_string();
        let gap = if text.is_empty() || text.ends_with("\n\n") {
            ""
        } else if text.ends_with('\n') {
            "\n"
        } else {
            "\n\n"
        };
        *self = Self::parse(&format!("{text}{gap}{table}"))?;
        Ok(())
    }

    pub fn policy(&mut self) -> Result<&mut dyn TableLike, String> {
        if find(self.0.as_table_mut(), "policy").is_none() {
            self.append("[policy]\n")?;
        }
        find(self.0.as_table_mut(), "policy").and_then(Item::as_table_like_mut).ok_or_else(|| GONE.into())
    }

    pub fn has_default(&mut self, key: &str) -> bool {
        let defaults = find(self.0.as_table_mut(), "defaults").and_then(Item::as_table_like_mut);
        defaults.is_some_and(|defaults| find(defaults, key).is_some())
    }

    pub fn add_list(&mut self, list: InlineTable) -> Result<(), String> {
        let key = spelling(self.0.as_table(), "list");
        match self.0.get_mut(&key).and_then(Item::as_array_mut) {
            Some(inline) => inline.push(list),
            None => self.append(&format!("[[{key}]]\n{}", list.into_table()))?,
        }
        Ok(())
    }

    pub fn list(&mut self, index: usize) -> Result<&mut dyn TableLike, String> {
        element(self.0.as_table_mut(), "list", index)
    }

    pub fn response(&mut self, list: usize, index: usize) -> Result<&mut dyn TableLike, String> {
        element(self.list(list)?, "response", index)
    }

    pub fn add_response(&mut self, list: usize, response: InlineTable) -> Result<(), String> {
        let list = self.list(list)?;
        match find(list, "response") {
            Some(Item::ArrayOfTables(tables)) => tables.push(response.into_table()),
            Some(Item::Value(Value::Array(tables))) => push_like_last(tables, response.into()),
            _ => {
                let mut tables = Array::new();
                tables.push_formatted(Value::from(response).decorated("\n  ", ""));
                tables.set_trailing_comma(true);
                tables.set_trailing("\n");
                list.insert("response", Value::from(tables).into());
            }
        }
        Ok(())
    }

    /// One of the tables `[[key]]`.
    pub fn remove_table(&mut self, key: &str, index: usize) -> Result<(), String> {
        let removed = remove(self.0.as_table_mut(), key, index)?;
        removed.iter().for_each(|table| self.keep_comments(table));
        Ok(())
    }

    pub fn remove_response(&mut self, list: usize, index: usize) -> Result<(), String> {
        let removed = remove(self.list(list)?, "response", index)?;
        removed.iter().for_each(|table| self.keep_comments(table));
        Ok(())
    }

    /// The comments above a table may be about the one before it, or about all that follow, so they stay.
    fn keep_comments(&mut self, removed: &Table) {
        let above = prefix(removed.decor());
        let mut positions = Vec::new();
        each_table(self.0.as_table_mut(), &mut |table| positions.extend(table.position()));
        let next = positions.into_iter().filter(|&position| Some(position) > removed.position()).min();
        let join = |below: &str| match below.strip_prefix('\n') {
            Some(rest) if above.ends_with("\n\n") => format!("{above}{rest}"),
            _ => format!("{above}{below}"),
        };
        match next {
            _ if !above.contains('#') => {}
            Some(_) => each_table(self.0.as_table_mut(), &mut |table| {
                if table.position() == next {
                    let joined = join(&prefix(table.decor()));
                    table.decor_mut().set_prefix(joined);
                }
            }),
            None => self.0.set_trailing(join(self.0.trailing().as_str().unwrap_or_default())),
        }
    }
}

pub fn prefix(decor: &Decor) -> String {
    decor.prefix().and_then(RawString::as_str).unwrap_or_default().into()
}

fn each_table(parent: &mut Table, visit: &mut impl FnMut(&mut Table)) {
    for (_, item) in parent.iter_mut() {
        let tables: Vec<&mut Table> = match item {
            Item::Table(table) => vec![table],
            Item::ArrayOfTables(tables) => tables.iter_mut().collect(),
            _ => Vec::new(),
        };
        for table in tables {
            visit(table);
            each_table(table, visit);
        }
    }
}

pub fn spelling(table: &dyn TableLike, key: &str) -> String {
    table
        .iter()
        .map(|(written, _)| written)
        .find(|written| written.eq_ignore_ascii_case(key))
        .unwrap_or(key)
        .into()
}

pub fn find<'a>(table: &'a mut dyn TableLike, key: &str) -> Option<&'a mut Item> {
    table.get_mut(&spelling(table, key))
}

fn element<'a>(
    parent: &'a mut dyn TableLike,
    key: &str,
    index: usize,
) -> Result<&'a mut dyn TableLike, String> {
    find(parent, key).and_then(|tables| tables.get_mut(index)?.as_table_like_mut()).ok_or_else(|| GONE.into())
}

/// Returns the table, unless it was an inline one.
fn remove(parent: &mut dyn TableLike, key: &str, index: usize) -> Result<Option<Table>, String> {
    match find(parent, key) {
        Some(Item::ArrayOfTables(tables)) if index < tables.len() => {
            let table = tables.get(index).cloned();
            tables.remove(index);
            Ok(table)
        }
        Some(Item::Value(Value::Array(tables))) if index < tables.len() => {
            remove_element(tables, index);
            Ok(None)
        }
        _ => Err(GONE.into()),
    }
}

/// The comments before an element, which include the one that ends the line above, pass to what follows it.
pub fn remove_element(array: &mut toml_edit::Array, index: usize) {
    let before = prefix(array.remove(index).decor());
    if !before.contains('#') {
        return;
    }
    let Some((comments, _)) = before.rsplit_once('\n') else { return };
    let join =
        |after: &str| format!("{comments}\n{}", after.split_once('\n').map_or(after, |(_, rest)| rest));
    match array.get_mut(index) {
        Some(next) => {
            let joined = join(&prefix(next.decor()));
            next.decor_mut().set_prefix(joined);
        }
        None => array.set_trailing(join(array.trailing().as_str().unwrap_or_default())),
    }
}

/// Sets a key, keeping the comments around its old value, or removes it.
pub fn assign(table: &mut dyn TableLike, key: &str, value: Option<Value>) {
    let key = spelling(table, key);
    match (table.get_mut(&key).and_then(Item::as_value_mut), value) {
        (Some(old), Some(mut new)) => {
            *new.decor_mut() = old.decor().clone();
            *old = new;
        }
        (None, Some(new)) => drop(table.insert(&key, new.into())),
        (_, None) => drop(table.remove(&key)),
    }
}

/// On a line of its own, if the last element has one.
fn push_like_last(array: &mut Array, value: Value) {
    let before = array.iter().last().map(|last| prefix(last.decor())).unwrap_or_default();
    let indent = before.rfind('\n').map_or(" ", |at| &before[at..]);
    array.push_formatted(value.decorated(indent, ""));
}

pub fn number(score: Score) -> Value {
    score.to_string().parse::<i64>().map_or_else(|_| score.as_f64().into(), Value::from)
}
