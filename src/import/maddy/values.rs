//! The arguments of maddy's directives.

use super::syntax::Node;
use crate::{config::reader::problems::Problem, policy::score::Score};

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
