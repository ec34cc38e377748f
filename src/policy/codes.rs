//! Patterns for a list's answers: an address, a CIDR range, or Postfix's `127.0.[0..255].[2;4..7]`.

use std::{fmt, net::Ipv4Addr, ops::RangeInclusive, str::FromStr};

use ipnet::Ipv4Net;

/// A set of values for one octet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Octets([u64; 4]);

impl Octets {
    fn with(mut self, range: RangeInclusive<u8>) -> Self {
        range.for_each(|octet| self.0[usize::from(octet / 64)] |= 1 << (octet % 64));
        self
    }

    fn contains(&self, octet: u8) -> bool {
        self.0[usize::from(octet / 64)] >> (octet % 64) & 1 == 1
    }
}

/// A set of answers, which displays as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Code {
    octets: [Octets; 4],
    text: String,
}

impl Code {
    /// 127.255.255.0/24, with which any list may refuse a query.
    pub fn common_refusals() -> Self {
        Self::range([127, 255, 255, 0], [127, 255, 255, 255], "127.255.255.0/24")
    }

    fn range(first: [u8; 4], last: [u8; 4], text: &str) -> Self {
        let octets = std::array::from_fn(|i| Octets::default().with(first[i]..=last[i]));
        Self { octets, text: text.into() }
    }

    /// Whether both stand for the same answers, however they are written.
    pub fn is_same(&self, other: &Self) -> bool {
        self.octets == other.octets
    }

    pub fn is_within(&self, other: &Self) -> bool {
        self.octets.iter().zip(other.octets).all(|(a, b)| a.0.iter().zip(b.0).all(|(a, b)| a & !b == 0))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.octets.iter().zip(other.octets).all(|(a, b)| a.0.iter().zip(b.0).any(|(a, b)| a & b != 0))
    }

    pub fn matches(&self, answer: Ipv4Addr) -> bool {
        self.octets.iter().zip(answer.octets()).all(|(set, octet)| set.contains(octet))
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl FromStr for Code {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains('/') {
            let net: Ipv4Net = text.parse().map_err(|_| "write a range as 127.0.0.0/24")?;
            return Ok(Self::range(net.network().octets(), net.broadcast().octets(), text));
        }
        // Postfix allows one more pair of brackets around the whole pattern.
        let inner = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let octets = Parser::pattern(text)
            .or_else(|error| inner.and_then(|t| Parser::pattern(t).ok()).ok_or(error))?;
        Ok(Self { octets, text: text.into() })
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Parser<'a> {
    fn pattern(text: &'a str) -> Result<[Octets; 4], String> {
        let mut parser = Self { text, at: 0 };
        let mut octets = [parser.field()?; 4];
        for field in &mut octets[1..] {
            parser.expect(".", "expected \".\" and four fields in all")?;
            *field = parser.field()?;
        }
        if parser.at < text.len() {
            return Err(parser.error("expected the end after four fields"));
        }
        Ok(octets)
    }

    fn field(&mut self) -> Result<Octets, String> {
        let mut set = Octets::default();
        if !self.take("[") {
            return self.number(0).map(|octet| set.with(octet..=octet));
        }
        loop {
            let low = self.number(0)?;
            set = set.with(low..=if self.take("..") { self.number(low)? } else { low });
            if !self.take(";") {
                return self.expect("]", "expected \";\", \"..\" or \"]\"").map(|()| set);
            }
        }
    }

    fn number(&mut self, least: u8) -> Result<u8, String> {
        let token = self.token();
        let octet = token.parse().ok().filter(|&octet| octet >= least);
        let octet = octet.ok_or_else(|| self.error(&format!("expected a number from {least} to 255")))?;
        self.at += token.len();
        Ok(octet)
    }

    /// The digits, or else the one character, that comes next.
    fn token(&self) -> &'a str {
        let rest = &self.text[self.at..];
        match rest.bytes().take_while(u8::is_ascii_digit).count() {
            0 => &rest[..rest.chars().next().map_or(0, char::len_utf8)],
            digits => &rest[..digits],
        }
    }

    fn take(&mut self, token: &str) -> bool {
        let found = self.text[self.at..].starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    fn expect(&mut self, token: &str, problem: &str) -> Result<(), String> {
        if self.take(token) { Ok(()) } else { Err(self.error(problem)) }
    }

    fn error(&self, problem: &str) -> String {
        let token = self.token();
        let (before, rest) = self.text.split_at(self.at);
        if token.is_empty() {
            return format!("{problem} after {before}");
        }
        let hint = if matches!(token, "-" | "*" | ",") { "; write several as [2..11] or [2;4]" } else { "" };
        format!("{problem} at {before}>{token}<{}{hint}", &rest[token.len()..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matching(pattern: &str, answers: &str) -> Vec<bool> {
        let code: Code = pattern.parse().unwrap();
        answers.split(' ').map(|answer| code.matches(answer.parse().unwrap())).collect()
    }

    #[test]
    fn postfix_patterns_match() {
        for pattern in ["1.2.3.4", "1.2.[3].4", "1.2.3.[4]", "01.2.3.004", "[1.2.3.4]"] {
            assert_eq!(matching(pattern, "1.2.3.4 1.2.3.5"), [true, false], "{pattern}");
        }
        assert_eq!(matching("1.2.[1..127;128..255].5", "1.2.0.5 1.2.255.5"), [false, true]);
        let answers = "1.2.3.5 1.2.11.5 1.2.2.5 1.2.12.5 1.2.11.6 1.2.4.5";
        assert_eq!(matching("1.2.[3..11].5", answers), [true, true, false, false, false, true]);
        assert_eq!(matching("1.2.[3;5;7;9;11].5", answers), [true, true, false, false, false, false]);
        for pattern in ["[1;2].3.4.5", "[[1;2].3.4.5]", "[1;2].3.4.[5]"] {
            assert_eq!(matching(pattern, "1.3.4.5 2.3.4.5 3.3.4.5"), [true, true, false]);
        }
    }

    #[test]
    fn a_range_ignores_host_bits() {
        assert_eq!(matching("127.0.0.1/24", "127.0.0.0 127.0.0.255 127.0.1.0"), [true, true, false]);
        assert_eq!(matching("127.0.5.0/23", "127.0.4.1 127.0.5.255 127.0.6.0"), [true, true, false]);
    }

    #[test]
    fn bad_patterns_are_rejected() {
        let bad = "1.2.300.4 1.2.3000.4 1.2.3. 1.2.3 a 1.2.3;4 1.2.3.4x 1.2.[].4 1.2.[.4 1.2.].4 1.2.[1-255].5 \
                   1.2.[1..127.128..255].5 1.2.3.[4..1] 1.2.3.[4.1] 1.2.3.[4.x] 1.2.3.[x] [[1;2].3.4.5 \
                   1;2].3.4.5 1.2.3.[4,5] 1.2.3.4/33 ::1 1.2.3.é";
        for pattern in bad.split(' ') {
            assert!(pattern.parse::<Code>().is_err(), "{pattern}");
        }
    }

    #[test]
    fn the_error_points_at_the_token() {
        assert!("1.2.300.4".parse::<Code>().unwrap_err().ends_with("1.2.>300<.4"));
    }
}
