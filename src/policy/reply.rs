//! SMTP replies, and the cleaning of foreign text for replies, headers and logs.

use std::{fmt, str::FromStr};

/// RFC 5321, section 4.5.3.1.5, less CR LF.
const MAX_REPLY: usize = 510;

/// Printable ASCII on one line, of at most `limit` bytes.
pub fn printable(text: &str, limit: usize) -> String {
    let clean = |c: char| match c {
        ' '..='~' => c,
        '\t' | '\r' | '\n' => ' ',
        _ => '?',
    };
    text.chars().take(limit).map(clean).collect()
}

/// A reply code with its enhanced status code, such as `554 5.7.1`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplyCode {
    pub basic: String,
    pub enhanced: String,
}

impl ReplyCode {
    pub fn rejection() -> Self {
        Self { basic: "554".into(), enhanced: "5.7.1".into() }
    }

    pub fn deferral() -> Self {
        Self { basic: "451".into(), enhanced: "4.7.1".into() }
    }

    pub fn is_temporary(&self) -> bool {
        self.basic.starts_with('4')
    }
}

impl FromStr for ReplyCode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "write a 4xx or 5xx code and its enhanced code, such as \"554 5.7.1\"";
        let (basic, enhanced) =
            text.trim().split_once(' ').map_or((text.trim(), None), |(b, e)| (b, Some(e.trim())));
        let [b'4' | b'5', b'0'..=b'5', b'0'..=b'9'] = basic.as_bytes() else { return Err(FORM.into()) };
        let class = &basic[..1];
        let enhanced = enhanced.map_or_else(|| format!("{class}.7.1"), String::from);
        let is_number = |field: &str| field.parse::<u16>().is_ok_and(|n| n < 1000 && n.to_string() == field);
        let fields: Vec<_> = enhanced.split('.').collect();
        if fields.len() != 3 || !fields.iter().all(|field| is_number(field)) {
            return Err(FORM.into());
        }
        if fields[0] != class {
            // Postfix takes such a reply for a failure of the milter.
            return Err(format!("both codes must start with the same digit, as in \"{basic} {class}.7.1\""));
        }
        Ok(Self { basic: basic.into(), enhanced })
    }
}

/// One printable line that fits SMTP's limit, also once its `%` signs are doubled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub code: ReplyCode,
    text: String,
}

impl Reply {
    pub fn new(code: ReplyCode, text: &str) -> Self {
        let mut length = code.basic.len() + code.enhanced.len() + 2;
        let fits = |c: &char| {
            // A percent sign is sent twice.
            length += if *c == '%' { 2 } else { 1 };
            length <= MAX_REPLY
        };
        let text: String = printable(text.trim(), MAX_REPLY).chars().take_while(fits).collect();
        let text = if text.trim().is_empty() { "Service unavailable" } else { text.trim() };
        Self { code, text: text.into() }
    }

    /// The text as the MTA wants it: both Postfix and Sendmail read it as a format string.
    pub fn milter_text(&self) -> String {
        self.text.replace('%', "%%")
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.code.basic, self.code.enhanced, self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_one_short_printable_line() {
        let reply = Reply::new(ReplyCode::rejection(), "a\r\n250 ok\0é 5%");
        assert_eq!(reply.milter_text(), "a  250 ok?? 5%%");
        assert_eq!(Reply::new(ReplyCode::rejection(), &"x".repeat(900)).to_string().len(), 510);
        let percent = Reply::new(ReplyCode::rejection(), &format!("x{}", "%".repeat(900)));
        assert_eq!(percent.milter_text(), format!("x{}", "%%".repeat(249)));
    }

    #[test]
    fn codes_are_checked() {
        assert_eq!("450".parse::<ReplyCode>().unwrap().enhanced, "4.7.1");
        for text in ["250 2.0.0", "554 4.7.1", "554 5.7", "554 5.07.1", "5x4", "554 5.7.1 no", ""] {
            assert!(text.parse::<ReplyCode>().is_err(), "{text}");
        }
    }
}
