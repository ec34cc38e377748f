//! What main.cf and master.cf say.

mod checks;
mod edit;
mod exemptions;
mod milter_edits;
mod milter_map;
mod milters;
mod old_checks;
mod overridden;
mod postmaster;
mod server;
mod site;

use std::path::Path;

use site::Site;
pub use site::postconf;

use super::{
    finding::{Report, open},
    held, networks,
};
use crate::{
    config::Config,
    foreign_config::{maincf::MainCf, mynetworks},
};

/// `given` is the configuration folder, or a file in it.
pub fn examine(given: &Path, config: &Config, report: &mut Report) -> Result<(), String> {
    let folder = match given.parent() {
        Some(parent) if given.is_file() => &Path::new(".").join(parent),
        _ => given,
    };
    let file = site::read_main(folder)?;
    let main = MainCf::parse(&file, &mut Vec::new()).map_err(|problem| problem.to_string())?;
    let site = Site::read(folder, &main)?;

    let words = main.words("mynetworks", &mut Vec::new()).map_err(|problem| problem.to_string())?;
    let trusted = mynetworks::read(&main, words.unwrap_or_default());
    for item in &trusted.unread {
        report.gaps.push(format!(
            "mynetworks: {} could not be checked: it is no network, name or readable file",
            item.text
        ));
    }
    // The remedies of the later findings depend on these two.
    exemptions::examine(&site, &main, &trusted, config, report);
    networks::examine(trusted.networks, "mynetworks", &config.policy, report);

    if let Ok(written) = MainCf::parse(&open(&folder.join("main.cf"))?, &mut Vec::new()) {
        overridden::examine(&written, &site, config, report);
    }
    milters::examine(&site, config, report);
    postmaster::examine(&site, config, report);
    old_checks::examine(&site, &config.policy, report);

    let commands = held::Commands {
        list: format!("{} -p", site.tool("postqueue")),
        release: format!("{} -H ID && {} -i ID", site.tool("postsuper"), site.tool("postqueue")),
    };
    held::examine(&site.queue().join("hold"), "", &commands, report);
    Ok(())
}
