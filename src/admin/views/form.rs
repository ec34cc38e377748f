//! Form controls that show what was typed, with its error beside it.

use maud::{Markup, html};

use super::capitalized;
use crate::admin::fields::{Errors, Fields};

#[derive(Clone, Copy)]
pub struct Form<'a> {
    pub fields: &'a Fields,
    pub errors: &'a Errors,
}

impl Form<'_> {
    pub fn text(self, name: &str, label: &str, hint: &str) -> Markup {
        self.input(name, label, hint, "text", &self.fields.shown(name))
    }

    pub fn lines(self, name: &str, label: &str, hint: &str) -> Markup {
        let control = html! {
            textarea id=(name) name=(name) rows="4" spellcheck="false" autofocus[self.errors.is_first(name)]
                aria-invalid=[self.errors.of(name).map(|_| "true")] aria-describedby={ (name) "-note" } { (self.fields.shown(name)) }
        };
        self.field(name, label, hint, control)
    }

    /// Never sent back to the browser.
    pub fn secret(self, name: &str, label: &str, hint: &str) -> Markup {
        self.input(name, label, hint, "password", "")
    }

    fn input(self, name: &str, label: &str, hint: &str, kind: &str, value: &str) -> Markup {
        let control = html! {
            input id=(name) name=(name) type=(kind) value=(value) autocomplete="off" autocapitalize="none"
                spellcheck="false" autofocus[self.errors.is_first(name)]
                aria-invalid=[self.errors.of(name).map(|_| "true")] aria-describedby={ (name) "-note" };
        };
        self.field(name, label, hint, control)
    }

    /// `options` are values and their labels.
    pub fn select(self, name: &str, label: &str, options: &[(&str, impl AsRef<str>)]) -> Markup {
        let control = html! {
            select id=(name) name=(name) autofocus[self.errors.is_first(name)]
                aria-invalid=[self.errors.of(name).map(|_| "true")] aria-describedby={ (name) "-note" } {
                @for (value, label) in options {
                    option value=(value) selected[self.fields.get(name) == *value] { (label.as_ref()) }
                }
            }
        };
        self.field(name, label, "", control)
    }

    pub fn field(self, name: &str, label: &str, hint: &str, control: Markup) -> Markup {
        html! {
            .field {
                label for=(name) { (label) }
                (control)
                @match self.errors.of(name) {
                    Some(error) => p.error id={ (name) "-note" } role="alert" { (capitalized(error)) },
                    None => p.hint id={ (name) "-note" } { (hint) },
                }
            }
        }
    }
}

/// The error that belongs to no one field.
pub fn alert(errors: &Errors) -> Markup {
    html! { @if let Some(error) = errors.of(Errors::FORM) { p.banner.bad role="alert" { (error) } } }
}
