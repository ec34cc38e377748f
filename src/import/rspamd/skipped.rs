//! `url_whitelist`: the domains that a rule is not asked about.

use super::{rule::Rule, ucl::Loader};
use crate::{config::reader::problems::Problem, policy::name::Domain};

/// The operator's own names. The hundreds that rspamd ships or downloads are left out.
pub fn domains(rule: &Rule<'_>, loader: &mut Loader<'_>) -> Result<Vec<Domain>, Problem> {
    let is_ignored = rule.switch(&["ignore_url_whitelist"], false)?
        || rule.switch(&["ignore_whitelist", "ignore_whitelists"], false)?;
    let map = rule.node.get(&["url_whitelist"]).or(rule.module.get(&["url_whitelist"]));
    let Some(map) = map else { return Ok(Vec::new()) };
    if is_ignored {
        return Ok(Vec::new());
    }
    let mut names = Vec::new();
    for entry in map.elements() {
        // A section in place of a text describes a published map too.
        let text = entry.text().unwrap_or_default().trim_start_matches("file://");
        if entry.text().is_err() || text.contains("://") {
            let text = "url_whitelist's published maps are not carried over: a short built-in list is skipped; add others to skip";
            loader.plan.note(&map.place, text);
        } else if let Some(path) = loader.path(text) {
            let content = std::fs::read_to_string(path).unwrap_or_default();
            names.extend(content.lines().filter_map(|line| Domain::parse(line.split_whitespace().next()?)));
        } else {
            names.extend(Domain::parse(text));
        }
    }
    Ok(names)
}
