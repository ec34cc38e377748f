//! The forms that change the configuration.

use maud::{Markup, html};

use super::{Form, View, badge};
use crate::{
    admin::{
        fields::Fields,
        list_edit::{takes_responses, why_locked},
        list_form::{CHECK, CHECK_NAMES, ListType, Row, RowField, ZONE, response_score_field},
    },
    config::list::{
        catalogue::{self, KnownList},
        outline::{ListEntry, ListPlace},
    },
};

const PASTE_HINT: &str = "A postscreen entry works too: zen.spamhaus.org=127.0.0.[4..7]*6";

fn row(form: Form<'_>, index: usize, filter_hint: &str, score_hint: &str) -> Markup {
    let types = [(ListType::Block.value(), "Block"), (ListType::Allow.value(), "Allow")];
    html! {
        .row {
            (form.text(&RowField::Filter.in_row(index), "Filter", filter_hint))
            (form.select(&RowField::Type.in_row(index), "Type", &types))
            (form.text(&RowField::Score.in_row(index), "Score", score_hint))
        }
    }
}

pub fn add(view: &View<'_>, form: Form<'_>) -> Markup {
    let presets = catalogue::presets()
        .map(|(preset, _)| (preset.name.as_str(), format!("{}: {}", preset.name, preset.about)));
    let presets: Vec<_> = [("", "Choose a list".into())].into_iter().chain(presets).collect();
    let subjects =
        [("ip", "The client's address"), (CHECK_NAMES, "The client's name, HELO name and sender domain")];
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
            (form.text(ZONE, "Zone", PASTE_HINT))
            (row(form, 0, "The answers that count. Leave it empty to count all answers.", ""))
            (form.select(CHECK, "Look up", &subjects))
            .buttons { (view.buttons("Add the zone", "/")) }
        }
    };
    view.narrow("/", "Add a list", form.errors, content)
}

fn scores(form: Form<'_>, preset: &KnownList) -> Markup {
    html! {
        fieldset {
            legend { "Scores" }
            .grid.tight {
                @for response in &preset.responses {
                    @let name = response.name.as_deref().unwrap_or_default();
                    (form.text(&response_score_field(name), name, &format!("Catalogue: {}", response.score)))
                }
            }
            p.hint { "A negative score gives credit. Leave it empty to use the catalogue's score." }
        }
    }
}

fn new_response(form: Form<'_>, index: usize) -> Markup {
    let is_begun = !Row::read(form.fields, index).is_blank();
    html! {
        details #new-response open[is_begun] {
            summary { "Add a response" }
            (form.text(&RowField::Name.in_row(index), "Name", "Shown in the log. If you leave it empty, the filter is used as the name."))
            (row(form, index, "The answers that count, such as 127.0.0.4", ""))
        }
    }
}

pub fn edit(view: &View<'_>, entry: &ListEntry, form: Form<'_>) -> Markup {
    let (switch, switch_label) = if entry.enabled { ("/disable", "Disable") } else { ("/enable", "Enable") };
    let content = html! {
        form #entry.card method="post" action="/edit" {
            (view.stamp())
            input type="hidden" name="entry" value=(entry.place);
            @match why_locked(entry) {
                Some(reason) => (form.field(ZONE, if entry.is_file { "Source" } else { "Zone" }, reason, html! {
                    input #zone type="text" value=(entry.source) readonly aria-describedby="zone-note";
                })),
                None => (form.text(ZONE, "Zone", if entry.has_responses { "" } else { PASTE_HINT })),
            }
            @if entry.has_responses {
                @for (index, (own, response)) in entry.filters.iter().zip(&entry.responses).enumerate() {
                    @let remove = RowField::Remove.in_row(index);
                    fieldset {
                        legend { (response.label()) @if own.matcher.mask != 0 { " (mask " (own.matcher.mask) ")" } }
                        (row(form, index, "", ""))
                        label.choice {
                            input type="checkbox" name=(remove) checked[!form.fields.get(&remove).is_empty()];
                            "Remove this response"
                        }
                    }
                }
            } @else if entry.preset.is_some() {
                @let whole = row(form, 0, "Leave it empty to use the catalogue's answers.", "Leave it empty to use the catalogue's scores.");
                @match entry.scored_preset() {
                    Some(preset) => {
                        (scores(form, preset))
                        @let has_error = |field: RowField| form.errors.of(&field.in_row(0)).is_some();
                        details open[has_error(RowField::Score) || has_error(RowField::Filter)] { summary { "One score for all" } (whole) }
                    }
                    None => (whole),
                }
            } @else {
                (row(form, 0, "The answers that count. Leave it empty to count all answers.", ""))
            }
            @if takes_responses(entry) { (new_response(form, entry.filters.len())) }
            .buttons {
                (view.buttons("Preview", "/"))
                span.spacer {}
                button formaction=(switch) disabled[view.is_read_only()] { (switch_label) }
                button.danger formaction="/delete" disabled[view.is_read_only()] { "Delete" }
            }
        }
        @if matches!(entry.place, ListPlace::SitesEntry(_)) {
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

pub fn confirm_deletion(view: &View<'_>, entries: &[&ListEntry]) -> Markup {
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
