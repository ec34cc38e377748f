//! A replay's report, for one screen.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use humantime::{format_duration, format_rfc3339_seconds};

use crate::{
    cli::output,
    policy::{Policy, verdict::Verdict},
    replay::{Fate, Group, ReplayReport},
};

const MOST_GROUPS: usize = 5;
const MOST_STEPS: usize = 8;
const BAR: usize = 30;

pub fn render(report: &ReplayReport, policy: &Policy, since: Option<Duration>) -> String {
    let parts = [
        heading(report, since),
        fates(report),
        groups("DELIVERED, NOW STOPPED", &report.now_stopped),
        groups("STOPPED, NOW PASSED", &report.now_passed),
        lists(report),
        scores(report, policy),
        caveats(report),
    ];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

fn heading(report: &ReplayReport, since: Option<Duration>) -> String {
    let span = since.map_or("the whole log".into(), |since| {
        format!(
            "the log's last {}",
            if since == Duration::from_hours(24) { "day".into() } else { format_duration(since).to_string() }
        )
    });
    let unchecked = if report.unchecked > 0 {
        format!(", and {} more are unchecked", report.unchecked)
    } else {
        String::new()
    };
    format!(
        "{} in {span}; {} would be treated differently{unchecked}.\n",
        messages(report.messages),
        report.changed
    )
}

fn messages(count: usize) -> String {
    format!("{count} message{}", if count == 1 { "" } else { "s" })
}

fn fates(report: &ReplayReport) -> String {
    let rows = report.fates.iter().map(|(fate, verdicts)| {
        let then = match fate {
            Fate::Delivered => "delivered",
            Fate::Held => "quarantined",
            Fate::Rejected => "rejected by a list or milter",
            Fate::Deferred => "deferred",
            Fate::Blocked => "rejected for another reason",
        };
        let [a, b, c, d] = Verdict::ALL.map(|verdict| verdicts.get(&verdict).unwrap_or(&0).to_string());
        [then.into(), a, b, c, d]
    });
    rows_or_nothing(["IN THE LOG", "NOW: CONTINUE", "QUARANTINE", "REJECT", "TEMPFAIL"], rows)
}

fn rows_or_nothing<const N: usize>(titles: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.collect();
    if rows.is_empty() { String::new() } else { output::table(titles, &rows) }
}

fn groups(title: &str, groups: &[Group]) -> String {
    let rows = groups.iter().take(MOST_GROUPS).map(|group| {
        let hits = group.hits.iter().map(String::as_str).collect::<Vec<_>>().join(",");
        let client = group.client.map_or("unknown".into(), |address| address.to_string());
        [
            group.sender_domain.clone(),
            client,
            group.messages.to_string(),
            group.verdict.to_string(),
            if hits.is_empty() { "-".into() } else { hits },
        ]
    });
    let more = groups.len().saturating_sub(MOST_GROUPS);
    let more = if more > 0 { format!("and {more} more; --json shows them all\n") } else { String::new() };
    rows_or_nothing([title, "CLIENT", "MESSAGES", "VERDICT", "HITS"], rows) + &more
}

fn lists(report: &ReplayReport) -> String {
    let rows = report.lists.iter().map(|list| {
        let was_asked = list.dropped.is_none() && !list.reads_only_messages;
        let [hits, decisive] =
            [list.hits, list.decisive].map(|count| if was_asked { count.to_string() } else { "-".into() });
        [list.list.clone(), hits, decisive, list.queries.to_string()]
    });
    rows_or_nothing(["LIST", "HITS", "DECISIVE", "QUERIES"], rows)
}

/// Of many scores, those that the most messages have, and the thresholds'.
fn scores(report: &ReplayReport, policy: &Policy) -> String {
    let steps = &report.scores;
    let thresholds = policy.classes.default.thresholds;
    let first_at = |threshold: Option<_>| {
        steps.iter().position(|step| threshold.is_some_and(|threshold| step.score >= threshold))
    };
    let marks = [(first_at(thresholds.reject), " reject"), (first_at(thresholds.quarantine), " quarantine")];
    let mark = |index: usize| marks.iter().find(|(at, _)| *at == Some(index)).map_or("", |(_, name)| *name);
    let mut shown: Vec<_> = (0..steps.len()).collect();
    let own = |index: usize| steps[index].messages - steps.get(index + 1).map_or(0, |next| next.messages);
    shown.sort_by_key(|&index| (mark(index).is_empty(), std::cmp::Reverse(own(index))));
    shown.truncate(MOST_STEPS);
    shown.sort_unstable();
    let rows = shown.into_iter().map(|index| {
        let step = &steps[index];
        let bar = "#".repeat((step.messages * BAR).div_ceil(steps[0].messages));
        [step.score.to_string(), step.messages.to_string(), step.delivered.to_string(), bar + mark(index)]
    });
    rows_or_nothing(["THRESHOLD", "STOPS", "OF THEM DELIVERED", ""], rows)
}

fn caveats(report: &ReplayReport) -> String {
    let end = report
        .lines
        .latest
        .and_then(|time| UNIX_EPOCH.checked_add(Duration::from_secs(time.try_into().ok()?)));
    let old = end
        .filter(|&end| SystemTime::now().duration_since(end).is_ok_and(|age| age > Duration::from_hours(48)));
    let age = old
        .map(|end| format!(", not of {}, when the log ends", &format_rfc3339_seconds(end).to_string()[..10]));
    let mut lines = vec![format!(
        "These are the lists' answers of today{}. Delivered mail may have been spam.",
        age.unwrap_or_default()
    )];
    for list in &report.lists {
        lines.extend(list.dropped.as_ref().map(|cause| {
            format!("{} was dropped, so these verdicts do not include it: {cause}.", list.list)
        }));
    }
    let lacking: Vec<_> = report
        .not_logged
        .iter()
        .map(|(subject, count)| format!("{subject} ({})", messages(*count)))
        .collect();
    if !lacking.is_empty() {
        lines.push(format!("Not in the log, and so not checked: {}.", lacking.join(", ")));
    }
    let counts = [
        ("Unchecked, because a list did not answer or --max-queries was reached", report.unanswered),
        ("Unchecked, because the log lacks the client behind a trusted relay", report.behind_relay),
        ("Unchecked, because the verdict may depend on the message's content", report.needs_message),
        (
            "Messages with no recipient in the log, for which a change to the classes does not show",
            report.without_recipients,
        ),
        ("Passed for some recipients and denied for others", report.partly_refused),
        ("Left out as local mail, or as mail that came back from a content filter", report.lines.local),
        ("Lines that could not be read", report.lines.odd),
    ];
    lines.extend(
        counts.iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!("{what}: {count}.")),
    );
    lines.join("\n") + "\n"
}
