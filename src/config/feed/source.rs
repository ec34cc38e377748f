//! A file or URL whose data a rule or list uses, and which is loaded again when it changes.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;

use super::{
    download::{Download, Pace, State},
    store::Store,
    target::Target,
};
use crate::config::reader::{problems::Problem, text::LineError};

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
    File(PathBuf),
    /// `folder` keeps its copy.
    Url {
        download: Arc<Download>,
        pace: Pace,
        folder: Option<PathBuf>,
    },
}

/// What the data in use was read from.
#[derive(Clone, Debug, Default)]
struct Loaded {
    stamp: Option<Stamp>,
    hash: Option<String>,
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

    /// Never shows a URL's password or query.
    pub fn name(&self) -> String {
        match &self.origin {
            Origin::File(path) => path.display().to_string(),
            Origin::Url { download, .. } => download.url.to_string(),
        }
    }

    fn problem(&self, LineError { line, text }: LineError) -> Problem {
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
            Origin::Url { download, .. } => download.state().record.version.map(|version| version.confirmed),
        };
        since.unwrap_or(self.created).elapsed().unwrap_or_default()
    }

    /// Shares the data of `old` where reading it again would give the same.
    pub fn take_over(&self, old: &Self) -> bool {
        let loaded = old.loaded.lock().clone();
        let is_same = match (&self.origin, &old.origin) {
            (Origin::File(path), Origin::File(old)) => path == old && loaded.stamp == Some(Stamp::of(path)),
            (Origin::Url { download, .. }, Origin::Url { download: old, .. }) => Arc::ptr_eq(download, old),
            _ => false,
        };
        let is_taken = is_same && self.target.take_over(&old.target);
        if is_taken {
            *self.loaded.lock() = loaded;
        }
        is_taken
    }

    /// Reads the file, or the URL's last good copy. This blocks, but never on the network.
    pub fn load(&self) -> Update {
        let mut update = Update::default();
        let result = match &self.origin {
            Origin::File(path) => self.read_file(path, &mut update),
            Origin::Url { download, .. } => {
                if let Some(store) = self.store()
                    && let Err(error) = download.recall(&store)
                {
                    let text = format!("its copy in {} cannot be used: {error}", store.folder.display());
                    update.warnings.push(self.problem(LineError::whole(text)));
                }
                let State { record, bytes } = download.state();
                record.version.map_or(Ok(()), |version| self.install(&bytes, &version.hash, &mut update))
            }
        };
        Update { error: result.err().map(|error| self.problem(error)), ..update }
    }

    fn read_file(&self, path: &Path, update: &mut Update) -> Result<(), LineError> {
        let stamp = Some(Stamp::of(path));
        let warnings = self.target.install(File::open(path)?, false)?;
        *self.loaded.lock() = Loaded { stamp, hash: None, warnings };
        update.warnings.extend(self.warnings());
        Ok(())
    }

    fn install(&self, bytes: &[u8], hash: &str, update: &mut Update) -> Result<(), LineError> {
        if self.loaded.lock().hash.as_deref() != Some(hash) {
            let warnings = self.target.install(bytes, true)?;
            *self.loaded.lock() = Loaded { stamp: None, hash: Some(hash.into()), warnings };
            update.warnings.extend(self.warnings());
        }
        Ok(())
    }

    fn store(&self) -> Option<Store> {
        let Origin::Url { download, folder: Some(folder), .. } = &self.origin else { return None };
        Some(Store::new(folder, &download.url))
    }

    pub fn has_data(&self) -> bool {
        let loaded = self.loaded.lock();
        loaded.stamp.is_some() || loaded.hash.is_some()
    }

    /// How long until a download is due. A file has none.
    pub fn wait(&self) -> Duration {
        match &self.origin {
            Origin::File(_) => Duration::MAX,
            Origin::Url { download, pace, .. } => download.wait(*pace),
        }
    }

    /// Asks the publisher, if that is due. This blocks.
    pub fn download(&self) -> Option<Update> {
        let Origin::Url { download, pace, .. } = &self.origin else { return None };
        let _turn = download.turn.lock();
        // Another rule with this URL, or another process, may have just asked.
        self.load();
        if !self.wait().is_zero() {
            return None;
        }
        let mut update = Update::default();
        let result = download.fetch(*pace, |bytes, hash| self.install(bytes, hash, &mut update));
        let State { record, bytes } = download.state();
        if let Some(store) = self.store().filter(|_| record.asked.is_some())
            && let Err(error) = store.save(&record, &bytes)
        {
            let text = format!(
                "its copy cannot be kept in {}, so a restart loses it: {error}",
                store.folder.display()
            );
            update.warnings.push(self.problem(LineError::whole(text)));
        }
        Some(Update { error: result.err().map(|error| self.problem(error)), ..update })
    }
}
