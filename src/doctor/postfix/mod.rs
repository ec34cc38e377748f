//! What main.cf and master.cf say.

mod edit;
mod milter_edits;
mod milter_map;
mod milters;
mod old_checks;
mod server;
mod site;

use std::path::Path;

use site::Site;
pub use site::postconf;

use super::{finding::Report, held, networks};
use crate::{
    config::Config,
    peer::{maincf::MainCf, mynetworks},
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

    let mut notes = Vec::new();
    let words = main.words("mynetworks", &mut Vec::new()).map_err(|problem| problem.to_string())?;
    let trusted = mynetworks::read(&main, words.unwrap_or_default(), &mut notes);
    for note in notes {
        report.gaps.push(note.text.replace("is not carried over", "could not be checked"));
    }
    networks::examine(trusted, "mynetworks", &config.policy, report);

    milters::examine(&site, config, report);
    old_checks::examine(&site, config.policy.dry_run, report);

    let commands = held::Commands {
        list: format!("{} -p", site.tool("postqueue")),
        release: format!("{} -H ID", site.tool("postsuper")),
    };
    held::examine(&site.queue().join("hold"), "", &commands, report);
    Ok(())
}
