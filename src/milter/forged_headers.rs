//! The headers of our name that came with a message. The MTA is asked to remove each of them.

use crate::checker::HEADER;

/// No real message has more. Postfix needs seconds to remove some thousands, and then gives up with a panic.
const MOST_COPIES: i32 = 50;
/// Postfix reads all headers again for each removal. So the size of all headers, times the copies, is bounded too.
const MOST_BYTES_REREAD: usize = 10 << 20;

#[derive(Default)]
pub struct ForgedHeaders {
    copies: i32,
    header_bytes: usize,
}

impl ForgedHeaders {
    /// Takes note of any header.
    pub fn add(&mut self, name: &[u8], value: &[u8]) {
        let is_ours = name.trim_ascii().eq_ignore_ascii_case(HEADER.as_bytes());
        self.copies = self.copies.saturating_add(is_ours.into());
        self.header_bytes = self.header_bytes.saturating_add(name.len() + value.len() + ": \r\n".len());
    }

    /// Why they cannot be removed without harm to the MTA, if that is so.
    pub fn excess(&self) -> Option<&'static str> {
        let bytes_reread = self.header_bytes.saturating_mul(self.copies.unsigned_abs() as usize);
        (self.copies > MOST_COPIES || bytes_reread > MOST_BYTES_REREAD).then_some("too many X-DNSBL headers")
    }

    /// From the last, because MTAs differ on whether a removal renumbers the rest.
    pub fn indexes(&self) -> impl Iterator<Item = i32> + use<> {
        (1..=self.copies).rev()
    }
}
