//! The settings of one rule of rbl.conf, with the module's defaults behind them.

use super::scoring::Weights;
use crate::{
    config::reader::{key_hiding::hide_keys, problems::Problem},
    import::tree::Node,
};

pub struct Rule<'a> {
    pub node: &'a Node,
    pub module: &'a Node,
    pub is_old_form: bool,
    pub weights: &'a Weights,
}

impl<'a> Rule<'a> {
    /// Its own setting, or else the module's `default_` one. A setting that has no such default is read from `node`.
    pub fn get(&self, keys: &[&str]) -> Option<&'a Node> {
        let default = || keys.iter().find_map(|key| self.module.get(&[&format!("default_{key}")]));
        self.node.get(keys).or_else(|| if self.ignores_defaults() { None } else { default() })
    }

    pub fn ignores_defaults(&self) -> bool {
        self.node.get(&["ignore_defaults", "ignore_default"]).is_some_and(|node| node.boolean() == Ok(true))
    }

    /// With `$key` for a key that a known provider's zone holds.
    pub fn zone(&self) -> Option<String> {
        let zone = self.node.get(&["rbl"])?.text().ok()?.to_lowercase();
        Some(hide_keys(&zone.split_once('}').map_or(zone.clone(), |(_, rest)| format!("$key{rest}"))))
    }

    pub fn switch(&self, keys: &[&str], default: bool) -> Result<bool, Problem> {
        self.get(keys).map_or(Ok(default), Node::boolean)
    }

    pub fn symbol(&self) -> Result<&'a str, Problem> {
        self.node.get(&["symbol"]).map_or(Ok(&self.node.key), Node::text)
    }
}
