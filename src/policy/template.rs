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
            format!("${name} is no variable; write $$ for a dollar sign, or use ${known}")
        })
    }
}

#[derive(Debug)]
enum Part {
    Text(String),
    Variable(Variable),
}

#[derive(Clone, Debug)]
pub struct Template(Arc<[Part]>);

impl Template {
    /// A template from this program's own source.
    pub fn built_in(text: &'static str) -> Self {
        text.parse().expect("built-in templates are valid")
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Variable(used) if *used == variable))
    }

    pub fn render(&self, value: impl Fn(Variable) -> String) -> String {
        self.0.iter().fold(String::new(), |text, part| match part {
            Part::Text(literal) => text + literal,
            Part::Variable(variable) => text + &value(*variable),
        })
    }
}

impl FromStr for Template {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let one_line = text.trim().lines().map(str::trim).collect::<Vec<_>>().join(" ");
        let (mut parts, mut rest) = (Vec::new(), one_line.as_str());
        while let Some((literal, after)) = rest.split_once('$') {
            parts.push(Part::Text(literal.into()));
            if let Some(after) = after.strip_prefix('$') {
                parts.push(Part::Text("$".into()));
                rest = after;
                continue;
            }
            let name;
            (name, rest) = match after.strip_prefix('{') {
                Some(braced) => braced.split_once('}').ok_or("close \"${\" with \"}\"")?,
                None => after
                    .split_at(after.bytes().take_while(|&b| b.is_ascii_alphanumeric() || b == b'_').count()),
            };
            parts.push(Part::Variable(Variable::named(name)?));
        }
        parts.push(Part::Text(rest.into()));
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
    fn unknown_variables_are_refused() {
        for text in ["$scorex", "${score", "5$", "${rbl_reason?; $rbl_reason}"] {
            assert!(text.parse::<Template>().is_err(), "{text}");
        }
    }
}
