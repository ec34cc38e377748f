//! The HTML. maud escapes every value, and nothing here opts out of that. This file has what all pages share.

pub mod allow;
pub mod editing;
pub mod explain;
mod form;
pub mod key;
pub mod lists;
pub mod preview;
pub mod recent;
pub mod rules;

pub use form::Form;
use maud::{DOCTYPE, Markup, html};

use super::{fields::Errors, logins::Login, request::SaveBlocker};
use crate::{config::ConfigSource, engine::Engine};

pub struct View<'a> {
    pub engine: &'a Engine,
    pub login: &'a Login,
    pub source: &'a ConfigSource,
    pub save_blocker: Option<&'a SaveBlocker>,
}

const SECTIONS: [(&str, &str); 5] = [
    ("/", "Lists"),
    ("/access", "Access"),
    ("/classes", "Classes"),
    ("/explain", "Explain"),
    ("/recent", "Recent"),
];

impl View<'_> {
    /// `section` is the address of the tab that the page belongs to.
    fn page(&self, section: &str, title: &str, content: Markup) -> Markup {
        let notice = self.login.notice.lock().take();
        let undo = self
            .login
            .undo
            .lock()
            .as_ref()
            .filter(|undo| undo.version == self.engine.config.version)
            .map(|undo| undo.description.clone());
        let body = html! {
            a.skip href="#content" { "Skip to content" }
            header {
                a.brand href="/" { img src="/assets/icon.svg" alt=""; span { "dnsbl-milter" } }
                nav aria-label="Sections" {
                    @for (address, name) in SECTIONS {
                        a href=(address) aria-current=[(address == section).then_some("page")] { (name) }
                    }
                }
                form method="post" action="/logout" { (self.stamp()) button.quiet { "Log out" } }
            }
            main #content {
                @if let Some(notice) = &notice {
                    form.banner.good role="status" method="post" action="/undo" {
                        span { (capitalized(notice)) "." }
                        @if undo.as_ref() == Some(notice) { (self.stamp()) button { "Undo" } }
                    }
                }
                (content)
            }
            footer { "dnsbl-milter " (env!("CARGO_PKG_VERSION")) " · " (self.source)
                @if let (Some(last), None) = (&undo, &notice) {
                    form method="post" action="/undo" { (self.stamp()) (capitalized(last)) ". " button.quiet { "Undo" } }
                }
            }
        };
        document(title, body)
    }

    /// The hidden fields that every POST needs.
    fn stamp(&self) -> Markup {
        html! {
            input type="hidden" name="csrf" value=(self.login.csrf);
            input type="hidden" name="version" value=(self.engine.config.version);
            input type="hidden" name="preview" value="yes";
        }
    }

    /// A page that is one form.
    fn narrow(&self, section: &str, title: &str, errors: &Errors, content: Markup) -> Markup {
        self.page(
            section,
            title,
            html! { .narrow { (form::alert(errors)) (self.why_read_only()) h1 { (title) } (content) } },
        )
    }

    fn buttons(&self, label: &str, back: &str) -> Markup {
        html! { button.primary disabled[self.is_read_only()] { (label) } a.button href=(back) { "Cancel" } }
    }

    fn is_read_only(&self) -> bool {
        self.save_blocker.is_some()
    }

    fn why_read_only(&self) -> Markup {
        html! {
            @match &self.save_blocker {
                Some(SaveBlocker::ReadOnly(reason)) => p.banner.caution { "This page is read-only: " (reason) "." },
                Some(SaveBlocker::NotLoaded) => form.banner.caution method="post" action="/reload" {
                    (self.stamp())
                    span { "The configuration file differs from what the daemon runs on. Load it before you edit here." }
                    button { "Load the file" }
                },
                None => {}
            }
        }
    }
}

fn document(title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · dnsbl-milter" }
                link rel="icon" href="/assets/icon.svg";
                link rel="stylesheet" href="/assets/admin.css";
                script src="/assets/admin.js" defer {}
            }
            body { (body) }
        }
    }
}

/// `next` is where a login leads.
pub fn login(next: &str, error: Option<&str>) -> Markup {
    let body = html! {
        main.login {
            form.card method="post" action="/login" {
                h1.brand { img src="/assets/icon.svg" alt=""; "dnsbl-milter" }
                input type="hidden" name="next" value=(next);
                .field {
                    label for="token" { "Admin token" }
                    input #token type="password" name="token" autocomplete="current-password" required autofocus
                        aria-invalid=[error.map(|_| "true")] aria-describedby="token-note";
                    @match error {
                        Some(error) => p #token-note.error role="alert" { (error) },
                        None => p #token-note.hint { "It is in the file that token_file names." },
                    }
                }
                button.primary { "Log in" }
            }
        }
    };
    document("Log in", body)
}

pub fn missing(view: &View<'_>) -> Markup {
    view.page(
        "",
        "Not found",
        html! { h1 { "There is no such page" } p { a href="/" { "Back to the lists" } } },
    )
}

fn capitalized(text: &str) -> String {
    let mut rest = text.chars();
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
}

/// A word in the colour of what it says.
fn badge(word: &str) -> Markup {
    let tone = match word {
        "healthy" | "allow" | "continue" => "good",
        "unverified" | "quarantine" | "tempfail" => "caution",
        "suspended" | "reject" => "bad",
        _ => "plain",
    };
    html! { span.badge.(tone) { (word) } }
}
