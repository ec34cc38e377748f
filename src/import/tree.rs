//! The settings of a UCL or YAML file, each with its place. Keys ignore letter case, and may repeat.

use crate::{config::reader::problems::Problem, foreign_config::files::Place, policy::score::Score};

#[derive(Clone, Debug)]
pub enum Data {
    Null,
    Text(String),
    Array(Vec<Node>),
    Object(Vec<Node>),
}

#[derive(Clone, Debug)]
pub struct Node {
    /// An array's elements have the array's.
    pub key: String,
    pub place: Place,
    pub data: Data,
    /// In UCL, a higher one replaces a lower one.
    pub priority: u8,
}

impl Node {
    pub fn new(key: &str, place: Place, data: Data) -> Self {
        Self { key: key.into(), place, data, priority: 0 }
    }

    pub fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    pub fn children(&self) -> &[Self] {
        if let Data::Object(children) = &self.data { children } else { &[] }
    }

    pub fn all<'a>(&'a self, key: &str) -> impl DoubleEndedIterator<Item = &'a Self> {
        self.children().iter().filter(move |child| child.is(key))
    }

    /// The last that has any of these spellings.
    pub fn get(&self, keys: &[&str]) -> Option<&Self> {
        self.children().iter().rfind(|child| keys.iter().any(|key| child.is(key)))
    }

    /// The elements of an array; any other value is an array of one.
    pub fn elements(&self) -> &[Self] {
        match &self.data {
            Data::Array(elements) => elements,
            Data::Null => &[],
            _ => std::slice::from_ref(self),
        }
    }

    pub fn expected<T>(&self, what: &str) -> Result<T, Problem> {
        Err(self
            .place
            .problem(format!("{} takes {what}", crate::config::reader::problems::excerpt(&self.key))))
    }

    pub fn text(&self) -> Result<&str, Problem> {
        if let Data::Text(text) = &self.data { Ok(text) } else { self.expected("one text") }
    }

    pub fn texts(&self) -> Result<Vec<&str>, Problem> {
        self.elements().iter().map(Self::text).collect()
    }

    pub fn boolean(&self) -> Result<bool, Problem> {
        match self.text().unwrap_or_default().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => self.expected("true or false"),
        }
    }

    /// Rounded to three decimals.
    pub fn number(&self) -> Result<Score, Problem> {
        self.text()
            .ok()
            .and_then(|text| Score::nearest(text.parse().ok()?))
            .map_or_else(|| self.expected("a number"), Ok)
    }

    /// The nodes in it, itself included.
    pub fn size(&self) -> usize {
        match &self.data {
            Data::Array(nodes) | Data::Object(nodes) => 1 + nodes.iter().map(Self::size).sum::<usize>(),
            Data::Text(text) => 1 + text.len() / size_of::<Self>(),
            Data::Null => 1,
        }
    }
}
