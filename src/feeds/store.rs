//! One URL's last good copy on disk: the publisher's bytes, and beside them a record of the downloads.
//!
//! The bytes are named after their hash, and the record that names them is replaced last. So a kill at any
//! moment leaves a whole pair.

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::SystemTime,
};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::http::Validators;
use crate::{atomic_file::write_private, config::feed::url::Url};

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Version {
    pub hash: String,
    pub validators: Validators,
    /// When the publisher last sent it, or said that it is current.
    pub confirmed: SystemTime,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Record {
    pub version: Option<Version>,
    /// When the publisher was last asked.
    pub asked: Option<SystemTime>,
    /// After a failure, it is not asked again before this time.
    pub not_before: Option<SystemTime>,
    /// In a row.
    pub failures: u32,
    /// The last download had only comments, and waits for the next to agree.
    #[serde(default)]
    pub was_emptied: bool,
}

pub fn hash_of(bytes: &[u8]) -> String {
    data_encoding::HEXLOWER.encode(&Sha256::digest(bytes)[..16])
}

#[derive(Clone)]
pub struct Store {
    pub folder: PathBuf,
    id: String,
}

impl Store {
    pub fn new(folder: &Path, url: &Url) -> Self {
        Self { folder: folder.into(), id: url.id() }
    }

    fn path(&self, ending: &str) -> PathBuf {
        self.folder.join(format!("{}.{ending}", self.id))
    }

    pub fn record(&self) -> io::Result<Option<Record>> {
        match fs::read(self.path("json")) {
            Ok(text) => {
                Ok(Some(serde_json::from_slice(&text).map_err(|_| io::Error::other("it is damaged"))?))
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    pub fn bytes(&self, version: &Version) -> io::Result<Vec<u8>> {
        let bytes = fs::read(self.path(&version.hash))?;
        if hash_of(&bytes) == version.hash { Ok(bytes) } else { Err(io::Error::other("it is damaged")) }
    }

    /// `bytes` are those of the record's version.
    pub fn save(&self, record: &Record, bytes: &[u8]) -> io::Result<()> {
        let mut kept = vec![self.path("json")];
        if let Some(version) = &record.version {
            kept.push(self.path(&version.hash));
            if self.bytes(version).is_err() {
                write_private(&kept[1], bytes)?;
            }
        }
        write_private(&kept[0], &serde_json::to_vec(record)?)?;
        // Older versions, and what a kill left half written.
        for file in fs::read_dir(&self.folder)?.flatten() {
            if file.file_name().to_string_lossy().starts_with(&self.id) && !kept.contains(&file.path()) {
                let _ = fs::remove_file(file.path());
            }
        }
        Ok(())
    }
}
