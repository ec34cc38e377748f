//! The forms that change the configuration.

use maud::{Markup, html};

use super::{Form, View, badge};
use crate::{
    admin::{changes::lock, fields::Fields, zone_form::takes_responses},
    config::list::{
        catalogue::{self, KnownList},
        outline::{Entry, Place},
    },
};

const PASTE_HINT: &str = "A postscreen entry works too: zen.spamhaus.org=127.0.0.[4..7]*6";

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
            .buttons { (view.buttons("Add from the catalogue", "/")) }
        }
        form #by-zone.card method="post" action="/add" {
            h2 { "By zone" }
            (view.stamp())
            (form.text("zone", "Zone", PASTE_HINT))
            (weighting(form, 0, "The answers that count. Leave it empty to count all answers.", ""))
            (form.select("check", "Look up", &subjects))
            .buttons { (view.buttons("Add the zone", "/")) }
        }
    };
    view.narrow("/", "Add a list", form.errors, content)
}

/// The fields of [`edit`], as the file has them.
pub fn fields_of(entry: &Entry) -> Fields {
    let mut fields = Fields::default();
    fields.set("zone", &entry.source);
    if entry.scored_preset().is_some() {
        for response in &entry.responses {
            fields.set(format!("score-{}", response.label()), response.score);
        }
    }
    for (index, weighting) in entry.weightings.iter().enumerate() {
        let codes: Vec<_> = weighting.matcher.codes.iter().map(ToString::to_string).collect();
        fields.set(format!("filter{index}"), codes.join(" "));
        let allows = weighting.score.map_or(entry.kind() == "allow", |score| score.is_negative());
        fields.set(format!("kind{index}"), if allows { "allow" } else { "block" });
        weighting.score.iter().for_each(|&score| fields.set(format!("weight{index}"), score.max(-score)));
    }
    fields
}

fn scores(form: Form<'_>, preset: &KnownList) -> Markup {
    html! {
        fieldset {
            legend { "Scores" }
            .grid.tight {
                @for response in &preset.responses {
                    @let name = response.name.as_deref().unwrap_or_default();
                    (form.text(&format!("score-{name}"), name, &format!("Catalogue: {}", response.score)))
                }
            }
            p.hint { "A negative weight gives credit. Leave it empty to use the catalogue's weight." }
        }
    }
}

fn new_response(form: Form<'_>, index: usize) -> Markup {
    let is_begun = ["name", "filter", "weight"]
        .iter()
        .any(|field| !form.fields.get(&format!("{field}{index}")).is_empty());
    html! {
        details #new-response open[is_begun] {
            summary { "Add a response" }
            (form.text(&format!("name{index}"), "Name", "Shown in the log. If you leave it empty, the filter is used as the name."))
            (weighting(form, index, "The answers that count, such as 127.0.0.4", ""))
        }
    }
}

pub fn edit(view: &View<'_>, entry: &Entry, form: Form<'_>) -> Markup {
    let (switch, switch_label) = if entry.enabled { ("/disable", "Disable") } else { ("/enable", "Enable") };
    let content = html! {
        form #entry.card method="post" action="/edit" {
            (view.stamp())
            input type="hidden" name="entry" value=(entry.place);
            @match lock(entry) {
                Some(reason) => (form.field("zone", if entry.is_file { "Source" } else { "Zone" }, reason, html! {
                    input #zone type="text" value=(entry.source) readonly aria-describedby="zone-note";
                })),
                None => (form.text("zone", "Zone", if entry.has_responses { "" } else { PASTE_HINT })),
            }
            @if entry.has_responses {
                @for (index, (own, response)) in entry.weightings.iter().zip(&entry.responses).enumerate() {
                    @let remove = format!("remove{index}");
                    fieldset {
                        legend { (response.label()) @if own.matcher.mask != 0 { " (mask " (own.matcher.mask) ")" } }
                        (weighting(form, index, "", ""))
                        label.choice {
                            input type="checkbox" name=(remove) checked[!form.fields.get(&remove).is_empty()];
                            "Remove this response"
                        }
                    }
                }
            } @else if entry.preset.is_some() {
                @let whole = weighting(form, 0, "Leave it empty to use the catalogue's answers.", "Leave it empty to use the catalogue's scores.");
                @match entry.scored_preset() {
                    Some(preset) => {
                        (scores(form, preset))
                        details open[form.errors.of("weight0").or(form.errors.of("filter0")).is_some()] { summary { "One score for all" } (whole) }
                    }
                    None => (whole),
                }
            } @else {
                (weighting(form, 0, "The answers that count. Leave it empty to count all answers.", ""))
            }
            @if takes_responses(entry) { (new_response(form, entry.weightings.len())) }
            .buttons {
                (view.buttons("Preview", "/"))
                span.spacer {}
                button formaction=(switch) disabled[view.is_read_only()] { (switch_label) }
                button.danger formaction="/delete" disabled[view.is_read_only()] { "Delete" }
            }
        }
        @if matches!(entry.place, Place::Site(_)) {
            p.hint { "This entry is in sites. Disabling it moves it to a [[list]] of its own." }
        }
    };
    view.narrow("/", &format!("Edit {entry}"), form.errors, content)
}

/// The fields of [`thresholds`], as the file has them.
pub fn threshold_fields(view: &View<'_>) -> Fields {
    let mut fields = Fields::default();
    let now = view.engine.policy().classes.default.thresholds;
    now.quarantine.iter().for_each(|score| fields.set("quarantine", score));
    now.reject.iter().for_each(|score| fields.set("reject", score));
    fields
}

pub fn thresholds(view: &View<'_>, form: Form<'_>) -> Markup {
    let content = html! {
        form #thresholds.card method="post" action="/thresholds" {
            (view.stamp())
            (form.text("quarantine", "Quarantine at", "Mail with this score or more is quarantined. Leave it empty to quarantine nothing."))
            (form.text("reject", "Reject at", "Mail with this score or more is rejected. Leave it empty to reject nothing."))
            .buttons { (view.buttons("Preview", "/")) }
        }
        p.hint { "Classes that set their own thresholds keep them." }
    };
    view.narrow("/", "Thresholds", form.errors, content)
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
            .buttons { button.danger disabled[view.is_read_only()] { "Delete" } a.button href="/" { "Cancel" } }
        }
    };
    view.narrow("/", &title, &<_>::default(), content)
}
