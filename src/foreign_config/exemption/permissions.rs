//! Whether the daemon may read a file. `import` and `doctor` run as root, so they cannot just try.

use std::{
    fs::{self, Metadata},
    os::unix::fs::MetadataExt,
    path::Path,
};

use nix::unistd::{Group, User};

const DAEMON_USER: &str = "dnsbl-milter";
/// The systemd unit hides these from the daemon.
const HIDDEN_FOLDERS: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];
const READ: u32 = 0o4;
const SEARCH: u32 = 0o1;

/// `mta_folder` has the MTA's configuration.
pub fn daemon_may_read(path: &Path, mta_folder: Option<&Path>) -> bool {
    let Ok(path) = path.canonicalize() else { return false };
    let user = User::from_name(DAEMON_USER).ok().flatten();
    let has = |path: &Path, permission: u32| {
        fs::metadata(path).is_ok_and(|file| permissions_of(user.as_ref(), &file) & permission != 0)
    };
    let mut folders = path.ancestors().skip(1);
    let is_reachable = if user.is_some() {
        folders.all(|folder| {
            has(folder, SEARCH) && !HIDDEN_FOLDERS.iter().any(|hidden| folder == Path::new(hidden))
        })
    } else {
        // Without the package the daemon's user is unknown, and is taken to reach the MTA's own folder.
        folders.all(|folder| has(folder, SEARCH) || mta_folder.is_some_and(|own| own.starts_with(folder)))
    };
    is_reachable && has(&path, READ)
}

/// The three bits of the file's mode that apply to `user`, or to anyone.
fn permissions_of(user: Option<&User>, file: &Metadata) -> u32 {
    let is_member = |user: &User| {
        let group = Group::from_gid(file.gid().into()).ok().flatten();
        user.gid.as_raw() == file.gid() || group.is_some_and(|group| group.mem.contains(&user.name))
    };
    let shift = match user {
        Some(user) if user.uid.as_raw() == file.uid() => 6,
        Some(user) if is_member(user) => 3,
        _ => 0,
    };
    (file.mode() >> shift) & 0o7
}
