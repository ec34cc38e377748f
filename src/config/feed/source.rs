//! A file or URL whose data a rule or list uses, and which is loaded again when it changes.

use std::{
    fs::{self, File},
    io::Read,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use super::{formats, url::Url};
use crate::{
    config::reader::{Item, problems::Problem, text::LineError},
    policy::{
        access::TableEntry,
        dataset::{Dataset, Format},
        live::Live,
        networks::NetworkTable,
        patterns::Patterns,
    },
};

/// Tells one version of a file from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(Option<(u64, u64, SystemTime, i64, i64)>);

impl Stamp {
    pub fn of(path: &Path) -> Self {
        let file = fs::metadata(path).ok();
        Self(file.and_then(|file| {
            Some((file.ino(), file.len(), file.modified().ok()?, file.ctime(), file.ctime_nsec()))
        }))
    }
}

#[derive(Clone, Debug)]
pub enum Origin {
    /// With the version that was read at first.
    File(PathBuf, Stamp),
    /// With the time between downloads.
    Url(Url, Duration),
}

#[derive(Clone, Debug)]
pub enum Target {
    Networks { table: Live<NetworkTable<TableEntry>>, has_action: bool },
    Recipients(Live<Patterns>),
    Dataset(Live<Dataset>, Format),
}

#[derive(Clone, Debug)]
pub struct Feed {
    pub origin: Origin,
    pub target: Target,
}

impl Feed {
    /// Loads the file that `item` names, and reports what is wrong with it.
    pub fn from_file(item: Item<'_>, target: Target) -> Option<Self> {
        let path = item.resolve(item.text()?);
        let feed = Self { origin: Origin::File(path.clone(), Stamp::of(&path)), target };
        match feed.load() {
            Ok(()) => Some(feed),
            Err(problem) if problem.line.is_some() => item.error_in(problem),
            Err(problem) => item.error(problem),
        }
    }

    /// Never shows a URL's password or query.
    pub fn name(&self) -> String {
        match &self.origin {
            Origin::File(path, _) => path.display().to_string(),
            Origin::Url(url, _) => url.to_string(),
        }
    }

    /// Replaces the data, or leaves it as it is and says why. This blocks.
    pub fn load(&self) -> Result<(), Problem> {
        let result = match &self.origin {
            Origin::File(path, _) => {
                File::open(path).map_err(LineError::from).and_then(|file| self.install(file))
            }
            Origin::Url(url, _) => {
                url.download().map_err(LineError::whole).and_then(|body| self.install(&body[..]))
            }
        };
        result.map_err(|LineError { line, text }| Problem { file: self.name(), line, text })
    }

    fn install(&self, input: impl Read) -> Result<(), LineError> {
        match &self.target {
            Target::Networks { table, has_action } => {
                let networks = formats::read_networks(input, *has_action)?;
                if networks.is_empty() && matches!(self.origin, Origin::Url(..)) {
                    return Err(LineError::whole("it has no networks, as after a failed export"));
                }
                table.set(networks);
            }
            Target::Recipients(patterns) => patterns.set(formats::read_recipients(input)?),
            Target::Dataset(dataset, format) => dataset.set(formats::read_dataset(input, *format)?),
        }
        Ok(())
    }

    /// Takes over the last good copy from the same URL before a reload.
    pub fn inherit(&self, old: &Self) {
        if let (Origin::Url(url, _), Origin::Url(old_url, _)) = (&self.origin, &old.origin)
            && let (Target::Networks { table, has_action }, Target::Networks { table: old_table, has_action: had_action }) = (&self.target, &old.target)
 // A copy that was read for a rule with an action may have lines that mean nothing without one.
 && (*has_action || !had_action)
            && let Some(copy) = old_table.get().filter(|_| url == old_url)
        {
            table.set(copy);
        }
    }
}
