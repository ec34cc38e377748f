//! What a change would have done, before it is saved.

use maud::{Markup, html};

use super::{View, badge, capitalized};
use crate::admin::forecast::{Preview, Shift};

const MOST_SHOWN: usize = 20;

pub fn page(view: &View<'_>, Preview { id, description, forecast, warnings, back }: &Preview) -> Markup {
    let content = html! {
        form #preview.card method="post" action="/confirm" {
            (view.stamp())
            input type="hidden" name="change" value=(id);
            dl.facts {
                dt { "If you save" } dd { (capitalized(description)) }
                dt { "Effect" } dd { (forecast.shifts.len()) " of the last " (forecast.among) " verdicts would have been different." }
                @if forecast.unknown > 0 {
                    dt { "Unknown" } dd { (forecast.unknown) " of those " (forecast.among) " cannot be judged, and may have been different too." }
                }
            }
            .buttons { (view.buttons("Save", back)) }
        }
        @for warning in warnings { p.banner.caution { (warning) } }
        @if !forecast.shifts.is_empty() {
            section.card.flush { table #shifts.stacked {
                thead { tr { @for title in ["Client", "Sender", "Hits", "Verdict"] { th scope="col" { (title) } } } }
                tbody { @for shift in forecast.shifts.iter().take(MOST_SHOWN) { (row(shift)) } }
            } }
        }
        p.hint {
            @if forecast.shifts.len() > MOST_SHOWN { "These are the latest " (MOST_SHOWN) ". " }
            "This uses the recorded answers. A verdict cannot be judged if it needs a list that was not asked or did not answer, or a recipient or a message that the daemon did not see. To try a new list on past mail, run dnsbl-milter replay."
        }
    };
    view.narrow(back, "Save this change?", &<_>::default(), content)
}

fn row(Shift { record, before, after }: &Shift) -> Markup {
    html! {
        tr {
            td data-title="Client" { (record.envelope.client.address.map_or("unknown".into(), |address| address.to_string())) }
            td data-title="Sender" { (record.sender().filter(|sender| !sender.is_empty()).unwrap_or("–")) }
            td data-title="Hits" { (record.reason.replace(',', ", ")) }
            td data-title="Verdict" { div.shift { (badge(before.name())) " → " (badge(after.name())) } }
        }
    }
}
