//! Mail that has been on hold for so long that nobody seems to look.

use std::{fs, io, path::Path, time::Duration};

use super::finding::{Level, Report};

const WEEK: Duration = Duration::from_hours(7 * 24);

/// The MTA's commands for held mail.
pub struct Commands {
    pub list: String,
    /// For the message `ID`.
    pub release: String,
}

/// Queues may be hashed into folders.
fn count_old(folder: &Path, prefix: &str) -> io::Result<usize> {
    let mut count = 0;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        // The MTA may have moved it since.
        let Ok(file) = entry.metadata() else { continue };
        if file.is_dir() {
            count += count_old(&entry.path(), prefix)?;
        } else if entry.file_name().to_string_lossy().starts_with(prefix) {
            count += usize::from(file.modified()?.elapsed().is_ok_and(|age| age >= WEEK));
        }
    }
    Ok(count)
}

/// The names of held messages in `queue` start with `prefix`.
pub fn examine(queue: &Path, prefix: &str, commands: &Commands, report: &mut Report) {
    match count_old(queue, prefix) {
        Ok(0) => {}
        Ok(count) => {
            let messages = if count == 1 { "1 message has".into() } else { format!("{count} messages have") };
            let text = format!(
                "{messages} been on hold for over a week. With quarantine_digest, you get a daily list of held mail."
            );
            // No command releases them all: a virus scanner may have put some of them there.
            let Commands { list, release } = commands;
            let remedy =
                format!("List them with `{list}`, and read each one.\nRelease a good one with `{release}`.");
            report.add("held-mail", Level::Warning, text, remedy);
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => report
            .gaps
            .push(format!("cannot look for held mail in {}: {error}; run doctor as root", queue.display())),
    }
}
