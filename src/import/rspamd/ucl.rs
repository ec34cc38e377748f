//! The part of UCL that rspamd's files use: objects, arrays, named sections, comments and `.include`.
//! libucl's bindings need its C library and give no line numbers.

use std::path::{Path, PathBuf};

use super::templates;
use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::files::{File, Includes, MAX_DEPTH, Place},
    import::{
        plan::Plan,
        tree::{Data, Node},
    },
};

pub const USUAL_FOLDER: &str = "/etc/rspamd";
const MAX_KEYS: usize = 5000;

pub struct Loader<'a> {
    /// What `$CONFDIR` and `$LOCAL_CONFDIR` stand for.
    pub folder: Option<PathBuf>,
    pub includes: Includes,
    pub plan: &'a mut Plan,
}

impl Loader<'_> {
    pub fn load(&mut self, file: &File) -> Result<Node, Problem> {
        Ok(Node::new("", file.whole(), Data::Object(self.entries(file, 0, 0)?)))
    }

    fn entries(&mut self, file: &File, priority: u8, depth: usize) -> Result<Vec<Node>, Problem> {
        let text = templates::expand(file, self.plan);
        let mut parser = Parser { loader: self, file, rest: &text, line: 1, priority };
        parser.skip_separators()?;
        let opened = parser.take("{").then(|| parser.place());
        let entries = parser.object(opened.as_ref(), depth)?;
        parser.skip_separators()?;
        if parser.rest.is_empty() { Ok(entries) } else { Err(parser.error("expected the end of the file")) }
    }

    /// `None` if it has a variable that is not known here.
    pub fn path(&self, text: &str) -> Option<PathBuf> {
        let Some(rest) = text.strip_prefix('$') else {
            return Some(text.into()).filter(|path: &PathBuf| path.is_absolute());
        };
        let (variable, rest) = rest.split_once('/')?;
        let folder = self.folder.as_deref()?;
        match variable.trim_matches(['{', '}']) {
            "CONFDIR" | "LOCAL_CONFDIR" => Some(folder.join(rest)),
            "DBDIR" if folder == Path::new(USUAL_FOLDER) => Some(Path::new("/var/lib/rspamd").join(rest)),
            _ => None,
        }
    }
}

/// What happens to a section or an array whose key is there already.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Duplicates {
    /// The higher priority wins. Equal keys of one priority stand side by side, as an implicit array.
    ByPriority,
    Merge,
}

/// Adds a key as UCL does.
fn insert(object: &mut Vec<Node>, mut node: Node, duplicates: Duplicates) {
    let Some(old) = object.iter_mut().find(|old| old.key == node.key) else { return object.push(node) };
    if duplicates == Duplicates::Merge {
        match (&mut old.data, &mut node.data) {
            (Data::Object(old), Data::Object(new)) => {
                return new.drain(..).for_each(|child| insert(old, child, Duplicates::Merge));
            }
            (Data::Array(old), Data::Array(new)) => return old.append(new),
            // Other values cannot be merged, so their priority decides.
            _ => {}
        }
    }
    if node.priority < old.priority {
        return;
    }
    let is_replaced = |old: &Node| old.key == node.key && old.priority != node.priority;
    object.retain(|old| !is_replaced(old));
    object.push(node);
}

/// What stands in the brackets of `.include(try=true; priority=5)`, without spaces and quotes.
#[derive(Default)]
struct IncludeOptions(String);

impl IncludeOptions {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.split([',', ';']).find_map(|option| option.strip_prefix(key)?.strip_prefix(['=', ':']))
    }
}

struct Parser<'a, 'b> {
    loader: &'a mut Loader<'b>,
    file: &'a File,
    rest: &'a str,
    line: usize,
    priority: u8,
}

impl<'a> Parser<'a, '_> {
    fn place(&self) -> Place {
        self.file.at(self.line)
    }

    fn error(&self, text: &str) -> Problem {
        self.place().problem(match self.rest.chars().next() {
            Some(c) => format!("{text}, but found {c:?}"),
            None => format!("{text}, but the file ends"),
        })
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        self.line += taken.matches('\n').count();
        taken
    }

    fn until(&mut self, stop: impl Fn(char) -> bool) -> &'a str {
        self.advance(self.rest.find(stop).unwrap_or(self.rest.len()))
    }

    fn take(&mut self, token: &str) -> bool {
        self.rest.starts_with(token) && !self.advance(token.len()).is_empty()
    }

    /// Skips white space and comments.
    fn skip_blank(&mut self) -> Result<(), Problem> {
        loop {
            self.until(|c| !c.is_whitespace());
            if self.take("#") {
                self.until(|c| c == '\n');
            } else if self.take("/*") {
                self.skip_block_comment()?;
            } else {
                return Ok(());
            }
        }
    }

    /// Commas and semicolons too.
    fn skip_separators(&mut self) -> Result<(), Problem> {
        self.skip_blank()?;
        while self.take(",") || self.take(";") {
            self.skip_blank()?;
        }
        Ok(())
    }

    /// After its `/*`. Such comments nest.
    fn skip_block_comment(&mut self) -> Result<(), Problem> {
        let start = self.place();
        let mut depth = 1_usize;
        while depth > 0 {
            self.until(|c| c == '*' || c == '/');
            if self.rest.is_empty() {
                return Err(start.problem("this comment is not closed"));
            } else if self.take("*/") {
                depth -= 1;
            } else if self.take("/*") {
                depth += 1;
            } else {
                self.advance(1);
            }
        }
        Ok(())
    }

    /// `opened` is the place of its "{", if it has one.
    fn object(&mut self, opened: Option<&Place>, depth: usize) -> Result<Vec<Node>, Problem> {
        let mut entries = Vec::new();
        loop {
            self.skip_separators()?;
            if depth > MAX_DEPTH || entries.len() > MAX_KEYS {
                let text = "this nests too far or has too many keys; does a file include itself?";
                return Err(self.place().problem(text));
            }
            if self.rest.is_empty() {
                return match opened {
                    Some(place) => Err(place.problem("this \"{\" is not closed")),
                    None => Ok(entries),
                };
            }
            if opened.is_some() && self.take("}") {
                return Ok(entries);
            }
            if self.take(".") {
                self.directive(&mut entries, depth)?;
            } else {
                insert(&mut entries, self.entry(depth)?, Duplicates::ByPriority);
            }
        }
    }

    fn entry(&mut self, depth: usize) -> Result<Node, Problem> {
        let place = self.place();
        let quoted = self.quoted()?;
        let key =
            quoted.unwrap_or_else(|| self.until(|c| !c.is_alphanumeric() && !"_-./".contains(c)).into());
        if key.is_empty() || depth > MAX_DEPTH {
            return Err(self.error("expected a key"));
        }
        self.until(|c| c != ' ' && c != '\t');
        let is_assigned = self.take("=") || self.take(":");
        let data = if !is_assigned && self.is_at_section_name() {
            Data::Object(vec![self.entry(depth + 1)?])
        } else {
            self.value(&key, depth)?
        };
        Ok(Node { key, place, data, priority: self.priority })
    }

    /// In `group "rbl" {`, the name is one more level.
    fn is_at_section_name(&self) -> bool {
        let Some(end) = self.rest.find(['\n', ';', ',', '[', '{', '#', '=']) else { return false };
        let name = self.rest[..end].trim();
        // `${` starts a variable.
        self.rest[end..].starts_with('{') && !name.is_empty() && !name.ends_with('$')
    }

    fn value(&mut self, key: &str, depth: usize) -> Result<Data, Problem> {
        self.skip_blank()?;
        let place = self.place();
        if self.take("{") {
            return self.object(Some(&place), depth + 1).map(Data::Object);
        }
        if self.take("[") {
            return self.array(key, &place, depth + 1).map(Data::Array);
        }
        if self.take("<<") {
            let end = format!("\n{}", self.until(|c| c == '\n').trim());
            let length =
                self.rest.find(&end).ok_or_else(|| place.problem("this here-document is not closed"))?;
            return Ok(Data::Text(self.advance(length + end.len())[..length].into()));
        }
        if let Some(text) = self.quoted()? {
            return Ok(Data::Text(text));
        }
        let end = self.rest.find(['\n', ';', ',', '#', '}', ']']).unwrap_or(self.rest.len());
        match self.advance(self.rest[..end].find("/*").unwrap_or(end)).trim() {
            "" => Err(self.error(&format!("expected a value for {}", excerpt(key)))),
            "null" => Ok(Data::Null),
            text => Ok(Data::Text(text.into())),
        }
    }

    fn array(&mut self, key: &str, opened: &Place, depth: usize) -> Result<Vec<Node>, Problem> {
        let mut elements = Vec::new();
        loop {
            self.skip_separators()?;
            if self.take("]") {
                return Ok(elements);
            }
            if self.rest.is_empty() || depth > MAX_DEPTH {
                return Err(opened.problem("this \"[\" is not closed, or nests too far"));
            }
            elements.push(Node::new(key, self.place(), self.value(key, depth)?));
        }
    }

    /// `None` if no quoted text starts here.
    fn quoted(&mut self) -> Result<Option<String>, Problem> {
        let place = self.place();
        let mut text = String::new();
        let Some(quote) = ["\"", "'"].into_iter().find(|quote| self.take(quote)) else { return Ok(None) };
        loop {
            text += self.until(|c| c == '\\' || quote.starts_with(c) || (c == '\n' && quote == "\""));
            if self.take(quote) {
                return Ok(Some(text));
            }
            if !self.take("\\") {
                return Err(place.problem("this quoted text is not closed"));
            }
            let escapes: &[&str] = if quote == "\"" { &[quote, "\\", "/"] } else { &[quote] };
            // Any other escape stays as it is, which is what a pattern wants.
            text += escapes.iter().copied().find(|escaped| self.take(escaped)).unwrap_or("\\");
        }
    }

    /// Such as `.include(try=true) "path"`, after its dot.
    fn directive(&mut self, entries: &mut Vec<Node>, depth: usize) -> Result<(), Problem> {
        let place = self.place();
        let name = self.until(|c| !c.is_ascii_alphabetic() && c != '_');
        let mut options = IncludeOptions::default();
        if self.take("(") {
            options.0 = self.until(|c| c == ')' || c == '\n').replace([' ', '\t', '"', '\''], "");
        }
        self.take(")");
        let Data::Text(target) = self.value(name, depth)? else {
            return Err(place.problem("expected a file name in quotes"));
        };
        let included = if name.contains("include") { self.open_included(&target, &place)? } else { None };
        let Some(file) = included else {
            let is_optional =
                name == "try_include" || matches!(options.get("try"), Some("true" | "yes" | "on"));
            let is_pattern = options.get("glob") == Some("true");
            if !is_optional || is_pattern {
                let text = "is not carried over: it is no file that can be read here";
                self.loader.plan.note(&place, format!(".{name} {} {text}", excerpt(&target)));
            }
            return Ok(());
        };
        let priority = options.get("priority").and_then(|text| text.parse().ok()).unwrap_or(self.priority);
        let duplicates = if options.get("duplicate") == Some("merge") {
            Duplicates::Merge
        } else {
            Duplicates::ByPriority
        };
        for node in self.loader.entries(&file, priority, depth + 1)? {
            insert(entries, node, duplicates);
        }
        Ok(())
    }

    /// `None` if there is no such file.
    fn open_included(&mut self, target: &str, place: &Place) -> Result<Option<File>, Problem> {
        let beside_this_file =
            || if target.starts_with('$') { None } else { Some(self.file.folder()?.join(target)) };
        let Some(path) = self.loader.path(target).or_else(beside_this_file) else { return Ok(None) };
        self.loader.includes.open(&path, place)
    }
}
