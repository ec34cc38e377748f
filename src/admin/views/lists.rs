//! The table of lists, under the thresholds and the verdict counts.

use std::collections::HashMap;

use maud::{Markup, html};

use super::{View, badge, capitalized, form::alert};
use crate::{
    admin::{
        fields::Errors,
        status::{ListStatus, ResponseStatus, list_id},
    },
    config::list::outline::{ListEntry, ListPlace},
    health::Findings,
    policy::{ListId, verdict::Verdict},
};

/// What the tests of this request found.
pub type Tested = HashMap<ListId, Findings>;

const COLUMNS: [(&str, &str); 8] = [
    ("List", ""),
    ("Type", ""),
    ("Scores", ""),
    ("Health", ""),
    ("Hit rate", "number"),
    ("Decisive", "number"),
    ("Latency", "number"),
    ("Queries", "number"),
];

pub fn page(view: &View<'_>, errors: &Errors, tested: &Tested) -> Markup {
    let config = &view.engine.config;
    let editable = !view.is_read_only();
    let content = html! {
        (alert(errors))
        (view.why_read_only())
        @if config.policy.dry_run { p.banner.caution { "Dry run: verdicts are logged and counted, but all mail passes." } }
        .title { h1 { "Lists" } @if editable { a.button.primary href="/add" { "Add a list" } } }
        (overview(view))
        @if !config.warnings.is_empty() {
            details.banner.caution open[config.warnings.len() <= 3] {
                summary { "Warnings about the configuration (" (config.warnings.len()) ")" }
                ul { @for warning in &config.warnings { li { (warning) } } }
            }
        }
        section.card.flush {
            .toolbar {
                input #search type="search" placeholder="Search the lists" aria-label="Search the lists" hidden;
                form #entries method="post" action="/test" {
                    (view.stamp())
                    button #test-all name="all" value="yes" { "Test all" }
                    @if editable {
                        button.bulk formaction="/enable" { "Enable" }
                        button.bulk formaction="/disable" { "Disable" }
                        button.bulk.danger formaction="/delete" { "Delete" }
                    }
                }
            }
            table #lists.stacked {
                thead { tr {
                    @if editable { th.tick { input #tick-all type="checkbox" aria-label="Select all" hidden; } }
                    @for (title, class) in COLUMNS { th.(class) scope="col" data-sortable { (title) } }
                    th { span.unseen { "Actions" } }
                } }
                tbody { @for entry in &config.outline.entries { (row(view, entry, tested)) } }
            }
            p #none.empty hidden[!config.outline.entries.is_empty()] { "No lists to show." }
        }
        p #progress.hint role="status" {}
        p.hint { "Figures count from the daemon's start. A list is decisive if the verdict would differ without it. Entries of sites that share a zone share its figures." }
    };
    view.page("/", "Lists", content)
}

fn overview(view: &View<'_>) -> Markup {
    let thresholds = view.engine.policy().classes.default.thresholds;
    html! {
        .overview {
            section.card {
                h2 { "Thresholds" @if !view.is_read_only() { a href="/thresholds" aria-label="Change the thresholds" { "Change" } } }
                dl.figures {
                    @for (title, score) in [("Quarantine at", thresholds.quarantine), ("Reject at", thresholds.reject)] {
                        div { dt { (title) } dd { (score.map_or("off".into(), |score| score.to_string())) } }
                    }
                }
            }
            section.card {
                h2 { "Verdicts" }
                dl.figures {
                    @for verdict in Verdict::ALL {
                        div { dt { (capitalized(verdict.name())) } dd { (view.engine.metrics.verdicts(verdict).get()) } }
                    }
                }
            }
        }
    }
}

fn row(view: &View<'_>, entry: &ListEntry, tested: &Tested) -> Markup {
    let status = ListStatus::new(view.engine, entry);
    let editable = !view.is_read_only();
    let largest_score = entry.responses.iter().map(|rule| rule.score).max_by_key(|&score| score.max(-score));
    let figure = |title: &str, value: Option<f64>, decimals: usize, unit: &str| {
        let shown = value.map_or("–".into(), |value| format!("{value:.decimals$}{unit}"));
        html! { td.number.live data-title=(title) data-value=(value.unwrap_or(-1.0)) { (shown) } }
    };
    html! {
        tr id=(entry.place) .off[!entry.enabled] {
            @if editable {
                td.tick { input type="checkbox" form="entries" name="ticked" value=(entry.place) aria-label={ "Select " (entry) }; }
            }
            th scope="row" {
                (entry.list)
                small {
                    @if entry.source != entry.list { (entry.source) " · " }
                    (status.check.join(", "))
                    @if matches!(entry.place, ListPlace::SitesEntry(_)) { " · in sites" }
                    @if status.observe { " · observed only" }
                }
            }
            td data-title="Type" { (badge(entry.kind())) }
            td data-title="Scores" data-value=(largest_score.unwrap_or_default()) { .scores {
                @for ResponseStatus { name, codes, score } in entry.responses.iter().map(ResponseStatus::new) {
                    @let unnamed = (name == "listed" || matches!(entry.place, ListPlace::SitesEntry(_))) && !codes.is_empty();
                    span title=(codes.join(" ")) { (if unnamed { codes.join(" ") } else { name }) " " b { (score.signed()) } }
                }
            } }
            td.health.live data-title="Health" { div { (health(view, entry, &status, tested)) } }
            (figure("Hit rate", status.hit_rate.map(|rate| rate * 100.0), 1, "%"))
            (figure("Decisive", entry.enabled.then_some(status.decisive as f64), 0, ""))
            (figure("Latency", status.mean_latency_ms, 1, " ms"))
            (figure("Queries", (entry.enabled && !entry.is_file).then_some(status.queries as f64), 0, ""))
            td.actions {
                @if entry.enabled && !entry.is_file {
                    button.quiet.test form="entries" name="entry" value=(entry.place) aria-label={ "Test " (entry) } { "Test" }
                }
                @if editable && entry.keyed_zone.is_some() {
                    a.button.quiet href={ "/key?entry=" (entry.place) "&version=" (view.engine.config.version) }
                        aria-label={ "Set the key of " (entry) } { "Key" }
                }
                @if editable {
                    a.button.quiet href={ "/edit?entry=" (entry.place) "&version=" (view.engine.config.version) }
                        aria-label={ "Edit " (entry) } { "Edit" }
                }
            }
        }
    }
}

fn health(view: &View<'_>, entry: &ListEntry, status: &ListStatus, tested: &Tested) -> Markup {
    let test =
        list_id(view.engine, entry).and_then(|id| Some((&view.engine.policy().lists[id], tested.get(&id)?)));
    let found = test.and_then(|(list, findings)| Some(findings.state().fault()?.advice(&list.source)));
    let advice =
        found.map(|advice| (advice.cause, advice.remedy)).or(status.cause.clone().zip(status.remedy));
    html! {
        (badge(status.state))
        @if let Some((_, findings)) = test {
            small.tested {
                b { @if findings.state().fault().is_some() { "Test failed." } @else { "Test passed." } }
                " Listed point: " (findings.listed_point()) ". Clean point: " (findings.clean_point()) "."
            }
        }
        @if let Some((cause, remedy)) = advice { small { (capitalized(&cause)) ". " (capitalized(remedy)) "." } }
    }
}
