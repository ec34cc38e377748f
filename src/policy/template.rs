//! Reply texts with `$name` variables. Values are put in once and never expanded again.

use std::{str::FromStr, sync::Arc};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    ClientAddress,
    ClientName,
    HeloName,
    Sender,
    Recipient,
    Score,
    RblDomain,
    RblWhat,
    RblAnswer,
    RblReason,
}

impl Variable {
    pub const NAMES: [(&str, Self); 10] = [
        ("client_address", Self::ClientAddress),
        ("client_name", Self::ClientName),
        ("helo_name", Self::HeloName),
        ("sender", Self::Sender),
        ("recipient", Self::Recipient),
        ("score", Self::Score),
        ("rbl_domain", Self::RblDomain),
        ("rbl_what", Self::RblWhat),
        ("rbl_answer", Self::RblAnswer),
        ("rbl_reason", Self::RblReason),
    ];

    fn named(name: &str) -> Result<Self, String> {
        let found = Self::NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|&(_, variable)| variable).ok_or_else(|| {
            let known = Self::NAMES.map(|(name, _)| name).join(", $");
            format!("${name} is not a variable; write $$ for a dollar sign, or use ${known}")
        })
    }
}

#[derive(Debug)]
enum Segment {
    Text(String),
    Variable(Variable),
}

#[derive(Clone, Debug)]
pub struct Template(Arc<[Segment]>);

impl Template {
    /// A template from this program's own source.
    pub fn built_in(text: &'static str) -> Self {
        text.parse().expect("built-in templates are valid")
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.0.iter().any(|part| matches!(part, Segment::Variable(used) if *used == variable))
    }

    /// A list may give no reason. The punctuation that would have set the reason off is then left out too.
    pub fn render(&self, value: impl Fn(Variable) -> String) -> String {
        let mut text = String::new();
        let mut follows_empty_reason = false;
        for part in self.0.iter() {
            match part {
                Segment::Text(literal) if follows_empty_reason => text = close_gap(&text, literal),
                Segment::Text(literal) => text += literal,
                Segment::Variable(variable) => text += &value(*variable),
            }
            follows_empty_reason = matches!(part, Segment::Variable(Variable::RblReason))
                && value(Variable::RblReason).trim().is_empty();
        }
        text
    }
}

/// Joins the texts that stand before and after a missing value.
fn close_gap(mut before: &str, mut after: &str) -> String {
    const SEPARATORS: [char; 5] = [' ', ';', ':', ',', '-'];
    for (open, close) in [('(', ')'), ('[', ']'), ('<', '>'), ('"', '"')] {
        if let (Some(start), Some(end)) = (before.trim_end().strip_suffix(open), after.strip_prefix(close)) {
            (before, after) = (start, end);
        }
    }
    let before = before.trim_end_matches(SEPARATORS);
    if before.is_empty() {
        after = after.trim_start_matches(SEPARATORS).trim_start_matches(['.', ' ']);
    } else if before.ends_with('.') {
        after = after.trim_start_matches(['.', ';', ',']);
    }
    format!("{before}{after}")
}

impl FromStr for Template {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let one_line = text.trim().lines().map(str::trim).collect::<Vec<_>>().join(" ");
        let mut parts = Vec::new();
        let mut rest = one_line.as_str();
        while let Some((literal, after)) = rest.split_once('$') {
            parts.push(Segment::Text(literal.into()));
            if let Some(after) = after.strip_prefix('$') {
                parts.push(Segment::Text("$".into()));
                rest = after;
                continue;
            }
            let name;
            (name, rest) = match after.strip_prefix('{') {
                Some(braced) => braced.split_once('}').ok_or("close \"${\" with \"}\"")?,
                None => after
                    .split_at(after.bytes().take_while(|&b| b.is_ascii_alphanumeric() || b == b'_').count()),
            };
            parts.push(Segment::Variable(Variable::named(name)?));
        }
        parts.push(Segment::Text(rest.into()));
        Ok(Self(parts.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_not_expanded_again() {
        let template: Template = "$$5 ${score}x\n  $sender.".parse().unwrap();
        assert_eq!(template.render(|_| "$score".into()), "$5 $scorex $score.");
        assert!(template.uses(Variable::Sender) && !template.uses(Variable::RblReason));
    }

    #[test]
    fn an_empty_reason_leaves_a_clean_sentence() {
        for (text, clean) in [
            ("blocked; $rbl_reason", "blocked"),
            ("blocked: $rbl_reason.", "blocked."),
            ("blocked; $rbl_reason; call us", "blocked; call us"),
            ("blocked ($rbl_reason). Call us", "blocked. Call us"),
            ("Blocked. $rbl_reason. Call us", "Blocked. Call us"),
            ("$rbl_reason - call us", "call us"),
        ] {
            assert_eq!(text.parse::<Template>().unwrap().render(|_| " ".into()), clean);
        }
    }

    #[test]
    fn unknown_variables_are_rejected() {
        for text in ["$scorex", "${score", "5$", "${rbl_reason?; $rbl_reason}"] {
            assert!(text.parse::<Template>().is_err(), "{text}");
        }
    }
}
