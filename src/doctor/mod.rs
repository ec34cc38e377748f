//! Reads the MTA's configuration beside ours, probes the lists, and says what stands in the way. It changes nothing.

mod exemptions;
mod finding;
mod held;
mod list_check;
mod lists;
mod networks;
mod port;
mod postfix;
mod sendmail;
mod socket;

use std::path::{Path, PathBuf};

pub use finding::{Level, Report};

use crate::{engine::Engine, foreign_config::maincf::USUAL_FOLDER as POSTFIX_FOLDER};

const SENDMAIL_FILE: &str = "/etc/mail/sendmail.cf";

pub enum Mta {
    /// With its configuration folder.
    Postfix(PathBuf),
    /// With its sendmail.cf.
    Sendmail(PathBuf),
}

impl Mta {
    /// A package that was removed leaves its files behind, so Postfix's count for more with its program.
    pub fn installed() -> Result<Self, String> {
        // A file that may not be looked at is there for the purpose of saying so.
        let exists = |path: &Path| path.try_exists().unwrap_or(true);
        let has_postfix = exists(&Path::new(POSTFIX_FOLDER).join("main.cf"));
        match (has_postfix, exists(Path::new(SENDMAIL_FILE))) {
            (true, has_sendmail) if !has_sendmail || postfix::postconf().is_some() => {
                Ok(Self::Postfix(POSTFIX_FOLDER.into()))
            }
            (_, true) => Ok(Self::Sendmail(SENDMAIL_FILE.into())),
            _ => Err(format!(
                "found no MTA: there is neither {POSTFIX_FOLDER}/main.cf nor {SENDMAIL_FILE}; name yours with --postfix DIR or --sendmail FILE"
            )),
        }
    }

    pub fn name(&self) -> &'static str {
        if matches!(self, Self::Postfix(_)) { "Postfix" } else { "Sendmail" }
    }
}

/// The error says why the MTA's files could not be read.
pub async fn examine(engine: &Engine, mta: &Mta) -> Result<Report, String> {
    let mut report = Report::default();
    match mta {
        Mta::Postfix(folder) => postfix::examine(folder, &engine.config, &mut report)?,
        Mta::Sendmail(file) => sendmail::examine(file, &engine.config, &mut report)?,
    }
    lists::examine(engine, &mut report).await;
    report.sort();
    Ok(report)
}
