//! What `check` shows, for the client in the form.

use maud::{Markup, html};

use super::{Form, View, allow, badge};
use crate::{
    checker::inquiry::Explanation,
    policy::verdict::{Effect, Verdict},
};

const RARE: [(&str, &str); 3] =
    [("client_name", "Confirmed host name"), ("client_ptr", "Reverse name"), ("user", "Login name")];

pub fn page(view: &View<'_>, form: Form<'_>, report: Option<&Explanation>) -> Markup {
    let content = html! {
        h1 { "Explain a verdict" }
        form #explain.card method="get" action="/explain" {
            .grid {
                (form.text("ip", "Client address", "Every IP list lists 127.0.0.2."))
                (form.text("helo", "HELO name", ""))
                (form.text("from", "Sender", ""))
                (form.text("rcpt", "Recipient", ""))
            }
            details open[RARE.iter().any(|(name, _)| !form.fields.get(name).is_empty())] {
                summary { "Host name and login" }
                .grid { @for (name, label) in RARE { (form.text(name, label, "")) } }
            }
            @if !view.engine.policy().trusted_relays.is_empty() {
                details open[["relay", "headers"].iter().any(|name| !form.fields.get(name).is_empty())] {
                    summary { "Through a trusted relay" }
                    .grid { (form.text("relay", "Relay address", "The relay's address, if you gave the client behind it above.")) }
                    (form.lines("headers", "Received headers", "Or give the relay's address as the client, and paste the message's headers here."))
                }
            }
            .buttons { button.primary { "Explain" } }
        }
        @if let Some(report) = report { (outcome(view, report, form.fields.get("from"))) }
    };
    view.page("/explain", "Explain", content)
}

fn outcome(view: &View<'_>, report: &Explanation, from: &str) -> Markup {
    let against = report.hits.iter().filter(|hit| hit.effect == Effect::Counted && hit.score.is_positive());
    let can_allow = report.verdict != Verdict::Continue && !view.is_read_only();
    let client = if can_allow { report.client } else { None };
    let sender = if from.is_empty() { None } else { report.sender.as_deref() };
    let allow = client.map(|client| {
        allow::link(
            &client.to_string(),
            report.client_name.as_deref(),
            sender,
            against.map(|hit| hit.list.as_str()),
        )
    });
    html! {
        section #outcome.card {
            h2 { "Outcome" (badge(report.verdict.name())) }
            dl.facts { @for (title, value) in report.summary() { dt { (title) } dd { (value) } } }
            @if let Some(link) = allow { .buttons { a.button href=(link) { "Allow" } } }
        }
        @for (list, cause) in report.faults() { p.banner.caution { (list) ": " (cause) } }
        (table(["List", "Query", "Answer", "Rule", "Score"], &report.lookup_rows()))
        (table(["Recipient", "Class", "Score", "Verdict", "Reply"], &report.recipient_rows()))
        p.hint { "This is what the lists say now. To test lists that check the message's content, run: dnsbl-milter check --message" }
    }
}

fn table(titles: [&str; 5], rows: &[[String; 5]]) -> Markup {
    html! {
        @if !rows.is_empty() {
            section.card.flush { table.stacked {
                thead { tr { @for title in titles { th scope="col" { (title) } } } }
                tbody { @for row in rows { tr { @for (title, cell) in titles.iter().zip(row) { td data-title=(title) { (cell) } } } } }
            } }
        }
    }
}
