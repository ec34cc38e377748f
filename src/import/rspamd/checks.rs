//! What a rule looks up: rspamd's checks, as our subjects.

use super::rule::Rule;
use crate::{
    config::reader::problems::{Problem, excerpt},
    import::{plan::Plan, tree::Node},
    policy::subject::Subject,
};

pub const NAMES: [&str; 12] = [
    "from",
    "received",
    "helo",
    "rdns",
    "dkim",
    "emails",
    "replyto",
    "urls",
    "content_urls",
    "images",
    "numeric_urls",
    "selector",
];
pub const RECEIVED_LIMITS: [&str; 4] =
    ["received_min_pos", "received_max_pos", "received_flags", "received_nflags"];

pub struct Check {
    /// rspamd's name for it.
    pub name: String,
    pub subject: Subject,
    pub registered_domain: bool,
}

/// The names of the checks that are on, each with the setting that says so.
fn enabled<'a>(rule: &Rule<'a>, plan: &mut Plan) -> Result<Vec<(String, &'a Node)>, Problem> {
    let excluded = rule.node.get(&["exclude_checks"]).map_or(Ok(Vec::new()), Node::texts)?;
    let mut names = Vec::new();
    for node in rule.node.all("checks").flat_map(Node::elements) {
        names.push((node.text()?.to_lowercase(), node));
    }
    names.retain(|(name, _)| !excluded.contains(&name.as_str()));
    let mut mentioned = rule.node.get(&["checks"]).is_some();
    for name in NAMES {
        let setting = if rule.old_form { rule.get(&[name]) } else { rule.node.get(&[name]) };
        mentioned |= setting.is_some();
        // Old files also write emails = "domain_only", and a selector is an expression.
        let on = setting.map_or(rule.old_form && name == "received", |node| node.boolean().unwrap_or(true));
        if on && !names.iter().any(|(known, _)| known == name) {
            names.push((name.into(), setting.unwrap_or(rule.node)));
        }
    }
    if !mentioned && !rule.old_form {
        plan.note(
            &rule.node.place,
            format!(
                "{} names no check, so it looks up the client, as rspamd does today",
                excerpt(&rule.node.key)
            ),
        );
        names.push(("from".into(), rule.node));
    }
    Ok(names)
}

pub fn read(rule: &Rule<'_>, plan: &mut Plan) -> Result<Vec<Check>, Problem> {
    let (mut checks, mut lost) = (Vec::new(), Vec::new());
    let domain_only = rule.switch(&["emails_domainonly"], false)?
        || rule.get(&["emails"]).is_some_and(|node| node.text() == Ok("domain_only"));
    for (name, node) in enabled(rule, plan)? {
        let (subject, registered_domain) = match name.as_str() {
            "from" => (Subject::ClientIp, false),
            "received" => match rule.node.get(&RECEIVED_LIMITS) {
                None => (Subject::ReceivedIp, false),
                Some(limit) => {
                    plan.note(
                        &limit.place,
                        format!(
                            "{} has no equal, so this rule's received check is not carried over",
                            limit.key
                        ),
                    );
                    continue;
                }
            },
            "helo" => (Subject::Helo, false),
            "rdns" => (Subject::ClientName, false),
            "dkim" => (Subject::DkimDomain, rule.switch(&["dkim_domainonly"], true)?),
            "emails" | "replyto" if domain_only => (Subject::MessageDomain, !rule.old_form),
            "emails" | "replyto" => (Subject::MessageAddress, false),
            "selector" if let Some(subject) = rule.node.get(&["selector"]).and_then(selected) => {
                (subject, false)
            }
            _ => {
                lost.push((name, node));
                continue;
            }
        };
        checks.push(Check { name, subject, registered_domain });
    }
    let title = excerpt(&rule.node.key);
    if let Some((_, node)) = lost.first() {
        let names = lost.iter().map(|(name, _)| excerpt(name)).collect::<Vec<_>>().join(", ");
        plan.note(
            &node.place,
            format!("{title}: the check {names} is not carried over: links and selectors are not looked up"),
        );
    }
    if checks.iter().any(|check| matches!(check.subject, Subject::MessageAddress | Subject::MessageDomain)) {
        plan.note(
            &rule.node.place,
            format!("{title}: addresses now come from From, Sender, Reply-To and the text alike"),
        );
    }
    Ok(checks)
}

/// The few selectors that name one of our subjects.
fn selected(node: &Node) -> Option<Subject> {
    match node.text().ok()?.replace(".lower", "").replace('"', "'").replace("('smtp')", "").as_str() {
        "from:domain" => Some(Subject::SenderDomain),
        "helo" => Some(Subject::Helo),
        _ => None,
    }
}
