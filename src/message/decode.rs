//! Undoes transfer encodings and line folding. Damaged input is decoded as far as it goes, as mail programs do.

/// Bytes outside the alphabet are skipped (RFC 2045, section 6.8), and padding may come in the middle.
pub fn base64(encoded: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(encoded.len() / 4 * 3);
    let mut bits = 0_u32;
    let mut bit_count = 0;
    let mut has_footer = false;
    for line in encoded.split(|&byte| byte == b'\n') {
        // A mailing list's footer decodes to noise, which must not lengthen the last word of the text.
        if !has_footer && !decoded.is_empty() && is_footer(line.trim_ascii()) {
            has_footer = true;
            decoded.push(b'\n');
        }
        for &byte in line {
            if byte == b'=' {
                bit_count = 0;
            }
            let Some(value) = base64_value(byte) else { continue };
            bits = bits << 6 | u32::from(value);
            bit_count += 6;
            if bit_count >= 8 {
                bit_count -= 8;
                decoded.push((bits >> bit_count) as u8);
            }
        }
    }
    decoded
}

fn base64_value(byte: u8) -> Option<u8> {
    match byte {
        b'A'..=b'Z' => Some(byte - b'A'),
        b'a'..=b'z' => Some(byte - b'a' + 26),
        b'0'..=b'9' => Some(byte - b'0' + 52),
        b'+' => Some(62),
        b'/' => Some(63),
        _ => None,
    }
}

/// More than a stray byte or two is outside the alphabet.
fn is_footer(line: &[u8]) -> bool {
    let strays = line.iter().filter(|&&byte| !b"=\r".contains(&byte) && base64_value(byte).is_none()).count();
    strays >= 2 && strays * 10 > line.len()
}

/// An `=` that starts neither an escape nor a soft line break stays as it is.
pub fn quoted_printable(encoded: &[u8]) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(encoded.len());
    for line in encoded.split_inclusive(|&byte| byte == b'\n') {
        let mut rest = line.trim_ascii_end().strip_suffix(b"=").unwrap_or(line);
        while let Some(at) = memchr::memchr(b'=', rest) {
            decoded.extend(&rest[..at]);
            let escaped = rest.get(at + 1..at + 3).and_then(hex_byte);
            decoded.push(escaped.unwrap_or(b'='));
            rest = &rest[at + if escaped.is_some() { 3 } else { 1 }..];
        }
        decoded.extend(rest);
    }
    decoded
}

fn hex_byte(digits: &[u8]) -> Option<u8> {
    let value = |digit: u8| char::from(digit).to_digit(16);
    Some((value(digits[0])? * 16 + value(digits[1])?) as u8)
}

/// For `format=flowed; delsp=yes` (RFC 3676), where a line may break inside a word.
pub fn join_flowed_lines(text: &str) -> String {
    let mut joined = String::with_capacity(text.len());
    let mut open_depth = None;
    for line in text.lines() {
        let unquoted = line.trim_start_matches('>');
        let depth = line.len() - unquoted.len();
        let content = unquoted.strip_prefix(' ').unwrap_or(unquoted);
        if open_depth != Some(depth) {
            joined.push('\n');
        }
        let flowing = content.strip_suffix(' ').filter(|&start| start != "--");
        joined += flowing.unwrap_or(content);
        open_depth = flowing.and(Some(depth));
    }
    joined.truncate(joined.trim_end().len());
    joined
}

/// For calendars and address cards (RFC 5545, sections 3.1 and 3.3.11), which fold lines inside words too.
pub fn unfold_calendar(text: &str) -> String {
    let mut unfolded = text.replace("\r\n", "\n").replace("\n ", "").replace("\n\t", "");
    // Their older versions have encoded values.
    if unfolded.contains("QUOTED-PRINTABLE") {
        unfolded = String::from_utf8_lossy(&quoted_printable(unfolded.as_bytes())).into();
    }
    unfolded.replace("\\n", "\n").replace("\\N", "\n").replace("\\,", ",").replace("\\;", ";")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn base64_survives_a_stray_byte_and_a_footer(bytes: Vec<u8>, stray: prop::sample::Index) {
            let mut encoded = data_encoding::BASE64_MIME.encode(&bytes);
            prop_assert_eq!(&base64(encoded.as_bytes()), &bytes);
            encoded.insert(stray.index(encoded.len() + 1), '!');
            let decoded = base64(format!("{encoded}\r\n-- \r\nOur list.").as_bytes());
            prop_assert!(bytes.is_empty() || decoded.starts_with(&[&bytes[..], b"\n"].concat()));
        }
    }
}
