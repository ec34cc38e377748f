//! The form that lets a stopped client through.

use maud::{Markup, html};

use super::{Form, View};
use crate::admin::rule_form::sender_pattern;

/// The address of the form. `name` is the confirmed one, and `lists` are those that counted against the client.
pub fn link<'a>(
    client: &str,
    name: Option<&str>,
    sender: Option<&str>,
    lists: impl Iterator<Item = &'a str>,
) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query
        .append_pair("ip", client)
        .extend_pairs(name.map(|name| ("client_name", name)))
        .extend_pairs(sender.map(|sender| ("from", if sender.is_empty() { "<>" } else { sender })));
    let mut lists: Vec<_> = lists.collect();
    lists.dedup();
    format!("/allow?{}", query.extend_pairs(lists.into_iter().map(|list| ("list", list))).finish())
}

pub fn page(view: &View<'_>, form: Form<'_>) -> Markup {
    let client = form.fields.get("ip");
    let sender = sender_pattern(form.fields.get("from"));
    let mut choices = vec![(
        "client".to_string(),
        "This client".to_string(),
        "All mail from this client passes, whatever the lists say.".to_string(),
    )];
    choices.extend(form.fields.all("client_name").take(1).map(|name| {
        let hint = "The rule still holds when the host's address changes. The MTA must confirm the name.";
        ("name".into(), format!("The host {name}"), hint.into())
    }));
    choices.extend(sender.map(|sender| {
        let hint = "Anyone can forge a sender, so the rule holds only from this client.";
        ("sender".into(), format!("Only {sender} from this client"), hint.into())
    }));
    choices.extend(form.fields.all("list").map(|list| {
        (
            format!("list:{list}"),
            format!("Only skip {list}"),
            "The other lists still judge this client.".into(),
        )
    }));
    let chosen = Some(form.fields.get("scope")).filter(|scope| !scope.is_empty()).unwrap_or("client");
    let content = html! {
        form #allow.card method="post" action="/allow" {
            (view.stamp())
            @for name in ["ip", "client_name", "from", "list"] { @for value in form.fields.all(name) { input type="hidden" name=(name) value=(value); } }
            fieldset {
                legend { "What to allow" }
                @for (value, label, hint) in &choices {
                    label.option { input type="radio" name="scope" value=(value) checked[value == chosen]; span { (label) small { (hint) } } }
                }
            }
            (form.text("note", "Note", "Who asked, and why. It is saved as a comment above the rule."))
            .buttons { (view.buttons("Preview", "/recent")) }
        }
        p.hint { "Mail that is already on hold stays there until you release it." }
    };
    view.narrow("/recent", &format!("Allow {client}"), form.errors, content)
}
