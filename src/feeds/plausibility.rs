//! Whether a download may take the place of the last good copy: it must be whole, and it must be the list.

use ipnet::Ipv4Net;

use super::http::Body;
use crate::config::{feed::unpack, reader::text};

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
    /// An entry covers a quarter of all IPv4 addresses, or more.
    has_huge_network: bool,
}

impl LineCounts {
    /// A text that cannot be read is counted as far as it goes; loading it reports the error.
    fn of(bytes: &[u8]) -> Self {
        let mut counts = Self::default();
        if let Ok(input) = unpack::bounded(bytes) {
            let _ = text::for_each_line(input, |line| {
                counts.add(line);
                Ok(())
            });
        }
        counts
    }

    fn add(&mut self, line: &str) {
        let Some(word) = line.split_whitespace().next() else { return };
        if word.starts_with(['#', ';', '$']) {
            return;
        }
        self.starts_with_markup |= self.entries + self.others == 0 && word.starts_with('<');
        let is_address_or_name =
            word.trim_end_matches(['.', ':']).contains(['.', ':']) && !word.contains('<');
        let is_hash = word.len() >= 8 && word.contains(|c: char| c.is_ascii_digit());
        if is_address_or_name || is_hash {
            self.entries += 1;
            let words =
                line.split_whitespace().skip(1).take_while(|word| word.starts_with(char::is_alphabetic));
            self.sentences += usize::from(words.count() >= 3);
            self.has_huge_network |= word.parse::<Ipv4Net>().is_ok_and(|network| network.prefix_len() <= 2);
        } else {
            self.others += 1;
        }
    }

    fn is_mostly_entries(&self) -> bool {
        self.entries > self.others
    }
}

/// `good_copy` is empty if there is none. The error says what is wrong with the download.
pub fn check(download: &Body, good_copy: &[u8]) -> Result<(), String> {
    const NO_LENGTH: &str = "the download may be cut short: the server gave no length, and";
    if download.bytes == good_copy {
        return Ok(());
    }
    let new = LineCounts::of(&download.bytes);
    let old = LineCounts::of(good_copy);
    if new.starts_with_markup {
        return Err(
            "it seems to be an HTML page, such as an error page; use the address of the raw file".into()
        );
    }
    if old.entries > 0 && new.has_huge_network && !old.has_huge_network {
        return Err("it has gained an entry that covers a quarter of all addresses, or more".into());
    }
    let has_become_prose = old.sentences == 0 && new.sentences == new.entries;
    if old.is_mostly_entries() && new.entries < old.entries && (has_become_prose || !new.is_mostly_entries())
    {
        return Err("it does not look like the list, and may be an error message".into());
    }
    if download.is_certainly_whole {
        return Ok(());
    }
    // The zero is that of UTF-16.
    if !matches!(download.bytes[..], [.., b'\n' | b'\r'] | [.., b'\n', 0]) {
        return Err(format!("{NO_LENGTH} the last line has no newline"));
    }
    if new.entries < old.entries {
        return Err(format!("{NO_LENGTH} it has {} entries in place of {}", new.entries, old.entries));
    }
    Ok(())
}
