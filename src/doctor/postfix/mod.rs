//! What main.cf and master.cf say.

mod milters;
mod site;

use std::path::Path;

pub use site::postconf;

use super::{
    finding::{Level, Report, quoted},
    held, networks,
};
use crate::{
    config::Config,
    peer::{
        maincf::{is_list_check, items},
        mynetworks,
    },
};
use site::Site;

const SITES: &str = "postscreen_dnsbl_sites";

pub fn examine(given: &Path, config: &Config, report: &mut Report) -> Result<(), String> {
    let folder = given
        .parent()
        .filter(|_| given.is_file())
        .map_or(given, |folder| if folder == Path::new("") { Path::new(".") } else { folder });
    let main = site::read_main(folder)?;
    let site = Site::read(folder, &main)?;
    milters::examine(&site, config, report);
    old_checks(&site, report);

    let mut notes = Vec::new();
    let words = site.main.words("mynetworks", &mut Vec::new()).map_err(|problem| problem.to_string())?;
    let trusted = mynetworks::read(&site.main, words.unwrap_or_default(), &mut notes);
    report.gaps.extend(
        notes.into_iter().map(|note| note.text.replace("is not carried over", "could not be looked at")),
    );
    networks::examine(trusted, "mynetworks", &config.policy, report);

    let hold = site.queue().join("hold");
    let release = format!(
        "sudo find {} {} -printf '%f\\n' | {} -r - hold",
        quoted(&hold.to_string_lossy()),
        held::OLDER_THAN_A_WEEK,
        site.tool("postsuper")
    );
    held::examine(&hold, "", "mailq", release, report);
    Ok(())
}

/// `restrictions` less their list checks, if they have any.
fn without_list_checks(restrictions: &str) -> Option<String> {
    let mut kept = Vec::new();
    let mut found = false;
    let mut rest = items(restrictions);
    while let Some(item) = rest.next() {
        // Recipients are not looked up here, so that check has to stay.
        if is_list_check(item) && !item.eq_ignore_ascii_case("reject_rhsbl_recipient") {
            kept.pop_if(|last| *last == "warn_if_reject");
            rest.next();
            found = true;
        } else {
            kept.push(item);
        }
    }
    found.then(|| kept.join(", "))
}

fn old_checks(site: &Site<'_>, report: &mut Report) {
    let in_main = site.main.names().map(|(name, _)| (None, name));
    let in_master = site
        .services
        .iter()
        .flat_map(|service| service.overrides.iter().map(move |(name, _)| (Some(service), name.as_str())));
    for (service, name) in in_main.chain(in_master) {
        let value = site.raw(service, name);
        let rest = if name == SITES {
            (!site.get(service, name).is_empty()).then(String::new)
        } else {
            without_list_checks(&value)
        };
        let Some(rest) = rest else { continue };
        let text = format!(
            "Postfix still asks lists itself, in {name}, where a broken list bounces mail and our allow lists cannot help. \
             Carry them over with `dnsbl-milter import postfix`, then remove them:"
        );
        report.add("old-checks", Level::Warning, text, site.change(service, &[(name, &rest)]));
    }
}
