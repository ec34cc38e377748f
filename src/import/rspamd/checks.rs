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
    /// It asks the subject as it is.
    fn new(name: &str, subject: Subject) -> Self {
        Self { name: name.into(), subject, registered_domain: false, is_selector: false }
    }

    pub fn is_address(&self) -> bool {
        matches!(self.subject, Subject::SenderAddress | Subject::MessageAddress)
    }
}

/// A check that a rule has turned on.
struct EnabledCheck<'a> {
    name: String,
    /// The setting that says so.
    setting: &'a Node,
}

fn enabled<'a>(rule: &Rule<'a>, plan: &mut Plan) -> Result<Vec<EnabledCheck<'a>>, Problem> {
    let excluded = rule.node.get(&["exclude_checks"]).map_or(Ok(Vec::new()), Node::texts)?;
    let mut checks = Vec::new();
    for setting in rule.node.all("checks").flat_map(Node::elements) {
        let name = setting.text()?.to_lowercase();
        if !excluded.contains(&name.as_str()) {
            checks.push(EnabledCheck { name, setting });
        }
    }
    let mut names_a_check = rule.node.get(&["checks"]).is_some();
    for name in NAMES {
        let setting = if rule.is_old_form { rule.get(&[name]) } else { rule.node.get(&[name]) };
        names_a_check |= setting.is_some();
        let is_on = match setting {
            // Old files also write emails = "domain_only", and a selector is an expression.
            Some(node) => node.boolean().unwrap_or(true),
            None => rule.is_old_form && name == "received",
        };
        if is_on && !checks.iter().any(|check| check.name == name) {
            checks.push(EnabledCheck { name: name.into(), setting: setting.unwrap_or(rule.node) });
        }
    }
    if !names_a_check && !rule.is_old_form {
        let text = "names no check, so it looks up the client, as rspamd does today";
        plan.note(&rule.node.place, format!("{} {text}", excerpt(&rule.node.key)));
        checks.push(EnabledCheck { name: "from".into(), setting: rule.node });
    }
    Ok(checks)
}

pub fn read(rule: &Rule<'_>, plan: &mut Plan) -> Result<Vec<Check>, Problem> {
    let asks_domains_only = rule.switch(&["emails_domainonly"], false)?
        || rule.get(&["emails"]).is_some_and(|node| node.text() == Ok("domain_only"));
    let cuts_names = !rule.switch(&["url_full_hostname"], false)?;
    let asks_numeric_hosts = asks_numeric_hosts(rule)?;
    let enabled = enabled(rule, plan)?;
    let is_enabled = |wanted: &str| enabled.iter().any(|check| check.name == wanted);
    let mut checks = Vec::new();
    for EnabledCheck { name, setting } in &enabled {
        let of = |subject| Check::new(name, subject);
        match name.as_str() {
            "from" => checks.push(of(Subject::ClientIp)),
            "helo" => checks.push(of(Subject::Helo)),
            "rdns" => checks.push(of(Subject::ClientName)),
            "received" => match rule.node.get(&RECEIVED_LIMITS) {
                None => checks.push(of(Subject::ReceivedIp)),
                Some(limit) => {
                    let text = "has no equal, so this rule's received check is not carried over";
                    plan.note(&limit.place, format!("{} {text}", limit.key));
                }
            },
            "dkim" => {
                let registered_domain =
                    cuts_names && rule.switch(&["dkim_domainonly"], !rule.ignores_defaults())?;
                checks.push(Check { registered_domain, ..of(Subject::DkimDomain) });
            }
            "emails" if asks_domains_only => {
                checks.push(Check {
                    registered_domain: cuts_names && !rule.is_old_form,
                    ..of(Subject::MessageDomain)
                });
            }
            "replyto" if asks_domains_only => checks.push(of(Subject::MessageDomain)),
            "emails" | "replyto" => checks.push(of(Subject::MessageAddress)),
            "numeric_urls" => checks.push(of(Subject::LinkIp)),
            "urls" if is_enabled("numeric_urls") => {}
            "urls" => {
                if asks_numeric_hosts {
                    checks.push(of(Subject::LinkIp));
                }
                checks.push(Check { registered_domain: cuts_names, ..of(Subject::LinkDomain) });
            }
            // Our links include images.
            "images" if is_enabled("urls") => {}
            "selector" => checks.extend(read_selectors(rule, plan)),
            _ => note_lost_check(rule, name, setting, plan),
        }
    }
    note_wider_subjects(rule, &checks, plan);
    Ok(checks)
}

fn asks_numeric_hosts(rule: &Rule<'_>) -> Result<bool, Problem> {
    let known = rule.zone().as_deref().and_then(catalogue::entry_for);
    Ok(!rule.switch(&["no_ip"], false)? && known.is_none_or(|known| known.takes(Subject::LinkIp)))
}

fn note_lost_check(rule: &Rule<'_>, name: &str, setting: &Node, plan: &mut Plan) {
    let title = excerpt(&rule.node.key);
    plan.note(
        &setting.place,
        format!("{title}: the check {} is not carried over: it has no equal here", excerpt(name)),
    );
}

fn note_wider_subjects(rule: &Rule<'_>, checks: &[Check], plan: &mut Plan) {
    let mut note = |reason: &str| {
        plan.note(
            &rule.node.place,
            format!("{}: more mail may match, because {reason}", excerpt(&rule.node.key)),
        );
    };
    if checks.iter().any(|check| matches!(check.subject, Subject::MessageAddress | Subject::MessageDomain)) {
        note("addresses will come from From, Sender, Reply-To and the text alike");
    }
    if checks.iter().any(|check| check.subject.is_link()) {
        note("images and names without a scheme will count as links, up to 20 hosts");
    }
}

/// `selector` is one expression, or a table of them.
fn read_selectors(rule: &Rule<'_>, plan: &mut Plan) -> Vec<Check> {
    let Some(setting) = rule.node.get(&["selector"]) else { return Vec::new() };
    let selectors = if setting.children().is_empty() { setting.elements() } else { setting.children() };
    let mut checks = Vec::new();
    for selector in selectors {
        match check_of_selector(rule, selector) {
            Some(check) => checks.push(check),
            None if selector.is("selector") => note_lost_check(rule, "selector", selector, plan),
            None => note_lost_check(rule, &format!("selector {}", selector.key), selector, plan),
        }
    }
    checks
}

/// `None` unless it is one of the few selectors that name one of our subjects.
fn check_of_selector(rule: &Rule<'_>, selector: &Node) -> Option<Check> {
    let mut expression = selector.text().ok()?.to_owned();
    for without_effect in [".lower_utf8", ".lower", "\"", "'", " ", "(smtp)"] {
        expression = expression.replace(without_effect, "");
    }
    // Without a hash, the @ makes an address no name that rspamd could ask.
    let is_hashed = rule.node.get(&["hash"]).is_some();
    let subject = match expression.trim_end_matches(".get_tld") {
        "from:domain" => Subject::SenderDomain,
        "from(mime):domain" => Subject::MessageDomain,
        "from" | "from:addr" if is_hashed => Subject::SenderAddress,
        "from(mime)" | "from(mime):addr" if is_hashed => Subject::MessageAddress,
        "helo" => Subject::Helo,
        "urls:get_host" | "urls:get_tld" => Subject::LinkDomain,
        _ => return None,
    };
    let registered_domain = expression.ends_with("get_tld");
    Some(Check { registered_domain, is_selector: true, ..Check::new(&selector.key, subject) })
}
