//! The `[feeds]` table.

use std::{
    env,
    path::{Path, PathBuf},
};

use crate::config::reader::Table;

/// The unit's `StateDirectory`.
const SYSTEM_FOLDER: &str = "/var/lib/dnsbl-milter";

/// Where downloads are kept. A command that reads the system's configuration shares the service's copies.
pub fn read(mut table: Table<'_>, is_system_file: bool) -> Option<PathBuf> {
    if let Some(item) = table.get("directory") {
        return item.text().filter(|path| !path.is_empty()).map(|path| item.resolve(path));
    }
    let of_service = env::var_os("STATE_DIRECTORY").and_then(|paths| env::split_paths(&paths).next());
    let of_system = || (is_system_file && Path::new(SYSTEM_FOLDER).is_dir()).then(|| SYSTEM_FOLDER.into());
    of_service.filter(|path| path.is_absolute()).or_else(of_system)
}
