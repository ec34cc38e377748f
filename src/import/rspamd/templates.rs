//! The Jinja templates in rspamd's files, filled in as if none of its environment variables were set.

use crate::{config::reader::problems::excerpt, foreign_config::files::File, import::plan::Plan};

/// An `if` that has not ended yet.
struct OpenIf {
    /// Whether the branch that is being read counts.
    is_on: bool,
    /// Whether any of its branches has counted.
    has_been_on: bool,
}

/// Every line keeps its number. A variable without a default, or with the key of a zone, becomes `${RSPAMD_NAME}`.
pub fn expand(file: &File, plan: &mut Plan) -> String {
    let mut text = String::new();
    let mut rest = file.text.as_str();
    let mut line = 1;
    let mut open_ifs = Vec::<OpenIf>::new();
    loop {
        let (before, tag) = next_tag(rest);
        let is_on = open_ifs.iter().all(|open| open.is_on);
        text.extend(before.chars().filter(|&c| is_on || c == '\n'));
        line += before.matches('\n').count();
        let Some(tag) = tag else { return text };
        rest = &rest[before.len() + tag.len()..];
        let inner = tag[2..tag.len() - 2].trim_matches(|c: char| c.is_whitespace() || c == '-');
        if tag.starts_with("{=") && is_on {
            text += &if is_key(&text, rest) { variable(inner) } else { value(inner) };
        } else if tag.starts_with("{%")
            && let Some(note) = run_statement(inner, &mut open_ifs)
        {
            plan.note(&file.at(line), note);
        }
        text.extend(tag.matches('\n'));
        line += tag.matches('\n').count();
    }
}

/// Returns the note about it, if it needs one.
fn run_statement(statement: &str, open_ifs: &mut Vec<OpenIf>) -> Option<String> {
    let (word, condition) = statement.split_once(char::is_whitespace).unwrap_or((statement, ""));
    // With no variable set, only a negation holds.
    let holds = condition.starts_with("not ") || condition.contains("!=") || condition.contains("is not ");
    match (word, open_ifs.last_mut()) {
        ("if", _) => {
            open_ifs.push(OpenIf { is_on: holds, has_been_on: holds });
            Some(format!("{}: taken to be {holds}, as if no variable were set", excerpt(statement)))
        }
        ("elif" | "elseif" | "else", Some(open)) => {
            open.is_on = (holds || word == "else") && !open.has_been_on;
            open.has_been_on |= open.is_on;
            None
        }
        ("endif", _) => {
            open_ifs.pop();
            None
        }
        _ => Some(format!("the template's {} is not carried over: it has no equal here", excerpt(word))),
    }
}

/// The text up to the next tag, and that tag with its marks.
fn next_tag(text: &str) -> (&str, Option<&str>) {
    const MAX_TAG: usize = 2000;
    for (start, _) in text.match_indices('{') {
        let candidate = &text[start..text.floor_char_boundary(start + MAX_TAG)];
        for (opening, closing) in [("{=", "=}"), ("{%", "%}"), ("{#", "#}")] {
            if let Some(length) = candidate.strip_prefix(opening).and_then(|inner| inner.find(closing)) {
                return (&text[..start], Some(&candidate[..opening.len() + length + closing.len()]));
            }
        }
    }
    (text, None)
}

/// Whether a tag between these stands for labels in front of a zone.
fn is_key(before: &str, after: &str) -> bool {
    let setting = before.rsplit(['\n', ';', '{']).next().unwrap_or_default().trim_start();
    after.starts_with('.') && setting.split([' ', '\t', '=', ':']).next() == Some("rbl")
}

/// For `env.NAME | default "text"` or `env.NAME | default('text')`, the text. Without a default, the variable.
fn value(expression: &str) -> String {
    default_of(expression).map_or_else(|| variable(expression), String::from)
}

fn default_of(expression: &str) -> Option<&str> {
    let (_, filters) = expression.split_once('|')?;
    let argument = filters.split_once("default")?.1.trim_start_matches([' ', '(']);
    match argument.chars().next()? {
        quote @ ('"' | '\'') => argument.split(quote).nth(1),
        _ => argument.split([' ', ')', '|']).next(),
    }
}

/// `${RSPAMD_NAME}`, for an expression that starts with `env.NAME`.
fn variable(expression: &str) -> String {
    let path = expression.split('|').next().unwrap_or_default().trim().trim_start_matches("env");
    let name: String = path.chars().filter(|&c| c.is_ascii_alphanumeric() || c == '_').collect();
    format!("${{RSPAMD_{name}}}")
}
