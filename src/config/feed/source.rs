//! A file or URL whose data a rule or list uses, and which is loaded again when it changes.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;

use super::{target::Target, url::Url};
use crate::config::reader::{Item, problems::Problem, text::LineError};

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

#[derive(Clone, Copy, Debug)]
pub struct RefreshTimes {
    pub refresh: Duration,
    /// What the publisher asks for between any two requests.
    pub least: Duration,
}

#[derive(Clone, Debug)]
pub enum Origin {
    File(PathBuf),
    Url { url: Url, times: RefreshTimes },
}

/// What the data in use was read from.
#[derive(Clone, Debug, Default)]
struct Loaded {
    stamp: Option<Stamp>,
    hash: Option<String>,
    /// When the publisher last sent it, or said that it is current.
    confirmed: Option<SystemTime>,
    warnings: Vec<LineError>,
}

/// What came of an attempt to get new data.
#[derive(Default)]
pub struct Update {
    pub warnings: Vec<Problem>,
    /// With an error, the data stays as it was.
    pub error: Option<Problem>,
}

/// Clones share the data.
#[derive(Clone, Debug)]
pub struct Feed {
    pub origin: Origin,
    target: Target,
    loaded: Arc<Mutex<Loaded>>,
    created: SystemTime,
}

impl Feed {
    pub fn new(origin: Origin, target: Target) -> Self {
        Self { origin, target, loaded: Arc::default(), created: SystemTime::now() }
    }

    /// Never shows a URL's secrets.
    pub fn name(&self) -> String {
        match &self.origin {
            Origin::File(path) => path.display().to_string(),
            Origin::Url { url, .. } => url.to_string(),
        }
    }

    pub fn problem(&self, LineError { line, text }: LineError) -> Problem {
        let text = if let Origin::Url { url, .. } = &self.origin { url.redact(&text) } else { text };
        Problem { file: self.name(), line, text }
    }

    /// About the data in use.
    pub fn warnings(&self) -> Vec<Problem> {
        self.loaded.lock().warnings.iter().map(|warning| self.problem(warning.clone())).collect()
    }

    /// The version of a file that is in use.
    pub fn stamp(&self) -> Option<Stamp> {
        self.loaded.lock().stamp
    }

    /// Since the file was written, or the publisher last confirmed the copy. Without one, since it was first wanted.
    pub fn age(&self) -> Duration {
        let since = match &self.origin {
            Origin::File(_) => self.stamp().and_then(|stamp| stamp.0).map(|(_, _, modified, ..)| modified),
            Origin::Url { .. } => self.loaded.lock().confirmed,
        };
        since.unwrap_or(self.created).elapsed().unwrap_or_default()
    }

    /// Shares the data of `old` where reading it again would give the same.
    pub fn take_over(&self, old: &Self) -> bool {
        let loaded = old.loaded.lock().clone();
        let is_same = match (&self.origin, &old.origin) {
            (Origin::File(path), Origin::File(old)) => path == old && loaded.stamp == Some(Stamp::of(path)),
            (Origin::Url { url, .. }, Origin::Url { url: old, .. }) => url == old,
            _ => false,
        };
        let is_taken = is_same && self.target.take_over(&old.target);
        if is_taken {
            *self.loaded.lock() = loaded;
        }
        is_taken
    }

    /// Reads the feed's file, if it has one. This blocks.
    pub fn read_file(&self) -> Update {
        let Origin::File(path) = &self.origin else { return Update::default() };
        let stamp = Some(Stamp::of(path));
        let installed =
            File::open(path).map_err(LineError::from).and_then(|file| self.target.install(file, false));
        match installed {
            Ok(warnings) => {
                *self.loaded.lock() = Loaded { stamp, warnings, ..Loaded::default() };
                Update { warnings: self.warnings(), error: None }
            }
            Err(error) => Update { warnings: Vec::new(), error: Some(self.problem(error)) },
        }
    }

    /// Takes a download into use, unless it is in use already. This blocks.
    pub fn install_download(
        &self,
        bytes: &[u8],
        hash: &str,
        new_warnings: &mut Vec<Problem>,
    ) -> Result<(), LineError> {
        if self.loaded.lock().hash.as_deref() != Some(hash) {
            let warnings = self.target.install(bytes, true)?;
            *self.loaded.lock() = Loaded { hash: Some(hash.into()), warnings, ..Loaded::default() };
            new_warnings.extend(self.warnings());
        }
        Ok(())
    }

    pub fn set_confirmed(&self, time: SystemTime) {
        self.loaded.lock().confirmed = Some(time);
    }

    pub fn has_data(&self) -> bool {
        let loaded = self.loaded.lock();
        loaded.stamp.is_some() || loaded.hash.is_some()
    }
}

/// The feeds of one configuration, as it is being read.
pub struct FeedRegistry<'a> {
    /// Those of the running configuration. What has not changed is not read again.
    pub previous: &'a [Feed],
    pub all: Vec<Feed>,
}

impl FeedRegistry<'_> {
    /// Loads the file that `item` names, and reports what is wrong with it.
    pub fn add_file(&mut self, item: Item<'_>, target: Target) -> Option<()> {
        self.add_path(item, item.text()?, target)
    }

    /// The same for a `path` that is a part of `item`.
    pub fn add_path(&mut self, item: Item<'_>, path: &str, target: Target) -> Option<()> {
        let feed = Feed::new(Origin::File(item.resolve(path)), target);
        if !self.takes_over(&feed)
            && let Some(problem) = feed.read_file().error
        {
            return if problem.line.is_some() { item.error_in(problem) } else { item.error(problem) };
        }
        feed.warnings().into_iter().for_each(|warning| item.warn_in(warning));
        self.all.push(feed);
        Some(())
    }

    /// Downloads nothing yet.
    pub fn add_url(&mut self, url: Url, times: RefreshTimes, target: Target) {
        let feed = Feed::new(Origin::Url { url, times }, target);
        self.takes_over(&feed);
        self.all.push(feed);
    }

    fn takes_over(&self, feed: &Feed) -> bool {
        self.all.iter().chain(self.previous).any(|old| feed.take_over(old))
    }
}
