//! What sendmail.cf says. The remedies are for the .mc file that it is made from.

mod cf;
mod filters;

use std::{fs, path::Path};

use cf::{Cf, REBUILD};

use super::{
    exemptions::{Examiner, Permitted, Position},
    finding::{Level, Report, quoted},
    held,
    list_check::{ListCheck, obstacle},
    networks,
};
use crate::{
    config::Config,
    foreign_config::exemption::Exemption,
    policy::{Policy, mta_table::TableUse, networks::NetworkTable, subject::Subject},
};

const LIST_FEATURES: [&str; 3] = ["dnsbl", "enhdnsbl", "rhsbl"];

/// `given` is sendmail.cf, or its folder.
pub fn examine(given: &Path, config: &Config, report: &mut Report) -> Result<(), String> {
    let path = if given.is_dir() { &given.join("sendmail.cf") } else { given };
    let cf = Cf::read(path)?;
    let checks = cf.list_checks();
    examine_exemptions(&cf, path, &checks, &config.policy, report);
    let setting = "Sendmail's relay domains and access table";
    networks::examine(cf.relayed_networks(), setting, &config.policy, report);
    filters::examine(&cf, config, report);
    if cf.has("Kdnsbl ") || cf.has("Kednsbl ") {
        report_old_checks(&path.with_extension("mc"), &checks, &config.policy, report);
    }
    if let Some(queue) = cf.options("QueueDirectory").last() {
        let commands = held::Commands {
            list: "sudo mailq -qQ".into(),
            release: "sudo sendmail -qQ -qI'ID' -Q && sudo sendmail -qI'ID'".into(),
        };
        held::examine(Path::new(queue.trim_end_matches('*')), "hf", &commands, report);
    }
    Ok(())
}

fn examine_exemptions(cf: &Cf, path: &Path, checks: &[ListCheck], policy: &Policy, report: &mut Report) {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let mut exemptions = cf.access_map(path.parent()).map(|map| map.exemptions()).unwrap_or_default();
    let own_rules = |name| Exemption::unfollowed(name, "mail that your own rules accept", "follow rule sets");
    exemptions.extend(cf.accepting_rule_sets().into_iter().map(own_rules));

    let examiner = Examiner::new("Sendmail", policy, NetworkTable::default());
    for exemption in &exemptions {
        let is_for_rhsbl =
            exemption.table.as_ref().is_some_and(|table| table.search.used_for == TableUse::Rhs);
        let enforced = checks.iter().filter(|check| is_for_rhsbl && check.subject == Subject::ClientIp);
        let position = Position {
            setting: "sendmail.cf".into(),
            precedes_list_check: !checks.is_empty(),
            enforced: enforced.cloned().collect(),
        };
        examiner.examine(&Permitted::By(exemption), &position, report);
    }
    examiner.examine_copies(
        &exemptions.iter().flat_map(|exemption| &exemption.table).collect::<Vec<_>>(),
        report,
    );
}

fn report_old_checks(mc: &Path, checks: &[ListCheck], policy: &Policy, report: &mut Report) {
    let start = "Sendmail still asks block lists itself. In Sendmail's own checks, a broken list bounces mail, and this milter's allow lists do not apply.";
    if let Some(remedy) = obstacle(checks, policy, report.lacks_exemptions()) {
        return report.add("old-checks", Level::Warning, start.into(), remedy);
    }
    let file = quoted(&mc.to_string_lossy());
    let caution = report.caution_before_removing(policy);
    let text = format!(
        "{start} This milter has the same lists.{caution} Turn the features off with dnl, which you can remove to go back. {REBUILD}:"
    );
    let source = fs::read_to_string(mc).unwrap_or_default();
    let lines: Vec<_> = source.lines().filter(|line| starts_list_feature(line)).collect();
    // `dnl` turns off the rest of one line: no more, and no less.
    let remedy = if !lines.is_empty() && lines.iter().all(|line| is_one_whole_macro(line)) {
        let names = LIST_FEATURES.join("|");
        format!("sudo sed -i -E 's/^FEATURE\\(`?({names})[^a-z_]/dnl &/' {file}")
    } else {
        format!("Remove each FEATURE {} from {file}, with all of its lines.", LIST_FEATURES.join(", "))
    };
    report.add("old-checks", Level::Warning, text, remedy);
}

fn starts_list_feature(line: &str) -> bool {
    let Some(arguments) = line.strip_prefix("FEATURE(") else { return false };
    let mut words = arguments.trim_start_matches('`').split(|c: char| !c.is_ascii_lowercase() && c != '_');
    words.next().is_some_and(|name| LIST_FEATURES.contains(&name))
}

/// Whether the macro at the start of `line` ends there too, with nothing but a comment after it.
fn is_one_whole_macro(line: &str) -> bool {
    let mut open_quotes = 0;
    let mut open_brackets = 0;
    for (index, c) in line.char_indices() {
        match c {
            '`' => open_quotes += 1,
            '\'' if open_quotes > 0 => open_quotes -= 1,
            '(' if open_quotes == 0 => open_brackets += 1,
            ')' if open_quotes == 0 && open_brackets > 1 => open_brackets -= 1,
            ')' if open_quotes == 0 => {
                let rest = line[index + 1..].trim();
                return rest.is_empty() || rest.starts_with("dnl");
            }
            _ => {}
        }
    }
    false
}
