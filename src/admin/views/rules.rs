//! The access rules and the classes, each in their order, with the form for a new one.

use maud::{Markup, html};

use super::{Form, View, badge, capitalized, form::alert};
use crate::config::list::outline::TableSummary;

const NOTE: &str = "It is saved as a comment.";

pub fn access(view: &View<'_>, form: Form<'_>) -> Markup {
    let fields = html! {
        .grid {
            (form.text("clients", "Clients", "Addresses and ranges."))
            (form.text("client_names", "Host names", "Confirmed names: mx.example.org, or .example.org for a whole domain."))
            (form.text("senders", "Senders", "a@example.org or @example.org. A sender alone can be forged, so give clients too."))
            (form.text("users", "Logins", ""))
        }
        .grid {
            (form.select("action", "Action", &[("allow", "Allow"), ("reject", "Reject")]))
            (form.text("lists", "Only skip these lists", "List names, separated by commas. Leave it empty to skip all lists."))
            (form.text("note", "Note", NOTE))
        }
    };
    let about = "Rules are tried in this order, before any list. The first rule that matches decides.";
    page(view, form, ["/access", "Access", "rule", about], &view.engine.config.outline.access, fields)
}

pub fn classes(view: &View<'_>, form: Form<'_>) -> Markup {
    let fields = html! {
        .grid {
            (form.text("name", "Name", "For the log."))
            (form.text("recipients", "Recipients", "a@example.net, a@ or @example.net"))
            (form.text("ignore", "Ignore", "Write list or list/response, separated by commas."))
        }
        .grid {
            (form.text("quarantine", "Quarantine at", "A number, or off. Leave it empty to use the policy's threshold."))
            (form.text("reject", "Reject at", "A number, or off. Leave it empty to use the policy's threshold."))
            (form.text("note", "Note", NOTE))
        }
        label.choice { input type="checkbox" name="exempt" checked[!form.fields.get("exempt").is_empty()]; "Never stop their mail" }
    };
    let about = "A class sets the policy for some recipients. If several classes match, the most specific pattern wins. If the patterns are the same, the first class wins.";
    page(view, form, ["/classes", "Classes", "class", about], &view.engine.config.outline.classes, fields)
}

fn page(
    view: &View<'_>,
    form: Form<'_>,
    [path, title, noun, about]: [&str; 4],
    tables: &[TableSummary],
    fields: Markup,
) -> Markup {
    let content = html! {
        (alert(form.errors))
        (view.why_read_only())
        h1 { (title) }
        p.hint { (about) " Files and URLs are set in the configuration file only." }
        form #tables.card.flush method="post" action={ (path) "/order" } {
            (view.stamp())
            @if tables.is_empty() { p.empty { "There is no " (noun) " yet." } } @else {
                table.stacked.tables { tbody { @for (index, table) in tables.iter().enumerate() { (row(view, noun, table, index, tables.len())) } } }
            }
        }
        @if !view.is_read_only() {
            form #new.card method="post" action=(path) {
                h2 { "Add a " (noun) ", at the top" }
                (view.stamp())
                (fields)
                .buttons { button.primary { "Preview" } }
            }
        }
    };
    view.page(path, title, content)
}

fn row(view: &View<'_>, noun: &str, table: &TableSummary, index: usize, count: usize) -> Markup {
    let title = format!("{} {}", capitalized(noun), index + 1);
    html! {
        tr {
            th scope="row" { (title) small { "line " (table.line) @if !table.note.is_empty() { " · " (table.note) } } }
            td { dl.facts { @for (key, value) in &table.keys {
                dt { (key) } dd { @if key == "action" { (badge(&value.to_lowercase())) } @else { (value) } }
            } } }
            td.actions { @if !view.is_read_only() {
                @for (name, is_possible) in [("up", index > 0), ("down", index + 1 < count), ("delete", true)] {
                    button.quiet name=(name) value=(index) disabled[!is_possible] aria-label={ (title) ": " (name) } { (capitalized(name)) }
                }
            } }
        }
    }
}
