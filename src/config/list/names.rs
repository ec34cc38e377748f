//! Default names for lists and responses, which differ from each other and from the chosen ones.

use std::collections::HashSet;

#[derive(Default)]
pub struct Names(HashSet<String>);

impl Names {
    /// `wanted`, or the first of `wanted-2`, `wanted-3` and so on that is free.
    pub fn take(&mut self, wanted: &str) -> String {
        let (mut name, mut number) = (wanted.to_string(), 1);
        while !self.0.insert(name.to_lowercase()) {
            number += 1;
            name = format!("{wanted}-{number}");
        }
        name
    }
}
