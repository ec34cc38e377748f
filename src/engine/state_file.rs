//! `state.json`: what the daemon has learnt, and must not forget in a restart. It holds no keys.

use std::{fs, io::ErrorKind, path::PathBuf};

use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use tracing::warn;

use crate::{
    atomic_file, config::Config, health::SavedList, notify::SavedNotices, telemetry::throttle::Throttle,
};

const NAME: &str = "state.json";
const VERSION: u32 = 1;

#[derive(Default, PartialEq, Deserialize, Serialize)]
pub struct SavedState {
    version: u32,
    #[serde(default)]
    pub(super) lists: Vec<SavedList>,
    #[serde(default)]
    pub(super) notices: SavedNotices,
}

fn path(config: &Config) -> Option<PathBuf> {
    Some(config.state_folder.as_ref()?.join(NAME))
}

impl SavedState {
    pub(super) fn new(lists: Vec<SavedList>, notices: SavedNotices) -> Self {
        Self { version: VERSION, lists, notices }
    }

    /// Empty if there is no file yet. The error says why the file cannot be used.
    pub fn read(config: &Config) -> Result<Self, String> {
        let Some(path) = path(config) else { return Ok(Self::default()) };
        let cause = match fs::read(&path).map(|bytes| serde_json::from_slice::<Self>(&bytes)) {
            Ok(Ok(state)) if state.version == VERSION => return Ok(state),
            Ok(Ok(state)) => {
                format!("it has version {}, and this program reads version {VERSION}", state.version)
            }
            Ok(Err(_)) => "it is damaged".into(),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(Self::default());
            }
            Err(error) => error.to_string(),
        };
        Err(format!("{} cannot be used: {cause}; starting without it", path.display()))
    }
}

#[derive(Default)]
pub struct StateWriter {
    /// Held during a write, so that an older state never replaces a newer one.
    written: tokio::sync::Mutex<Option<(PathBuf, SavedState)>>,
    errors: Throttle,
}

impl StateWriter {
    /// Writes `state` if it has changed. Returns whether the file now has it.
    pub async fn write(&self, config: &Config, state: SavedState) -> bool {
        let Some(path) = path(config) else { return false };
        let mut written = self.written.lock().await;
        if written.as_ref().is_some_and(|(old_path, old_state)| *old_path == path && *old_state == state) {
            return true;
        }
        let target = path.clone();
        let write =
            move || atomic_file::write_private(&target, &serde_json::to_vec_pretty(&state)?).map(|()| state);
        match spawn_blocking(write).await.unwrap_or_else(|panic| Err(panic.into())) {
            Ok(state) => {
                *written = Some((path, state));
                true
            }
            Err(error) => {
                if self.errors.pass().is_some() {
                    warn!(
                        "cannot write {}, so a restart forgets the lists' states and the digest: {error}",
                        path.display()
                    );
                }
                false
            }
        }
    }
}
