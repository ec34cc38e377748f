//! Whether a download may take the place of the last good copy: it must be whole, and it must be the list.

use super::http::Body;
use crate::config::{
    feed::{is_comment_or_setting, unpack},
    reader::text::{self, LineError},
};

/// What a text consists of, whichever format it is in.
#[derive(Default)]
struct LineCounts {
    /// Lines that start with something like an address, a name or a hash.
    entries: usize,
    /// Other lines that are neither blank nor comments.
    others: usize,
    /// Entries that go on as a sentence, such as `192.0.2.1 is not allowed`.
    sentences: usize,
    starts_with_markup: bool,
    comments: usize,
}

impl LineCounts {
    fn of(bytes: &[u8]) -> Result<Self, LineError> {
        let mut counts = Self::default();
        text::for_each_line(unpack::bounded(bytes)?, |line| {
            counts.add(line);
            Ok(())
        })?;
        Ok(counts)
    }

    fn add(&mut self, line: &str) {
        let Some(word) = line.split_whitespace().next() else { return };
        if is_comment_or_setting(word) {
            self.comments += 1;
            return;
        }
        self.starts_with_markup |= !self.has_data() && word.starts_with('<');
        let is_address_or_name =
            word.trim_end_matches(['.', ':']).contains(['.', ':']) && !word.contains('<');
        let is_hash = word.len() >= 8 && word.contains(|c: char| c.is_ascii_digit());
        if is_address_or_name || is_hash {
            self.entries += 1;
            let words =
                line.split_whitespace().skip(1).take_while(|word| word.starts_with(char::is_alphabetic));
            self.sentences += usize::from(words.count() >= 3);
        } else {
            self.others += 1;
        }
    }

    fn has_data(&self) -> bool {
        self.entries + self.others > 0
    }

    fn is_mostly_entries(&self) -> bool {
        self.entries > self.others
    }
}

/// What a plausible download does to the list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DownloadKind {
    Ordinary,
    /// Only comments are left. A publisher's error can look the same, so one download is not enough.
    RemovesLastEntry,
}

/// `good_copy` is empty if there is none. The error says what is wrong with the download.
pub fn check(download: &Body, good_copy: &[u8]) -> Result<DownloadKind, LineError> {
    if !good_copy.is_empty() && download.bytes == good_copy {
        return Ok(DownloadKind::Ordinary);
    }
    // Loading a text that cannot be read fails too, and says what the text seems to be.
    let Ok(new) = LineCounts::of(&download.bytes) else { return Ok(DownloadKind::Ordinary) };
    let old = LineCounts::of(good_copy).unwrap_or_default();
    check_content(&new, &old).map_err(LineError::whole)?;
    if !download.is_certainly_whole {
        check_end(&download.bytes, &new, &old).map_err(LineError::whole)?;
    }
    Ok(if old.has_data() && !new.has_data() {
        DownloadKind::RemovesLastEntry
    } else {
        DownloadKind::Ordinary
    })
}

fn check_content(new: &LineCounts, old: &LineCounts) -> Result<(), &'static str> {
    if new.starts_with_markup {
        return Err("it seems to be an HTML page, such as an error page; use the address of the raw file");
    }
    if !new.has_data() {
        let is_blank = new.comments == 0;
        return if is_blank {
            Err("it is empty, as after a failed export; an empty list needs a comment line")
        } else {
            Ok(())
        };
    }
    let has_become_prose = old.sentences == 0 && new.sentences == new.entries;
    if old.is_mostly_entries() && new.entries < old.entries && (has_become_prose || !new.is_mostly_entries())
    {
        return Err("it does not look like the list, and may be an error message");
    }
    Ok(())
}

fn check_end(bytes: &[u8], new: &LineCounts, old: &LineCounts) -> Result<(), String> {
    const NO_LENGTH: &str = "the download may be cut short: the server gave no length, and";
    // The zero is that of UTF-16.
    if !matches!(bytes, [.., b'\n' | b'\r'] | [.., b'\n', 0]) {
        return Err(format!("{NO_LENGTH} the last line has no newline"));
    }
    if new.entries < old.entries {
        return Err(format!("{NO_LENGTH} it has {} entries in place of {}", new.entries, old.entries));
    }
    Ok(())
}
