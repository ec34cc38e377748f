//! The latest rejections and quarantines, each with links to explain and to allow it.

use maud::{Markup, html};

use super::{Form, View, allow, badge};
use crate::engine::recent::{CAPACITY, VerdictRecord};

pub fn page(view: &View<'_>, form: Form<'_>) -> Markup {
    let words = form.fields.get("q");
    let found = view.engine.recent.search(words);
    let content = html! {
        h1 { "Recent rejections and quarantines" }
        section.card.flush {
            form.toolbar method="get" action="/recent" role="search" {
                input #q type="search" name="q" value=(words) placeholder="Address, sender, list…" aria-label="Search";
                button { "Search" }
            }
            table #recent.stacked {
                thead { tr {
                    @for title in ["Time (UTC)", "Verdict", "Client", "Sender", "Score", "Why"] { th scope="col" { (title) } }
                    th { span.unseen { "Actions" } }
                } }
                tbody { @for record in &found { (row(view, record)) } }
            }
            @if found.is_empty() {
                p.empty { @if words.is_empty() { "No mail has been rejected or quarantined since the daemon started." } @else { "Nothing matches." } }
            }
        }
        p.hint { "The last " (CAPACITY) " are kept, until the daemon stops. The log has them all." }
    };
    view.page("/recent", "Recent", content)
}

fn row(view: &View<'_>, record: &VerdictRecord) -> Markup {
    let envelope = &record.envelope;
    let time = humantime::format_rfc3339_seconds(record.time).to_string();
    let address = envelope.client.address.map(|address| address.to_string());
    let relay = envelope.relay.map(|address| address.to_string());
    let names =
        [&envelope.client.name, &envelope.client.ptr].map(|name| name.as_ref().map(ToString::to_string));
    let sender = envelope.sender.as_ref().map(|sender| sender.shown().to_string());
    let recipient = record.recipients.first.first().map(ToString::to_string);
    let arguments = [
        ("ip", &address),
        ("relay", &relay),
        ("helo", &envelope.helo),
        ("from", &sender),
        ("rcpt", &recipient),
        ("client_name", &names[0]),
        ("client_ptr", &names[1]),
        ("user", &envelope.user),
    ];
    let arguments = arguments.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(arguments).finish();
    html! {
        tr {
            td data-title="Time (UTC)" { time datetime=(time) { (time.replace('T', " ").trim_end_matches('Z')) } }
            td data-title="Verdict" { div {
                (badge(record.verdict.name()))
                @if record.dry_run { small { "dry run" } }
                @if let Some(id) = &record.queue_id { small { (id) } }
            } }
            td data-title="Client" { div {
                (address.as_deref().unwrap_or(if relay.is_some() { "unknown" } else { "local" }))
                @if let Some(relay) = &relay { small { "through " (relay) } }
                @if let Some(helo) = &envelope.helo { small { "HELO " (helo) } }
            } }
            td data-title="Sender" { div {
                (record.sender().map_or("–", |sender| if sender.is_empty() { "<>" } else { sender }))
                @if let Some(recipient) = &recipient { small { "to " (recipient) } }
            } }
            td data-title="Score" { (record.score) }
            td data-title="Why" { (record.reason.replace(',', ", ")) }
            td.actions { @if let Some(address) = &address {
                a.button.quiet href={ "/explain?" (query) } { "Explain" }
                @let lists = record.lists_against.iter().map(String::as_str);
                @if !view.is_read_only() { a.button.quiet href=(allow::link(address, names[0].as_deref(), record.sender(), lists)) { "Allow" } }
            } }
        }
    }
}
