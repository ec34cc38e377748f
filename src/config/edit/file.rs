//! Reads the configuration file for a change, and replaces it in one step.

use std::{
    fs::{self, Metadata},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use nix::unistd::{AccessFlags, access, getegid, geteuid, getgroups};

use crate::{
    atomic_file::Staged,
    config::reader::{
        problems::Problems,
        text::{self, MAX_CONFIG_MIB, version_of},
    },
};

pub enum SaveError {
    /// Somebody else has changed the file.
    Stale,
    Invalid(Problems),
    Io(io::Error),
}

impl From<io::Error> for SaveError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

pub struct ConfigFile {
    /// With symbolic links followed, so that they outlive a save.
    real: PathBuf,
    metadata: Metadata,
    bytes: Vec<u8>,
    pub text: String,
}

impl ConfigFile {
    /// The error says why there is nothing to edit.
    pub fn open(given: &Path) -> Result<Self, String> {
        let read = || {
            let real = fs::canonicalize(given)?;
            let metadata = fs::metadata(&real)?;
            if !metadata.is_file() {
                return Err(io::Error::other("it is not a regular file"));
            }
            let bytes = fs::read(&real)?;
            Ok(Self { text: text::read_all(&bytes[..], MAX_CONFIG_MIB)?, real, metadata, bytes })
        };
        read().map_err(|error| format!("cannot read {}: {error}", given.display()))
    }

    pub fn version(&self) -> String {
        version_of(&self.text)
    }

    /// Whether any user can read it.
    pub fn is_public(&self) -> bool {
        self.metadata.mode() & 0o004 != 0
            && fs::metadata(self.folder()).is_ok_and(|folder| folder.mode() & 0o001 != 0)
    }

    fn folder(&self) -> &Path {
        self.real.parent().unwrap_or(Path::new("/"))
    }

    /// The error says why it is not.
    pub fn writable(&self) -> Result<(), String> {
        let file = self.real.display();
        let user = geteuid();
        if self.metadata.permissions().readonly() {
            return Err(format!("{file} is write-protected"));
        }
        for path in [&self.real, self.folder()] {
            access(path, AccessFlags::W_OK).map_err(|error| {
                format!("the daemon may not write to {}: {}", path.display(), error.desc())
            })?;
        }
        if !user.is_root() && user.as_raw() != self.metadata.uid() {
            return Err(format!("{file} belongs to another user, and a save could not keep that owner"));
        }
        let groups = getgroups().unwrap_or_default().into_iter().chain([getegid()]);
        if !user.is_root() && !groups.map(u32::from).any(|group| group == self.metadata.gid()) {
            return Err(format!(
                "the daemon is not in the group of {file}, and a save could not keep that group"
            ));
        }
        if self.text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(format!("{file} has bytes that are not UTF-8, which a save would lose"));
        }
        Ok(())
    }

    /// Keeps the old version as `NAME.previous`, and replaces the file. This blocks.
    pub fn save(&self, text: &str) -> Result<(), SaveError> {
        let stage = |path: &Path, bytes: &[u8]| {
            Staged::new(path, bytes, Some(&self.metadata), self.metadata.permissions())
        };
        let new = stage(&self.real, &self.encode(text))?;
        let previous = stage(&self.real.with_added_extension("previous"), &self.bytes)?;
        // Validation can take seconds, with large local lists.
        if fs::read(&self.real)? != self.bytes {
            return Err(SaveError::Stale);
        }
        previous.commit()?;
        Ok(new.commit()?)
    }

    /// With the encoding, byte order mark and line ending that the file has.
    fn encode(&self, text: &str) -> Vec<u8> {
        let marked = Encoding::for_bom(&self.bytes).is_some();
        let ending = if self.bytes.contains(&b'\r') { "\r\n" } else { "\n" };
        let text = format!("{}{}", if marked { "\u{feff}" } else { "" }, text.replace('\n', ending));
        match text::encoding_of(&self.bytes) {
            found if found == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            found if found == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.into(),
        }
    }
}
