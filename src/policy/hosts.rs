//! Patterns for a client's forward-confirmed host name, written as in a `dnset`.

use foldhash::HashSet;

use super::{
    envelope::Client,
    name::{Domain, host_name},
    networks::parse_network,
};

/// `example.org` for the name, `*.example.org` for the names under it, or `.example.org` for both.
pub struct HostPattern {
    name: Domain,
    matches_itself: bool,
    matches_below: bool,
}

impl HostPattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let parent = text.strip_prefix("*.").or_else(|| text.strip_prefix('.'));
        let bare = parent.unwrap_or(text);
        let Some(name) = Domain::parse(bare) else {
            let advice = if parse_network(bare).is_ok() {
                "this key takes host names; put addresses and ranges in clients"
            } else if host_name(bare).is_some() {
                "a host name needs at least two labels, such as example.org; a whole top-level domain cannot be named"
            } else {
                "write a host name such as mx.example.org, *.example.org for the names under a domain, or .example.org for both"
            };
            return Err(advice.into());
        };
        Ok(Self { name, matches_itself: !text.starts_with('*'), matches_below: parent.is_some() })
    }

    /// The name, if anyone can register a domain under it, as under `co.uk`.
    pub fn public_suffix(&self) -> Option<&Domain> {
        let is_open_to_all = self.matches_below && psl::domain_str(self.name.as_str()).is_none();
        is_open_to_all.then_some(&self.name)
    }
}

#[derive(Debug, Default)]
pub struct HostPatterns {
    names: HashSet<String>,
    parents: HashSet<String>,
}

impl FromIterator<HostPattern> for HostPatterns {
    fn from_iter<I: IntoIterator<Item = HostPattern>>(patterns: I) -> Self {
        let mut all = Self::default();
        for pattern in patterns {
            if pattern.matches_itself {
                all.names.insert(pattern.name.to_string());
            }
            if pattern.matches_below {
                all.parents.insert(pattern.name.to_string());
            }
        }
        all
    }
}

impl HostPatterns {
    pub fn is_empty(&self) -> bool {
        self.names.is_empty() && self.parents.is_empty()
    }

    fn has(&self, name: &Domain) -> bool {
        let name = name.as_str();
        self.names.contains(name)
            || name.match_indices('.').any(|(dot, _)| self.parents.contains(&name[dot + 1..]))
    }

    pub fn matches(&self, client: &Client) -> bool {
        client.name.as_ref().is_some_and(|name| self.has(name))
    }

    /// Whether they might match on another try, because the MTA's look-up of the name has failed for now.
    pub fn might_match(&self, client: &Client) -> bool {
        client.name_lookup_failed && !self.is_empty() && client.ptr.as_ref().is_none_or(|ptr| self.has(ptr))
    }
}
