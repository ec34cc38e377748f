//! What sendmail.cf says. The remedies are for the .mc file that it is made from.

mod cf;
mod filters;

use std::{fs, path::Path};

use cf::{Cf, REBUILD};

use super::{
    finding::{Level, Report, quoted},
    held, networks,
};
use crate::config::Config;

const LIST_FEATURES: [&str; 3] = ["dnsbl", "enhdnsbl", "rhsbl"];

/// `given` is sendmail.cf, or its folder.
pub fn examine(given: &Path, config: &Config, report: &mut Report) -> Result<(), String> {
    let path = if given.is_dir() { &given.join("sendmail.cf") } else { given };
    let cf = Cf::read(path)?;
    let setting = "Sendmail's relay domains and access table";
    networks::examine(cf.relayed_networks(), setting, &config.policy, report);
    filters::examine(&cf, config, report);
    if cf.has("Kdnsbl ") || cf.has("Kednsbl ") {
        report_old_checks(&path.with_extension("mc"), report);
    }
    if let Some(queue) = cf.options("QueueDirectory").last() {
        let commands =
            held::Commands { list: "sudo mailq -qQ".into(), release: "sudo sendmail -qQ -qIID -Q".into() };
        held::examine(Path::new(queue.trim_end_matches('*')), "hf", &commands, report);
    }
    Ok(())
}

fn report_old_checks(mc: &Path, report: &mut Report) {
    let file = quoted(&mc.to_string_lossy());
    let text = format!(
        "Sendmail still asks block lists itself. In Sendmail's own checks, a broken list bounces mail, and this milter's allow lists do not apply. Carry the lists over with `dnsbl-milter import sendmail {file}`, and remove them. {REBUILD}:"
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
