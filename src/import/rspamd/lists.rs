//! One rule of rbl.conf, which becomes one list, or one for each prefix of its symbols.

use super::{
    checks::{self, Check},
    responses::{self, Symbols},
    rule::Rule,
    skipped,
    ucl::Loader,
};
use crate::{
    config::reader::problems::{Problem, excerpt},
    import::{
        plan::{List, Plan},
        tree::Node,
    },
    policy::{
        name::MAX_LABEL,
        probes::TestPoint,
        score::Score,
        shaping::{Algorithm, HashFormat, Hashing},
        subject::Subject,
    },
};

const CARRIED: &str = "rbl symbol symbols_prefixes enabled disabled ignore_defaults ignore_default checks exclude_checks ipv4 ipv6 \
    exclude_users exclude_local exclude_private_ips no_ip unknown returncodes_matcher is_whitelist whitelist_exception \
    ignore_whitelist ignore_whitelists hash hash_format hash_len emails_delimiter emails_domainonly dkim_domainonly \
    disable_monitoring monitored_address url_full_hostname url_whitelist ignore_url_whitelist";
/// Without these a rule would ask something else, or for other mail, than it did.
const ESSENTIAL: [&str; 5] =
    ["resolve_ip", "process_script", "require_symbols", "whitelist", "dkim_match_from"];

pub fn is_known(key: &str) -> bool {
    let groups: [&[&str]; 5] =
        [&checks::NAMES, &checks::RECEIVED_LIMITS, &responses::CODES, &responses::BITS, &ESSENTIAL];
    CARRIED.split_whitespace().any(|known| known == key) || groups.iter().any(|group| group.contains(&key))
}

/// A list, and how it stands to whitelists.
struct Part<'a> {
    list: List,
    rule: &'a Rule<'a>,
    overrides: bool,
}

/// Returns the names of the lists that skip local clients.
pub fn add_all<'a>(rules: &'a [Rule<'a>], loader: &mut Loader<'_>) -> Result<Vec<String>, Problem> {
    let mut parts = Vec::new();
    for rule in rules {
        let skipped = skipped::domains(rule, loader)?;
        for mut part in rule.parts(loader.plan)? {
            let is_for_names = part.list.subjects.iter().any(|subject| subject.needs_body());
            if is_for_names && !skipped.is_empty() {
                part.list.keys.set("skip", &skipped[..]);
            }
            parts.push(part);
        }
    }
    let plan = &mut *loader.plan;
    let whitelists: Vec<_> =
        parts.iter().filter(|part| part.overrides && part.list.disabled.is_none()).collect();
    if let Some(first) = whitelists.iter().find(|part| !part.rule.old_form) {
        let text = "a whitelist's hit cancels the lists of the same subjects for the whole message, and not just for that address or name";
        plan.note(
            &first.list.place,
            format!("{text}; if it fails, a rejection that it might have prevented becomes 451"),
        );
    }
    let whitelists: Vec<_> =
        whitelists.iter().map(|part| (part.rule.old_form, part.list.subjects.clone())).collect();
    let mut excluding_local = Vec::new();
    for Part { mut list, rule, .. } in parts {
        // In 1.6 a whitelist cancels everything; today only what was looked up the same way.
        let reached = whitelists.iter().any(|(old_form, subjects)| {
            *old_form || subjects.iter().any(|subject| list.subjects.contains(subject))
        });
        let ignores = rule.switch(&["ignore_whitelist", "ignore_whitelists"], false)?;
        list.keys.switch("overridable", whitelists.is_empty() || (reached && !ignores), true);
        let name = plan.add(list);
        excluding_local.extend(rule.switch(&["exclude_local"], true)?.then_some(name));
    }
    Ok(excluding_local)
}

impl<'a> Rule<'a> {
    fn parts(&'a self, plan: &mut Plan) -> Result<Vec<Part<'a>>, Problem> {
        let title = excerpt(&self.node.key);
        let Some(zone) = self.node.get(&["rbl"]) else {
            plan.note(&self.node.place, format!("{title} is not carried over: it names no zone, so it changes a rule of rspamd's own modules.d/rbl.conf"));
            return Ok(Vec::new());
        };
        if zone.text()?.ends_with('}') {
            plan.note(
                &zone.place,
                format!("{title} is not carried over: its zone is a variable with no default"),
            );
            return Ok(Vec::new());
        }
        let template = self.common(
            List { name: self.node.key.clone(), ..plan.draft(&zone.place, zone.text()?, false)? },
            plan,
        )?;
        let checks = checks::read(self, plan)?;
        let whitelist = self.switch(&["is_whitelist"], false)?;
        let mut groups = Vec::<((Option<String>, bool, bool), Vec<&Check>)>::new();
        let is_dotted = self.node.get(&["emails_delimiter"]).is_some_and(|node| node.text() != Ok("@"));
        for check in &checks {
            let prefix = self
                .node
                .get(&["symbols_prefixes"])
                .and_then(|prefixes| prefixes.get(&[&check.name]))
                .map(Node::text)
                .transpose()?;
            // Today it shields only that one hop. Were it to override, a forged header would cancel every list.
            let allowing =
                whitelist && (self.old_form || check.subject != Subject::ReceivedIp || checks.len() == 1);
            if whitelist && !allowing {
                let text = "an allowed relay in a Received header keeps its score, but no longer cancels that relay's listings; any sender can forge that header";
                plan.note(&self.node.place, format!("{title}: {text}"));
            }
            let kind =
                (prefix.map(String::from), allowing, is_dotted && check.is_selector && check.is_address());
            match groups.iter_mut().find(|(known, _)| *known == kind) {
                Some((_, members)) => members.push(check),
                None => groups.push((kind, vec![check])),
            }
        }
        if groups.is_empty() {
            plan.note(&self.node.place, format!("{title} is not carried over: none of its checks is left"));
        }
        let mut parts = Vec::new();
        for ((prefix, allowing, _), members) in &groups {
            let mut list = template.clone();
            if groups.len() > 1 && members[0].subject != Subject::ClientIp {
                list.name += &format!("-{}", members[0].name);
            }
            self.set_subjects(&mut list, members, plan)?;
            Symbols { rule: self, prefix: prefix.clone(), allowing: *allowing }.fill(&mut list, plan)?;
            let overrides = list
                .responses
                .iter()
                .chain([&list.keys])
                .flat_map(|keys| &keys.0)
                .any(|(key, _)| *key == "overrides");
            parts.push(Part { list, rule: self, overrides });
        }
        Ok(parts)
    }

    /// Sets what all of the rule's lists share.
    fn common(&self, mut list: List, plan: &mut Plan) -> Result<List, Problem> {
        for node in self.node.children().iter().filter(|node| !is_known(&node.key.to_lowercase())) {
            plan.note(
                &node.place,
                format!("{} is not carried over: it has no equal here", excerpt(&node.key)),
            );
        }
        if let Some(key) =
            ESSENTIAL.iter().find(|&&key| self.get(&[key]).is_some_and(|node| node.boolean() != Ok(false)))
        {
            list.disabled = Some(format!("{key} has no equal here"));
        }
        if self.switch(&["disabled"], false)? || !self.switch(&["enabled"], true)? {
            list.disabled = Some("rspamd has this rule turned off too".into());
        }
        if !self.switch(&["exclude_users"], false)? {
            list.keys.set("applies_to", "all");
        }
        let private = self.switch(&["exclude_private_ips"], true)?
            || (!self.old_form
                && self.get(&["exclude_local"]).is_some_and(|node| node.boolean() == Ok(true)));
        list.keys.switch(
            "exclude_private",
            private && (self.old_form || self.switch(&["exclude_local"], true)?),
            true,
        );
        list.keys.switch("monitor", !self.switch(&["disable_monitoring"], false)?, true);
        if let Some(node) = self.node.get(&["monitored_address"]) {
            // An address is written as it is asked, in reverse.
            let text = node.text()?;
            let point = text
                .parse::<std::net::Ipv4Addr>()
                .map_or(text.into(), |address| crate::policy::subject::reversed(address.into()));
            TestPoint::parse(&point).or_else(|_| node.expected("an address or a name"))?;
            list.keys.set("probe_clean", point.as_str());
        }
        Ok(list)
    }

    fn set_subjects(&self, list: &mut List, checks: &[&Check], plan: &mut Plan) -> Result<(), Problem> {
        list.subjects = checks.iter().map(|check| check.subject).collect();
        list.subjects.sort();
        list.subjects.dedup();
        if list.subjects.iter().any(|subject| subject.is_ip() && !subject.is_link()) {
            list.keys.switch("ipv4", self.switch(&["ipv4"], true)?, true).switch(
                "ipv6",
                self.switch(&["ipv6"], !self.old_form)?,
                true,
            );
        }
        self.set_cut(list, checks, plan);
        let addresses = checks.iter().any(|check| check.is_address() && !check.is_selector);
        list.keys.switch("normalize", addresses && !self.old_form, false);
        if addresses && checks.iter().any(|check| check.is_address() && check.is_selector) {
            plan.note(
                &self.node.place,
                format!(
                    "{}: a selector's address now loses its +tag, as the others do",
                    excerpt(&self.node.key)
                ),
            );
        }
        let delimiter =
            if addresses { self.node.get(&["emails_delimiter"]).map(Node::text).transpose()? } else { None };
        let Some(hash) = self.node.get(&["hash"]) else {
            if delimiter.is_some_and(|delimiter| delimiter != ".") {
                list.disabled.get_or_insert("emails_delimiter can only be a dot".into());
            }
            return Ok(());
        };
        self.set_hash(list, hash.text()?, delimiter)
    }

    /// Where two checks have one subject and only one of them cuts it, the whole name is asked.
    fn set_cut(&self, list: &mut List, checks: &[&Check], plan: &mut Plan) {
        let cuts = |subject| {
            checks.iter().filter(move |check| check.subject == subject).map(|check| check.registered_domain)
        };
        let cut: Vec<_> = list
            .subjects
            .iter()
            .filter(|&&subject| cuts(subject).all(|cuts| cuts))
            .map(|subject| subject.name())
            .collect();
        for subject in list
            .subjects
            .iter()
            .filter(|&&subject| !cut.contains(&subject.name()) && cuts(subject).any(|cuts| cuts))
        {
            let text = "is asked whole, though rspamd cuts some of those names to the registered domain";
            plan.note(&self.node.place, format!("{}: {} {text}", excerpt(&self.node.key), subject.name()));
        }
        if !cut.is_empty() {
            list.keys.set("registered_domain", &cut[..]);
        }
    }

    fn set_hash(&self, list: &mut List, name: &str, delimiter: Option<&str>) -> Result<(), Problem> {
        // In 1.6, any other name means BLAKE2.
        let (name, algorithm) = Algorithm::NAMES
            .into_iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .unwrap_or(("blake2", Algorithm::Blake2));
        let format = self.node.get(&["hash_format"]).map_or(Ok("hex"), Node::text)?;
        let length = self
            .node
            .get(&["hash_len"])
            .map(|node| node.text()?.parse::<usize>().or_else(|_| node.expected("a whole number")))
            .transpose()?;
        let hashing = Hashing {
            algorithm,
            format: if format == "hex" { HashFormat::Hex } else { HashFormat::Zbase32 },
            length,
            separator: '@',
        };
        let length = hashing.label("").len();
        if !["hex", "base32"].contains(&format)
            || !(1..=MAX_LABEL).contains(&length)
            || !matches!(delimiter, None | Some("@" | "."))
        {
            list.disabled.get_or_insert(
                "its hash does not fit a DNS label, or has a format or delimiter with no equal here".into(),
            );
            return Ok(());
        }
        list.keys.set("hash", name);
        if format != "hex" {
            list.keys.set("hash_format", "zbase32");
        }
        if hashing.length.is_some() {
            list.keys.set("hash_length", Score::whole(length as i64));
        }
        if delimiter == Some(".") {
            list.keys.set("hash_separator", ".");
        }
        Ok(())
    }
}
