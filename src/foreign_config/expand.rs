//! `$name`, `${name?text}`, `${name:text}`, `${name?{a}:{b}}` and `${{x} == {y} ? {a} : {b}}`.

use std::{cmp::Ordering, collections::BTreeSet};

use super::files::MAX_DEPTH;

/// The bytes that one value may take to expand, counting each time that a text is read.
const MAX_WORK: usize = 8 << 20;
const MALFORMED: &str = "a ${...} expression is malformed";

/// The text, and the names in it that are not set.
pub fn expand(
    text: &str,
    lookup: &dyn Fn(&str) -> Option<String>,
) -> Result<(String, BTreeSet<String>), String> {
    let mut expander = Expander { lookup, work: 0, unset: BTreeSet::new() };
    Ok((expander.text(text, 0)?, expander.unset))
}

struct Expander<'a> {
    lookup: &'a dyn Fn(&str) -> Option<String>,
    work: usize,
    unset: BTreeSet<String>,
}

/// What is inside the bracket that `text` starts with, and what follows its partner.
fn enclosed(text: &str) -> Option<(&str, &str)> {
    let (open, close) = [('{', '}'), ('(', ')')].into_iter().find(|&(open, _)| text.starts_with(open))?;
    let mut depth = 0;
    let end = text.find(|c| {
        depth += i64::from(c == open) - i64::from(c == close);
        depth == 0
    })?;
    Some((&text[1..end], &text[end + 1..]))
}

fn braced(text: &str) -> Option<(&str, &str)> {
    Some(text.trim_start())
        .filter(|text| text.starts_with('{'))
        .and_then(enclosed)
        .map(|(inner, rest)| (inner, rest.trim_start()))
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len()))
}

impl Expander<'_> {
    fn text(&mut self, mut text: &str, depth: usize) -> Result<String, String> {
        self.work += text.len() + 1;
        if depth > MAX_DEPTH || self.work > MAX_WORK {
            return Err("it expands without end; does a parameter refer to itself?".into());
        }
        let mut result = String::new();
        while let Some((before, after)) = text.split_once('$') {
            result += before;
            let expression;
            (expression, text) = match after.chars().next() {
                Some('$') => {
                    (result, text) = (result + "$", &after[1..]);
                    continue;
                }
                Some('{' | '(') => enclosed(after).ok_or("a \"${\" or \"$(\" is not closed")?,
                _ => split_name(after),
            };
            result += &self.expression(expression.trim_start(), depth + 1)?;
        }
        Ok(result + text)
    }

    fn expression(&mut self, expression: &str, depth: usize) -> Result<String, String> {
        let (holds, branches) = match (braced(expression), split_name(expression)) {
            (Some((left, rest)), _) => self.comparison(left, rest, depth)?,
            (None, ("", _)) => return Err("a \"$\" has no name after it; write $$ for a dollar sign".into()),
            (None, (name, rest)) if rest.trim().is_empty() => {
                let value = (self.lookup)(name);
                self.unset.extend(value.is_none().then(|| name.to_string()));
                return self.text(&value.unwrap_or_default(), depth);
            }
            (None, (name, rest)) => {
                ((self.lookup)(name).is_some_and(|value| !value.is_empty()), rest.trim_start())
            }
        };
        let (operator, rest) = branches.split_at_checked(1).ok_or(MALFORMED)?;
        let (first, after) = braced(rest).unwrap_or((rest, ""));
        let (then, otherwise) = match (operator, after.strip_prefix(':').and_then(braced)) {
            ("?", Some((second, ""))) => (first, second),
            ("?", None) if after.is_empty() => (first, ""),
            (":", None) if after.is_empty() => ("", first),
            _ => return Err(MALFORMED.into()),
        };
        self.text(if holds { then } else { otherwise }, depth)
    }

    fn comparison<'t>(&mut self, left: &str, rest: &'t str, depth: usize) -> Result<(bool, &'t str), String> {
        let (operator, rest) = rest.split_at(rest.find('{').ok_or(MALFORMED)?);
        let (right, branches) = braced(rest).ok_or(MALFORMED)?;
        let left = self.text(left, depth)?;
        let right = self.text(right, depth)?;
        let (operator, levels) = operator
            .trim()
            .strip_suffix("level")
            .map_or((operator.trim(), false), |operator| (operator, true));
        let numbers = |text: &str| {
            text.split(|c| c == '.' && levels)
                .map(|part| part.parse::<u64>().ok())
                .collect::<Option<Vec<_>>>()
        };
        let order = numbers(&left)
            .zip(numbers(&right))
            .map_or_else(|| left.cmp(&right), |(left, right)| left.cmp(&right));
        let holds: fn(Ordering) -> bool = match operator {
            "==" => Ordering::is_eq,
            "!=" => Ordering::is_ne,
            "<" => Ordering::is_lt,
            "<=" => Ordering::is_le,
            ">" => Ordering::is_gt,
            ">=" => Ordering::is_ge,
            _ => return Err(MALFORMED.into()),
        };
        Ok((holds(order), branches))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lookup(name: &str) -> Option<String> {
        let defined = [("a", "x$b"), ("b", "y"), ("empty", ""), ("circle", "$circle"), ("ten", "10")];
        let bomb = name
            .strip_prefix("bomb")
            .and_then(|level| level.parse::<u8>().ok())
            .map(|level| format!("$bomb{} ", level + 1).repeat(if level < 20 { 9 } else { 0 }));
        defined.iter().find(|(known, _)| *known == name).map(|(_, value)| value.to_string()).or(bomb)
    }

    #[test]
    fn every_form_expands() {
        for (text, result) in [
            ("$a ${a} $(b) $$a $none.", "xy xy y $a ."),
            ("${a?yes}${a:no}${empty?yes}${none:no}", "yesno"),
            ("${empty?{1}:{${b}}} ${a ? {1} : {2}}", "y 1"),
            (
                "${{$ten} > {9} ? {n} : {t}}${{$b} == {y} ? {=}}${{3.10} >level {3.6} ? {new} : {old}}",
                "n=new",
            ),
        ] {
            assert_eq!(expand(text, &lookup).unwrap().0, result);
        }
    }

    #[test]
    fn what_is_malformed_or_endless_is_rejected() {
        for text in ["${a", "$ x", "${a!b}", "${{1} ~ {2} ? {x}}", "${a?{x}y}", "$circle", "$bomb0"] {
            assert!(expand(text, &lookup).is_err(), "{text}");
        }
    }
}
