//! What syslog, the journal and containers put in front of a program's text.

use serde_json::Value;

use super::time::Clock;

/// Each is empty if the line lacks it.
#[derive(Clone, Copy, Default)]
pub struct Line<'a> {
    pub host: &'a str,
    pub tag: &'a str,
    pub pid: &'a str,
    pub text: &'a str,
}

/// Only the first tag counts: what follows it may quote anything.
pub fn split<'a>(line: &'a str, clock: &mut Clock) -> Line<'a> {
    let mut rest = line.trim_ascii_start();
    // Compose's name, and syslog's priority.
    if let Some((_, after)) = rest.split_once(' ')
        && let Some(after) = after.trim_ascii_start().strip_prefix("| ")
    {
        rest = after.trim_ascii_start();
    }
    if let Some((_, after)) = rest.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
        rest = after;
    }
    // A time may follow the file's name from grep, or the weekday of `journalctl -o short-full`.
    let after_time = clock.read(rest).or_else(|| clock.read(rest.split_once([':', ' '])?.1));
    rest = without_times(after_time.unwrap_or(rest), clock);
    let untagged = Line { text: rest, ..Line::default() };
    let mut host = "";
    for _ in 0..5 {
        let Some((word, after)) = rest.split_once(' ').filter(|(word, _)| !word.contains(['=', '{', '"']))
        else {
            break;
        };
        rest = after.trim_ascii_start();
        if let Some(tag) = word.strip_suffix(':') {
            let (tag, pid) = tag.strip_suffix(']').and_then(|tag| tag.split_once('[')).unwrap_or((tag, ""));
            // Solaris adds the facility.
            let text = rest
                .strip_prefix("[ID ")
                .and_then(|rest| rest.split_once("] "))
                .map_or(rest, |(_, text)| text);
            return Line { host, tag, pid, text };
        }
        if host.is_empty() && !word.starts_with('<') {
            host = word;
        }
    }
    untagged
}

fn without_times<'a>(mut text: &'a str, clock: &mut Clock) -> &'a str {
    while let Some(rest) = clock.read(text) {
        text = rest;
    }
    text
}

/// A record of `journalctl -o json`, or of Docker, as a line of syslog.
pub fn from_json(line: &str, clock: &mut Clock) -> Option<String> {
    let record: Value = serde_json::from_str(line).ok()?;
    let field = |name: &str| match &record[name] {
        Value::String(text) => Some(text.clone()),
        Value::Array(values) if values.first()?.is_string() => values[0].as_str().map(String::from),
        Value::Array(bytes) => {
            let bytes: Vec<_> = bytes.iter().filter_map(|byte| byte.as_u64()?.try_into().ok()).collect();
            Some(String::from_utf8_lossy(&bytes).into())
        }
        _ => None,
    };
    if let Some(inner) = field("log") {
        clock.read(&field("time").unwrap_or_default());
        return Some(inner.trim_end().into());
    }
    let text = field("MESSAGE")?;
    clock.last = field("__REALTIME_TIMESTAMP")
        .and_then(|micros| micros.parse::<i64>().ok())
        .map(|micros| micros / 1_000_000)
        .or(clock.last);
    if field("CONTAINER_ID").is_some() {
        return Some(text);
    }
    let word = |names: &[&str]| {
        names.iter().find_map(|name| field(name)).unwrap_or_else(|| "-".into()).replace(' ', "_")
    };
    Some(format!(
        "{} {}[{}]: {text}",
        word(&["_HOSTNAME"]),
        word(&["SYSLOG_IDENTIFIER"]),
        word(&["SYSLOG_PID", "_PID"])
    ))
}
