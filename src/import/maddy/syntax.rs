//! maddy.conf's grammar: directives with arguments and blocks, macros, snippets and imports.

use std::{collections::HashMap, iter::Peekable, vec};

use crate::{
    config::reader::problems::{Problem, excerpt},
    foreign_config::files::{File, Includes, MAX_DEPTH, Place},
    import::plan::Plan,
    policy::score::Score,
};

/// The bytes that macros and snippets may expand to.
const MAX_EXPANSION: usize = 16 << 20;

#[derive(Clone)]
pub struct Node {
    pub place: Place,
    pub name: String,
    pub arguments: Vec<String>,
    pub children: Option<Vec<Node>>,
}

impl Node {
    pub fn children(&self) -> &[Self] {
        self.children.as_deref().unwrap_or_default()
    }
}

struct Token {
    text: String,
    line: usize,
    starts_line: bool,
}

fn tokens(file: &File) -> Result<Vec<Token>, Problem> {
    let mut tokens = Vec::new();
    let mut line = 1;
    let mut starts_line = true;
    let mut chars = file.text.chars().peekable();
    while let Some(first) = chars.next() {
        let mut text = String::new();
        let start = line;
        match first {
            '\n' => (line, starts_line) = (line + 1, true),
            '#' => while chars.next_if(|&c| c != '\n').is_some() {},
            _ if first.is_whitespace() => {}
            '"' => loop {
                match chars.next().ok_or_else(|| file.at(start).problem("a quoted text is not closed"))? {
                    '"' => break,
                    '\\' if chars.next_if_eq(&'"').is_some() => text.push('"'),
                    '\\' if chars.next_if_eq(&'\\').is_some() => text.push_str("\\\\"),
                    c => text.push(c),
                }
            },
            _ => text.extend(
                [first]
                    .into_iter()
                    .chain(std::iter::from_fn(|| chars.next_if(|&c| !c.is_whitespace() && c != '#'))),
            ),
        }
        if first == '"' || !text.is_empty() {
            line += text.matches('\n').count();
            tokens.push(Token { text, line: start, starts_line: std::mem::take(&mut starts_line) });
        }
    }
    Ok(tokens)
}

struct Parser<'a> {
    macros: HashMap<String, Vec<String>>,
    snippets: HashMap<String, Vec<Node>>,
    includes: Includes,
    expanded: usize,
    plan: &'a mut Plan,
}

pub fn parse(file: &File, plan: &mut Plan) -> Result<Vec<Node>, Problem> {
    Parser {
        macros: HashMap::new(),
        snippets: HashMap::new(),
        includes: Includes::default(),
        expanded: 0,
        plan,
    }
    .file(file, 0)
}

type Tokens = Peekable<vec::IntoIter<Token>>;

impl Parser<'_> {
    fn file(&mut self, file: &File, depth: usize) -> Result<Vec<Node>, Problem> {
        let nodes = self.block(file, &mut tokens(file)?.into_iter().peekable(), None, depth)?;
        self.import_all(file, &nodes, depth)
    }

    fn spend(&mut self, bytes: usize, depth: usize, place: &Place) -> Result<(), Problem> {
        self.expanded += bytes + size_of::<Node>();
        if depth > MAX_DEPTH || self.expanded > MAX_EXPANSION {
            return Err(place.problem("this nests or expands too far; does a snippet or file import itself?"));
        }
        Ok(())
    }

    /// `opened` is the place of the block's "{", or `None` at the top level.
    fn block(
        &mut self,
        file: &File,
        tokens: &mut Tokens,
        opened: Option<&Place>,
        depth: usize,
    ) -> Result<Vec<Node>, Problem> {
        let mut nodes = Vec::new();
        while let Some(Token { text: name, line, .. }) = tokens.next() {
            let place = file.at(line);
            self.spend(0, depth, &place)?;
            match (name.as_str(), opened) {
                ("}", Some(_)) => return Ok(nodes),
                ("}" | "{", _) => {
                    return Err(place.problem(format!(
                        "unexpected \"{name}\"; a block opens at the end of its directive's line"
                    )));
                }
                _ => {}
            }
            let mut node = Node { place, name, arguments: Vec::new(), children: None };
            let mut continued = false;
            while let Some(Token { text, .. }) =
                tokens.next_if(|token| (continued || !token.starts_line) && token.text != "}")
            {
                continued = text == "\\";
                if text == "{" {
                    node.children = Some(self.block(file, tokens, Some(&node.place), depth + 1)?);
                    break;
                } else if !continued {
                    let words = self.substitute(&text, &node.place)?;
                    node.arguments.extend(words);
                }
            }
            nodes.extend(self.declare(node, opened.is_none())?);
        }
        opened.map_or(Ok(nodes), |place| {
            Err(place.problem("this block is not closed by a \"}\" that stands apart"))
        })
    }

    /// Keeps a macro or a snippet, and returns any other node.
    fn declare(&mut self, node: Node, at_top: bool) -> Result<Option<Node>, Problem> {
        let inner = |open| {
            node.name.strip_prefix(open).and_then(|rest: &str| rest.strip_suffix(')')).map(String::from)
        };
        match (inner("$("), inner("("), node.arguments.split_first()) {
            (None, None, _) => return Ok(Some(node)),
            (Some(name), _, Some((equals, value))) if at_top && equals == "=" => {
                _ = self.macros.insert(name, value.into())
            }
            (_, Some(name), None) if at_top => {
                _ = self.snippets.insert(name, node.children.unwrap_or_default())
            }
            _ => {
                return Err(node
                    .place
                    .problem("write \"$(macro) = value\" or \"(snippet) { ... }\", at the top level"));
            }
        }
        Ok(None)
    }

    /// A macro that is a whole argument may stand for several.
    fn substitute(&mut self, mut text: &str, place: &Place) -> Result<Vec<String>, Problem> {
        let whole = text;
        let mut result = String::new();
        while let Some((before, (name, after))) =
            text.split_once("$(").and_then(|(before, rest)| Some((before, rest.split_once(')')?)))
        {
            let value = self.macros.get(name).cloned().unwrap_or_default();
            self.spend(value.iter().map(|word| word.len() + size_of::<String>()).sum(), 0, place)?;
            if !self.macros.contains_key(name) {
                self.plan.note(
                    place,
                    format!("the macro $({}) is not defined, and is empty as in maddy", excerpt(name)),
                );
            }
            if whole.len() == name.len() + "$()".len() {
                return Ok(value);
            }
            if value.len() > 1 {
                return Err(place.problem(format!(
                    "$({}) has several values, and cannot stand inside a text",
                    excerpt(name)
                )));
            }
            (result, text) = (result + before + &value.concat(), after);
        }
        Ok(vec![result + text])
    }

    fn import_all(&mut self, file: &File, nodes: &[Node], depth: usize) -> Result<Vec<Node>, Problem> {
        let mut result = Vec::new();
        for Node { place, name, arguments, children } in nodes {
            self.spend(arguments.iter().map(String::len).sum(), depth, place)?;
            match (name.as_str(), &arguments[..]) {
                ("import", [what]) => result.extend(self.import(file, what, place, depth + 1)?),
                ("import", _) => return Err(place.problem("import takes one snippet or file")),
                _ => {
                    let children = children
                        .as_ref()
                        .map(|children| self.import_all(file, children, depth + 1))
                        .transpose()?;
                    result.push(Node {
                        place: place.clone(),
                        name: name.clone(),
                        arguments: arguments.clone(),
                        children,
                    });
                }
            }
        }
        Ok(result)
    }

    fn import(&mut self, file: &File, what: &str, place: &Place, depth: usize) -> Result<Vec<Node>, Problem> {
        if let Some(snippet) = self.snippets.get(what).cloned() {
            return self.import_all(file, &snippet, depth);
        }
        for path in file
            .folder()
            .into_iter()
            .flat_map(|folder| [folder.join(what), folder.join(format!("{what}.conf"))])
        {
            if let Some(imported) = self.includes.open(&path, place)? {
                return self.file(&imported, depth);
            }
        }
        self.plan.note(
            place,
            format!("import {} is not carried over: there is no such snippet or file", excerpt(what)),
        );
        Ok(Vec::new())
    }
}

pub fn number(node: &Node) -> Result<Score, Problem> {
    let number = if let [text] = &node.arguments[..] { text.parse().ok() } else { None };
    number.ok_or_else(|| node.place.problem(format!("{} takes one number", node.name)))
}

pub fn boolean(node: &Node) -> Result<bool, Problem> {
    match node.arguments.join(" ").to_lowercase().as_str() {
        "" | "yes" | "true" | "on" | "1" => Ok(true),
        "no" | "false" | "off" | "0" => Ok(false),
        _ => Err(node.place.problem(format!("{} takes yes or no", node.name))),
    }
}
