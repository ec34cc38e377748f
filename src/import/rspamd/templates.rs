//! The Jinja templates in rspamd's files, filled in as if none of its environment variables were set.

use crate::{config::reader::problems::excerpt, import::plan::Plan, peer::files::File};

/// Every line keeps its number. A variable without a default, or with the key of a zone, becomes `${RSPAMD_NAME}`.
pub fn expand(file: &File, plan: &mut Plan) -> String {
    let mut text = String::new();
    let mut rest = file.text.as_str();
    let mut line = 1;
    // For each open `if`: whether this branch counts, and whether one has.
    let mut branches = Vec::<(bool, bool)>::new();
    loop {
        let (before, tag) = next_tag(rest);
        let is_on = branches.iter().all(|&(is_on, _)| is_on);
        text.extend(before.chars().filter(|&c| is_on || c == '\n'));
        line += before.matches('\n').count();
        let Some(tag) = tag else { return text };
        rest = &rest[before.len() + tag.len()..];
        let inner = tag[2..tag.len() - 2].trim_matches(|c: char| c.is_whitespace() || c == '-');
        let (word, condition) = inner.split_once(char::is_whitespace).unwrap_or((inner, ""));
        let holds = word == "else"
            || condition.starts_with("not ")
            || condition.contains("!=")
            || condition.contains("is not ");
        match (&tag[1..2], word, branches.last_mut()) {
            ("=", ..) if is_on => text += &value(inner, is_key(&text, rest)),
            ("%", "if", _) => {
                branches.push((holds, holds));
                plan.note(
                    &file.at(line),
                    format!("{}: taken to be {holds}, as if no variable were set", excerpt(inner)),
                );
            }
            ("%", "elif" | "elseif" | "else", Some(branch)) => {
                *branch = (holds && !branch.1, holds || branch.1)
            }
            ("%", "endif", _) => drop(branches.pop()),
            ("%", ..) => plan.note(
                &file.at(line),
                format!("the template's {} is not carried over: it has no equal here", excerpt(word)),
            ),
            _ => {}
        }
        text.extend(tag.matches('\n'));
        line += tag.matches('\n').count();
    }
}

/// The text up to the next tag, and that tag with its marks.
fn next_tag(text: &str) -> (&str, Option<&str>) {
    const MAX_TAG: usize = 2000;
    let tag_at = |(at, _)| {
        let rest = &text[at..text.floor_char_boundary(at + MAX_TAG)];
        let mark = ["=}", "%}", "#}"].into_iter().find(|mark| rest[1..].starts_with(&mark[..1]))?;
        Some((&text[..at], Some(&rest[..rest[2..].find(mark)? + 4])))
    };
    text.match_indices('{').find_map(tag_at).unwrap_or((text, None))
}

/// Whether a tag between these stands for labels in front of a zone.
fn is_key(before: &str, after: &str) -> bool {
    let setting = before.rsplit(['\n', ';', '{']).next().unwrap_or_default().trim_start();
    after.starts_with('.') && setting.split([' ', '\t', '=', ':']).next() == Some("rbl")
}

/// `env.NAME | default "text"`, or `default('text')`.
fn value(expression: &str, is_key: bool) -> String {
    let (variable, filters) = expression.split_once('|').unwrap_or((expression, ""));
    let default = filters.split_once("default").and_then(|(_, argument)| {
        let argument = argument.trim_start_matches([' ', '(']);
        match argument.chars().next()? {
            quote @ ('"' | '\'') => argument.split(quote).nth(1),
            _ => argument.split([' ', ')', '|']).next(),
        }
    });
    let name: String = variable
        .trim()
        .trim_start_matches("env")
        .chars()
        .filter(|&c| c.is_ascii_alphanumeric() || c == '_')
        .collect();
    match default {
        Some(default) if !is_key => default.into(),
        _ => format!("${{RSPAMD_{name}}}"),
    }
}
