//! The form for a provider's key.

use maud::{Markup, html};

use super::{Form, View, capitalized};
use crate::{admin::key_change::family, config::list::outline::ListEntry};

pub fn page(view: &View<'_>, entry: &ListEntry, form: Form<'_>) -> Markup {
    let content = html! {
        form #key_change.card method="post" action="/key" {
            (view.stamp())
            input type="hidden" name="entry" value=(entry.place);
            (form.secret("key", "Key", "The key is tested first. It then replaces any key that these lists have in the configuration file. It is never shown again."))
            ul.chosen { @for entry in family(&view.engine.config.outline, entry) {
                li { (entry) small { "will ask " (entry.keyed_zone.unwrap_or_default()) } }
            } }
            .buttons { (view.buttons("Test the key", "/")) }
        }
    };
    view.narrow(
        "/",
        &format!("Key for {}", capitalized(entry.provider().unwrap_or("this list"))),
        form.errors,
        content,
    )
}
