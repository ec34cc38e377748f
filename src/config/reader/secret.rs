//! A file that holds one secret.

use super::{Item, text};

/// The one line of a file that holds a secret, such as a key or a token.
pub fn read_secret(item: Item<'_>, name: &str, what: &str) -> Result<String, String> {
    let path = item.resolve(name);
    let text = text::read_file(&path, 1).map_err(|error| {
        if item.hides_value() {
            return format!("cannot read the {what} file: {error}; if this is the key itself, write key in place of key_file");
        }
        format!(
            "cannot read the {what} file {}: {error}; check its path, and that this user may read it",
            path.display()
        )
    })?;
    let lines: Vec<_> =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    match lines[..] {
        [secret] => Ok(secret.into()),
        [] => Err(format!("the {what} file is empty; put the {what} in it")),
        _ => Err(format!("the {what} file has several lines; leave only the {what}")),
    }
}
