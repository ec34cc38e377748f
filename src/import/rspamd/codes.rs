//! rspamd's return codes (addresses, CIDR ranges, Lua patterns, globs and regular expressions) as our patterns.

use regex_lite::Regex;

use crate::policy::codes::Code;

/// `matcher` is the rule's `returncodes_matcher`, if it has one. `None` if no pattern says the same.
pub fn convert(text: &str, matcher: Option<&str>) -> Option<Code> {
    if !text.contains('[')
        && let Ok(code) = text.parse()
    {
        return Some(code);
    }
    let expression = match matcher {
        Some("glob") => text.replace('.', r"\.").replace('*', ".*").replace('?', r"\d"),
        Some("regexp") => text
            .strip_prefix('/')
            .and_then(|rest| rest.rsplit_once('/'))
            .map_or(text, |(inner, _)| inner)
            .into(),
        _ => from_lua(text)?,
    };
    let mut fields = fields(expression.trim_start_matches('^').trim_end_matches('$'));
    // A wildcard at the end runs on over the remaining dots.
    if fields.last().is_some_and(|last| last.ends_with(".*") || last.ends_with(".+")) && fields.len() < 4 {
        fields.resize(4, ".*".into());
    }
    let fields: Vec<_> = fields.iter().take(5).map(|field| octets(field)).collect::<Option<_>>()?;
    fields.join(".").parse().ok()
}

fn from_lua(pattern: &str) -> Option<String> {
    let mut expression = String::new();
    let mut chars = pattern.chars();
    let mut in_set = false;
    while let Some(c) = chars.next() {
        in_set = c == '[' || (in_set && c != ']');
        match c {
            '%' => match chars.next()? {
                'd' | 'w' | 'x' => expression += r"\d",
                '.' => expression += r"\.",
                _ => return None,
            },
            '-' if !in_set => expression.push('*'),
            '|' | '{' | '\\' => return None,
            _ => expression.push(c),
        }
    }
    Some(expression)
}

/// Splits at the dots between octets: escaped ones, and bare ones with no quantifier.
fn fields(expression: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut chars = expression.chars().peekable();
    while let Some(c) = chars.next() {
        let separates = match c {
            '\\' => chars.next_if_eq(&'.').is_some(),
            '.' => !field.is_empty() && !matches!(chars.peek(), Some('*' | '+' | '?') | None),
            _ => false,
        };
        if separates { fields.push(std::mem::take(&mut field)) } else { field.push(c) }
    }
    fields.push(field);
    fields
}

/// The values from 0 to 255 that `field` matches, as `7` or `[1;4..9]`.
fn octets(field: &str) -> Option<String> {
    let expression = Regex::new(&format!("^(?:{field})$")).ok()?;
    let matching: Vec<u16> =
        (0..=255).filter(|octet: &u16| expression.is_match(&octet.to_string())).collect();
    let run = |run: &[u16]| {
        if let [first, .., last] = run { format!("{first}..{last}") } else { run[0].to_string() }
    };
    match matching[..] {
        [] => None,
        [one] => Some(one.to_string()),
        _ => Some(format!(
            "[{}]",
            matching.chunk_by(|a, b| a + 1 == *b).map(run).collect::<Vec<_>>().join(";")
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_become_sets_of_octets() {
        for (text, matcher, code) in [
            ("127.0.0.2", None, Some("127.0.0.2")),
            ("127.0.0.0/30", Some("radix"), Some("127.0.0.0/30")),
            ("127.0.%d+.3", None, Some("127.0.[0..255].3")),
            ("127%.0%.0%.[2-47]", None, Some("127.0.0.[2..4;7]")),
            ("127.0.0.[10]", None, Some("127.0.0.[0..1]")),
            ("127.0.0.1%d", None, Some("127.0.0.[10..19]")),
            ("127%.0%..*", None, Some("127.0.[0..255].[0..255]")),
            ("127.0.*.2?", Some("glob"), Some("127.0.[0..255].[20..29]")),
            (r"/^127\.0\.0\.(2|1[01])$/", Some("regexp"), Some("127.0.0.[2;10..11]")),
            (r"127\.0\.(0\.2|1\.3)", Some("regexp"), None),
            ("127.0.0", None, None),
        ] {
            assert_eq!(convert(text, matcher).map(|code| code.to_string()).as_deref(), code, "{text}");
        }
    }
}
