//! YAML as a tree with line numbers, and with bounds on nesting and aliases.

use std::collections::HashMap;

use yaml_rust2::{
    parser::{Event, Parser},
    scanner::TScalarStyle,
};

use crate::{
    config::reader::problems::Problem,
    foreign_config::files::{File, MAX_DEPTH, Place},
    import::tree::{Data, Node},
};

/// The nodes that anchors and aliases may copy.
const MAX_COPIED: usize = 200_000;

struct YamlReader<'a> {
    file: &'a File,
    parser: Parser<std::str::Chars<'a>>,
    /// Each with its height.
    anchors: HashMap<usize, (Node, usize)>,
    copied: usize,
}

/// The first document of `text`, which has the lines of `file`.
pub fn parse(file: &File, text: &str) -> Result<Node, Problem> {
    let mut reader =
        YamlReader { file, parser: Parser::new_from_str(text), anchors: HashMap::new(), copied: 0 };
    Ok(reader.node("", 0)?.unwrap_or_else(|| Node::new("", file.whole(), Data::Null)))
}

fn height(node: &Node) -> usize {
    match &node.data {
        Data::Array(nodes) | Data::Object(nodes) => 1 + nodes.iter().map(height).max().unwrap_or(0),
        _ => 0,
    }
}

impl YamlReader<'_> {
    /// `None` at the end of what encloses it.
    fn node(&mut self, key: &str, depth: usize) -> Result<Option<Node>, Problem> {
        let file = self.file;
        let (event, marker) = self.parser.next_token().map_err(|error| {
            file.at(error.marker().line()).problem(format!("not valid YAML: {}", error.info()))
        })?;
        let place = file.at(marker.line());
        self.spend(0, depth, &place)?;
        let (data, anchor) = match event {
            Event::Nothing | Event::StreamStart | Event::DocumentStart => return self.node(key, depth),
            Event::StreamEnd | Event::DocumentEnd | Event::SequenceEnd | Event::MappingEnd => {
                return Ok(None);
            }
            Event::Scalar(text, TScalarStyle::Plain, anchor, _) if matches!(&text[..], "" | "~" | "null") => {
                (Data::Null, anchor)
            }
            Event::Scalar(text, _, anchor, _) => (Data::Text(text), anchor),
            Event::SequenceStart(anchor, _) => (
                Data::Array(
                    std::iter::from_fn(|| self.node(key, depth + 1).transpose()).collect::<Result<_, _>>()?,
                ),
                anchor,
            ),
            Event::MappingStart(anchor, _) => (Data::Object(self.mapping(depth + 1)?), anchor),
            Event::Alias(anchor) => {
                let (node, height) = self
                    .anchors
                    .get(&anchor)
                    .cloned()
                    .ok_or_else(|| place.problem("an alias refers to what encloses it"))?;
                self.spend(node.size(), depth + height, &place)?;
                (node.data, 0)
            }
        };
        let node = Node::new(key, place, data);
        if anchor != 0 {
            self.spend(node.size(), depth, &node.place)?;
            self.anchors.insert(anchor, (node.clone(), height(&node)));
        }
        Ok(Some(node))
    }

    fn mapping(&mut self, depth: usize) -> Result<Vec<Node>, Problem> {
        let mut merged = Vec::new();
        let mut own = Vec::new();
        while let Some(key) = self.node("", depth)? {
            let name = key.text().unwrap_or_default();
            let Some(value) = self.node(name, depth)? else { break };
            match name {
                "<<" => merged.extend(value.elements().iter().rev().flat_map(Node::children).cloned()),
                _ => own.push(Node { place: key.place.clone(), ..value }),
            }
        }
        // The last of a key counts, so a mapping's own go last.
        merged.append(&mut own);
        Ok(merged)
    }

    fn spend(&mut self, nodes: usize, depth: usize, place: &Place) -> Result<(), Problem> {
        self.copied += nodes;
        if depth > MAX_DEPTH || self.copied > MAX_COPIED {
            Err(place.problem("this nests or expands too far"))
        } else {
            Ok(())
        }
    }
}
