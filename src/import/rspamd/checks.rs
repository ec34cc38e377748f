//! What a rule looks up: rspamd's checks, as our subjects.

use super::rule::Rule;
use crate::{
    config::{
        list::catalogue,
        reader::problems::{Problem, excerpt},
    },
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
    /// A selector gives an address as it is written, whatever `emails_delimiter` says.
    pub is_selector: bool,
}

impl Check {
    fn new(name: &str, subject: Subject, registered_domain: bool) -> Self {
        Self { name: name.into(), subject, registered_domain, is_selector: false }
    }

    pub fn is_address(&self) -> bool {
        matches!(self.subject, Subject::SenderAddress | Subject::MessageAddress)
    }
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
    let mut checks = Vec::new();
    let mut lost = Vec::new();
    let domain_only = rule.switch(&["emails_domainonly"], false)?
        || rule.get(&["emails"]).is_some_and(|node| node.text() == Ok("domain_only"));
    let cuts = !rule.switch(&["url_full_hostname"], false)?;
    let takes_numbers = !rule.switch(&["no_ip"], false)?
        && rule
            .zone()
            .as_deref()
            .and_then(catalogue::entry_for)
            .is_none_or(|known| known.takes(Subject::LinkIp));
    let names = enabled(rule, plan)?;
    let has = |wanted: &str| names.iter().any(|(name, _)| name == wanted);
    for &(ref name, node) in &names {
        let (subject, registered_domain) = match name.as_str() {
            "urls" if has("numeric_urls") => continue,
            "urls" => {
                checks.extend(takes_numbers.then(|| Check::new(name, Subject::LinkIp, false)));
                (Subject::LinkDomain, cuts)
            }
            "numeric_urls" => (Subject::LinkIp, false),
            "images" if has("urls") => continue,
            "selector" => {
                for selector in rule.node.get(&["selector"]).map_or(Vec::new(), selectors) {
                    match selected(selector, rule.node.get(&["hash"]).is_some()) {
                        Some((subject, cut)) => checks
                            .push(Check { is_selector: true, ..Check::new(&selector.key, subject, cut) }),
                        None if selector.is("selector") => lost.push((name.clone(), selector)),
                        None => lost.push((format!("selector {}", selector.key), selector)),
                    }
                }
                continue;
            }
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
            "dkim" => {
                (Subject::DkimDomain, cuts && rule.switch(&["dkim_domainonly"], !rule.ignores_defaults())?)
            }
            "emails" if domain_only => (Subject::MessageDomain, cuts && !rule.old_form),
            "replyto" if domain_only => (Subject::MessageDomain, false),
            "emails" | "replyto" => (Subject::MessageAddress, false),
            _ => {
                lost.push((name.clone(), node));
                continue;
            }
        };
        checks.push(Check::new(name, subject, registered_domain));
    }
    let title = excerpt(&rule.node.key);
    for (name, node) in lost {
        plan.note(
            &node.place,
            format!("{title}: the check {} is not carried over: it has no equal here", excerpt(&name)),
        );
    }
    if checks.iter().any(|check| matches!(check.subject, Subject::MessageAddress | Subject::MessageDomain)) {
        plan.note(
            &rule.node.place,
            format!("{title}: more mail may match, because addresses will come from From, Sender, Reply-To and the text alike"),
        );
    }
    if checks.iter().any(|check| check.subject.is_link()) {
        plan.note(
            &rule.node.place,
            format!("{title}: more mail may match, because images and names without a scheme will count as links, up to 20 hosts"),
        );
    }
    Ok(checks)
}

/// One expression, or a table of them.
fn selectors(node: &Node) -> Vec<&Node> {
    if node.children().is_empty() { node.elements() } else { node.children() }.iter().collect()
}

/// The few selectors that name one of our subjects, and whether they cut it to the registered domain.
fn selected(node: &Node, is_hashed: bool) -> Option<(Subject, bool)> {
    let text = node
        .text()
        .ok()?
        .replace(".lower_utf8", "")
        .replace(".lower", "")
        .replace(['"', '\'', ' '], "")
        .replace("(smtp)", "");
    let whole = text.trim_end_matches(".get_tld");
    let subject = match whole {
        "from:domain" => Subject::SenderDomain,
        "from(mime):domain" => Subject::MessageDomain,
        // Without a hash, the @ makes it no name that rspamd could ask.
        "from" | "from:addr" if is_hashed => Subject::SenderAddress,
        "from(mime)" | "from(mime):addr" if is_hashed => Subject::MessageAddress,
        "helo" => Subject::Helo,
        "urls:get_host" => Subject::LinkDomain,
        "urls:get_tld" => return Some((Subject::LinkDomain, true)),
        _ => return None,
    };
    Some((subject, whole != text))
}
