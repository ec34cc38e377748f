//! A feed whose data comes from a URL: its download, its stored copy, and the rule or list that uses it.

use std::{sync::Arc, time::Duration};

use super::{
    download::{Download, StoredCopy},
    store::Store,
};
use crate::config::{
    feed::{Feed, RefreshTimes, Update},
    reader::text::LineError,
};

#[derive(Clone)]
pub struct RemoteFeed {
    pub feed: Feed,
    /// All feeds with one URL share it.
    pub download: Arc<Download>,
    pub times: RefreshTimes,
    pub store: Option<Store>,
}

impl RemoteFeed {
    /// How long until a download is due.
    pub fn wait(&self) -> Duration {
        self.download.wait(self.times)
    }

    /// Reads the last good copy. This blocks, but never on the network.
    pub fn load(&self) -> Update {
        let mut update = Update::default();
        if let Some(store) = &self.store
            && let Err(error) = self.download.recall(store)
        {
            let text = format!("its copy in {} cannot be used: {error}", store.folder.display());
            update.warnings.push(self.feed.problem(LineError::whole(text)));
        }
        let StoredCopy { record, bytes } = self.download.copy();
        if let Some(version) = record.version {
            let result = self.feed.install_download(&bytes, &version.hash, &mut update.warnings);
            update.error = result.err().map(|error| self.feed.problem(error));
            self.feed.set_confirmed(version.confirmed);
        }
        update
    }

    /// Asks the publisher, if that is due. This blocks.
    pub fn download(&self) -> Option<Update> {
        let _turn = self.download.turn.lock();
        // Another rule with this URL, or another process, may have just asked.
        self.load();
        if !self.wait().is_zero() {
            return None;
        }
        let mut warnings = Vec::new();
        let result = self
            .download
            .fetch(self.times, |bytes, hash| self.feed.install_download(bytes, hash, &mut warnings));
        let StoredCopy { record, bytes } = self.download.copy();
        if let Some(version) = &record.version {
            self.feed.set_confirmed(version.confirmed);
        }
        if let Some(store) = &self.store
            && record.asked.is_some()
            && let Err(error) = store.save(&record, &bytes)
        {
            let text = format!(
                "its copy cannot be kept in {}, so a restart loses it: {error}",
                store.folder.display()
            );
            warnings.push(self.feed.problem(LineError::whole(text)));
        }
        Some(Update { warnings, error: result.err().map(|error| self.feed.problem(error)) })
    }
}
