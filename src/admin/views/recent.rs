//! The latest rejections and quarantines, each with links to explain and to allow it.

use maud::{Markup, html};

use super::{Form, View, allow, badge};
use crate::telemetry::recent::{CAPACITY, Ruling};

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
                tbody { @for ruling in &found { (row(view, ruling)) } }
            }
            @if found.is_empty() {
                p.empty { @if words.is_empty() { "Nothing has been stopped since the start." } @else { "Nothing matches." } }
            }
        }
        p.hint { "The last " (CAPACITY) " are kept, until the daemon stops. The log has them all." }
    };
    view.page("/recent", "Recent", content)
}

fn row(view: &View<'_>, ruling: &Ruling) -> Markup {
    let time = humantime::format_rfc3339_seconds(ruling.time).to_string();
    let address = ruling.client.address.map(|address| address.to_string());
    let relay = ruling.relay.map(|address| address.to_string());
    let names = [&ruling.client.name, &ruling.client.ptr].map(|name| name.as_ref().map(ToString::to_string));
    let sender = ruling.sender.clone().map(|sender| if sender.is_empty() { "<>".into() } else { sender });
    let arguments = [
        ("ip", &address),
        ("relay", &relay),
        ("helo", &ruling.helo),
        ("from", &sender),
        ("rcpt", &ruling.recipient),
        ("client_name", &names[0]),
        ("client_ptr", &names[1]),
        ("user", &ruling.user),
    ];
    let arguments = arguments.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(arguments).finish();
    html! {
        tr {
            td data-title="Time (UTC)" { time datetime=(time) { (time.replace('T', " ").trim_end_matches('Z')) } }
            td data-title="Verdict" { div {
                (badge(ruling.verdict.name()))
                @if ruling.dry_run { small { "dry run" } }
                @if let Some(id) = &ruling.queue_id { small { (id) } }
            } }
            td data-title="Client" { div {
                (address.as_deref().unwrap_or(if relay.is_some() { "unknown" } else { "local" }))
                @if let Some(relay) = &relay { small { "through " (relay) } }
                @if let Some(helo) = &ruling.helo { small { "HELO " (helo) } }
            } }
            td data-title="Sender" { div {
                (ruling.sender.as_deref().map_or("–", |sender| if sender.is_empty() { "<>" } else { sender }))
                @if let Some(recipient) = &ruling.recipient { small { "to " (recipient) } }
            } }
            td data-title="Score" { (ruling.score) }
            td data-title="Why" { (ruling.reason.replace(',', ", ")) }
            td.actions { @if let Some(address) = &address {
                a.button.quiet href={ "/explain?" (query) } { "Explain" }
                @let lists = ruling.hits.iter().filter(|hit| hit.is_against).map(|hit| hit.list.as_str());
                @if !view.is_read_only() { a.button.quiet href=(allow::link(address, ruling.sender.as_deref(), lists)) { "Allow" } }
            } }
        }
    }
}
