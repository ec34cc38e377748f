//! A change to Postfix's settings. It is tried on a copy first, and printed as a command only if it does no harm there.

use super::site::{Scope, Site};
use crate::{doctor::finding::quoted, foreign_config::mastercf::Service};

#[derive(Clone, Default)]
pub struct Edit<'a> {
    main: Vec<(String, String)>,
    master: Vec<(&'a Service, String, String)>,
}

impl<'a> Edit<'a> {
    /// Gives the setting `name` these items.
    pub fn set(self, scope: Scope<'a>, name: &str, items: &[String]) -> Self {
        let separator = if let Scope::Main = scope { ", " } else { "," };
        self.set_text(scope, name, items.join(separator))
    }

    pub fn set_text(mut self, scope: Scope<'a>, name: &str, mut value: String) -> Self {
        let Scope::Service(service) = scope else {
            self.main.push((name.into(), value));
            return self;
        };
        // `postconf -P` takes no spaces, so such a value gets a name of its own in main.cf.
        if value.contains(char::is_whitespace) {
            let variable =
                format!("own_{}_{name}", service.name).replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            self.main.push((variable.clone(), value));
            value = format!("${variable}");
        }
        self.master.push((service, name.into(), value));
        self
    }

    /// The site as it would be after the edit.
    pub fn apply(&self, site: &Site) -> Site {
        let mut after = site.clone();
        after.main.extend(self.main.iter().cloned());
        for (edited, name, value) in &self.master {
            for service in after.services.iter_mut().filter(|service| service.is_same(edited)) {
                service.overrides.push((name.clone(), value.clone()));
            }
        }
        after
    }

    /// The command that makes the edit and reloads Postfix.
    pub fn command(&self, site: &Site) -> String {
        let postconf = site.tool("postconf");
        let mut steps = Vec::new();
        for (service, name, value) in &self.master {
            let setting = format!("{}/{}/{name}={value}", service.name, service.kind);
            steps.push(format!("{postconf} -P {}", quoted(&setting)));
        }
        for (name, value) in &self.main {
            steps.push(format!("{postconf} {}", quoted(format!("{name} = {value}").trim_end())));
        }
        steps.push(format!("{} reload", site.tool("postfix")));
        steps.join(" && ")
    }
}
