//! The forms that change the configuration.

use maud::{Markup, html};

use super::{Form, View, badge, form::alert};
use crate::{
    admin::{changes::lock, fields::Fields},
    config::list::{
        catalogue,
        outline::{Entry, Place},
    },
};

const PASTE_HINT: &str = "A postscreen entry works too: zen.spamhaus.org=127.0.0.[4..7]*6";

fn frame(view: &View<'_>, title: &str, form: Form<'_>, content: Markup) -> Markup {
    view.page(
        "/",
        title,
        html! { .narrow { (alert(form.errors)) (view.why_read_only()) h1 { (title) } (content) } },
    )
}

fn buttons(view: &View<'_>, label: &str) -> Markup {
    html! { button.primary disabled[view.is_read_only()] { (label) } a.button href="/" { "Cancel" } }
}

fn weighting(form: Form<'_>, index: usize, filter_hint: &str, weight_hint: &str) -> Markup {
    html! {
        .row {
            (form.text(&format!("filter{index}"), "Filter", filter_hint))
            (form.select(&format!("kind{index}"), "Type", &[("block", "Block"), ("allow", "Allow")]))
            (form.text(&format!("weight{index}"), "Weight", weight_hint))
        }
    }
}

pub fn add(view: &View<'_>, form: Form<'_>) -> Markup {
    let presets = catalogue::presets()
        .map(|(preset, _)| (preset.name.as_str(), format!("{}: {}", preset.name, preset.about)));
    let presets: Vec<_> = [("", "Choose a list".into())].into_iter().chain(presets).collect();
    let subjects =
        [("ip", "The client's address"), ("names", "The client's name, HELO name and sender domain")];
    let content = html! {
        form #by-preset.card method="post" action="/add" {
            h2 { "From the catalogue" }
            (view.stamp())
            input type="hidden" name="by" value="preset";
            (form.select("preset", "List", &presets))
            (form.secret("key", "Key", "Only if the provider gave you one. It is never shown again."))
            details {
                summary { "Terms of use" }
                ul.terms { @for (preset, _) in catalogue::presets() { li { a href=(preset.terms) rel="noreferrer" { (preset.name) } } } }
            }
            .buttons { (buttons(view, "Add from the catalogue")) }
        }
        form #by-zone.card method="post" action="/add" {
            h2 { "By zone" }
            (view.stamp())
            (form.text("zone", "Zone", PASTE_HINT))
            (weighting(form, 0, "The answers that count; empty for all.", ""))
            (form.select("check", "Look up", &subjects))
            .buttons { (buttons(view, "Add the zone")) }
        }
    };
    frame(view, "Add a list", form, content)
}

/// The fields of [`edit`], as the file has them.
pub fn fields_of(entry: &Entry) -> Fields {
    let mut fields = Fields::default();
    fields.set("zone", &entry.source);
    for (index, weighting) in entry.weightings.iter().enumerate() {
        let codes: Vec<_> = weighting.matcher.codes.iter().map(ToString::to_string).collect();
        fields.set(format!("filter{index}"), codes.join(" "));
        let allows = weighting.score.map_or(entry.kind() == "allow", |score| score.is_negative());
        fields.set(format!("kind{index}"), if allows { "allow" } else { "block" });
        weighting.score.iter().for_each(|&score| fields.set(format!("weight{index}"), score.max(-score)));
    }
    fields
}

pub fn edit(view: &View<'_>, entry: &Entry, form: Form<'_>) -> Markup {
    let (switch, switch_label) = if entry.enabled { ("/disable", "Disable") } else { ("/enable", "Enable") };
    let content = html! {
        form #entry.card method="post" action="/edit" {
            (view.stamp())
            input type="hidden" name="entry" value=(entry.place);
            @match lock(entry) {
                Some(reason) => (form.field("zone", if entry.is_file { "File" } else { "Zone" }, reason, html! {
                    input #zone type="text" value=(entry.source) readonly aria-describedby="zone-note";
                })),
                None => (form.text("zone", "Zone", if entry.has_responses { "" } else { PASTE_HINT })),
            }
            @if entry.has_responses {
                @for (index, (own, rule)) in entry.weightings.iter().zip(&entry.rules).enumerate() {
                    @let remove = format!("remove{index}");
                    fieldset {
                        legend { (rule.label()) @if own.matcher.mask != 0 { " (mask " (own.matcher.mask) ")" } }
                        (weighting(form, index, "", ""))
                        label.choice {
                            input type="checkbox" name=(remove) checked[!form.fields.get(&remove).is_empty()];
                            "Remove this response"
                        }
                    }
                }
            } @else if entry.preset.is_some() {
                (weighting(form, 0, "Empty for the catalogue's answers.", "Empty for its scores."))
            } @else {
                (weighting(form, 0, "The answers that count; empty for all.", ""))
            }
            .buttons {
                (buttons(view, "Save"))
                span.spacer {}
                button formaction=(switch) disabled[view.is_read_only()] { (switch_label) }
                button.danger formaction="/delete" disabled[view.is_read_only()] { "Delete" }
            }
        }
        @if matches!(entry.place, Place::Site(_)) {
            p.hint { "This entry is in sites. Disabling it moves it to a [[list]] of its own." }
        }
    };
    frame(view, &format!("Edit {entry}"), form, content)
}

/// The fields of [`thresholds`], as the file has them.
pub fn threshold_fields(view: &View<'_>) -> Fields {
    let (mut fields, now) = (Fields::default(), view.engine.policy().classes.default.thresholds);
    now.quarantine.iter().for_each(|score| fields.set("quarantine", score));
    now.reject.iter().for_each(|score| fields.set("reject", score));
    fields
}

pub fn thresholds(view: &View<'_>, form: Form<'_>) -> Markup {
    let content = html! {
        form #thresholds.card method="post" action="/thresholds" {
            (view.stamp())
            (form.text("quarantine", "Quarantine at", "A score at or above it holds the message. Empty turns it off."))
            (form.text("reject", "Reject at", "A score at or above it rejects. Empty turns it off."))
            .buttons { (buttons(view, "Save")) }
        }
        p.hint { "Classes that set their own thresholds keep them." }
    };
    frame(view, "Thresholds", form, content)
}

pub fn confirm_deletion(view: &View<'_>, entries: &[&Entry]) -> Markup {
    let title = match entries.len() {
        1 => "Delete this entry?".into(),
        count => format!("Delete these {count} entries?"),
    };
    let content = html! {
        form #confirm.card method="post" action="/delete" {
            (view.stamp())
            input type="hidden" name="confirmed" value="yes";
            ul.chosen {
                @for entry in entries {
                    li { input type="hidden" name="ticked" value=(entry.place); (badge(entry.kind())) " " (entry) }
                }
            }
            p.hint { "The file's previous version is kept beside it until the next change." }
            .buttons { button.danger disabled[view.is_read_only()] { "Delete" } a.button href="/" { "Cancel" } }
        }
    };
    frame(view, &title, Form { fields: &Fields::default(), errors: &<_>::default() }, content)
}
