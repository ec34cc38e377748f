//! Replaces a file in one step, so that a kill or a power cut leaves the old content or the new.

use std::{
    fs::{self, File, Metadata, Permissions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use nix::unistd::geteuid;
use tempfile::NamedTempFile;

/// New content that is on the disk beside its place. It is removed unless it is committed.
pub struct Staged {
    file: NamedTempFile,
    path: PathBuf,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("/"))
}

impl Staged {
    /// The file gets the owner and group of `owner`, if that is given.
    pub fn new(
        path: &Path,
        bytes: &[u8],
        owner: Option<&Metadata>,
        permissions: Permissions,
    ) -> io::Result<Self> {
        let name = path.file_name().unwrap_or_default();
        let mut file = tempfile::Builder::new().prefix(name).suffix(".new").tempfile_in(folder_of(path))?;
        let made = file.as_file().metadata()?;
        if let Some(owner) = owner
            && (made.uid(), made.gid()) != (owner.uid(), owner.gid())
        {
            fchown(&file, Some(owner.uid()), Some(owner.gid()))
                .map_err(|error| io::Error::other(format!("cannot keep its owner and group: {error}")))?;
        }
        file.as_file().set_permissions(permissions)?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        Ok(Self { file, path: path.into() })
    }

    pub fn commit(self) -> io::Result<()> {
        self.file.persist(&self.path)?;
        // The change is made; not every file system can sync a folder.
        let _ = File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// Writes a file in the state folder, which only the daemon's user can read.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    fs::create_dir_all(folder_of(path))?;
    // `sudo dnsbl-milter check` must leave files that the daemon can read.
    let folder = fs::metadata(folder_of(path))?;
    let owner = (geteuid().is_root() && folder.uid() != 0).then_some(&folder);
    Staged::new(path, bytes, owner, Permissions::from_mode(0o600))?.commit()
}
