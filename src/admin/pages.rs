//! What each address does for a browser that has logged in.

use futures_util::future::join_all;
use hyper::{StatusCode, header::SET_COOKIE};
use maud::Markup;

use super::{
    changes::{self, Parsed, Proposal},
    fields::{Errors, Fields},
    inquiry::{self, FieldError},
    key_change, list_add, list_edit, list_form, reply,
    request::PageRequest,
    rule_form,
    saving::{PageError, Submission},
    status::list_id,
    views::{self, Form, View, lists::Tested},
};
use crate::{
    checker::{Mode, inquiry::play},
    config::{
        edit::{Change, TableKind},
        list::outline::ListEntry,
    },
    http::server::Response,
    policy::ListId,
};

fn lists_page(view: &View<'_>, form: Form<'_>) -> Markup {
    views::lists::page(view, form.errors, &Tested::new())
}

impl PageRequest<'_> {
    pub async fn get(&self, path: &str) -> Response {
        let view = self.view();
        let no_errors = Errors::default();
        let form = |fields| Form { fields, errors: &no_errors };
        let page = match path {
            "/" => views::lists::page(&view, &no_errors, &Tested::new()),
            "/add" => views::editing::add(&view, form(&list_form::blank())),
            "/edit" | "/key" => {
                let Some(entry) = self.linked_entry() else {
                    let text =
                        "The configuration has changed since that page was loaded. Choose the entry again.";
                    return self.show_error(PageError::new(StatusCode::CONFLICT, text));
                };
                if path == "/key" {
                    views::key::page(&view, entry, form(&self.fields))
                } else {
                    views::editing::edit(&view, entry, form(&list_form::filled_in(entry)))
                }
            }
            "/thresholds" => {
                views::editing::thresholds(&view, form(&views::editing::threshold_fields(&view)))
            }
            "/explain" => return self.explain(&view).await,
            "/recent" => views::recent::page(&view, form(&self.fields)),
            "/allow" => views::allow::page(&view, form(&self.fields)),
            "/access" => views::rules::access(&view, form(&Fields::default())),
            "/classes" => views::rules::classes(&view, form(&Fields::default())),
            "/login" | "/test" | "/delete" | "/confirm" | "/undo" => return reply::redirect("/"),
            _ => return reply::page(StatusCode::NOT_FOUND, views::missing(&view)),
        };
        reply::page(StatusCode::OK, page)
    }

    pub async fn post(&self, path: &str) -> Response {
        let config = &self.engine.config;
        let fields = &self.fields;
        let is_by_preset = fields.get("by") == "preset";
        let is_for_all = fields.get("all") == "yes";
        match path {
            "/logout" => {
                reply::with(reply::redirect("/"), SET_COOKIE, &self.shared.logins.close(&self.login))
            }
            "/reload" => match self.load_file().await {
                Ok(()) => reply::redirect("/"),
                Err(error) => self.show_error(error),
            },
            "/confirm" => match self.confirm().await {
                Ok(back) => reply::redirect(back),
                Err(error) => self.show_error(error),
            },
            "/undo" => self.undo().await,
            "/add" if is_by_preset => {
                self.submit(list_add::by_preset(&config.outline, fields), "/", views::editing::add).await
            }
            "/add" => self.submit(list_add::by_zone(&config.outline, fields), "/", views::editing::add).await,
            "/thresholds" => self.submit(changes::thresholds(fields), "/", views::editing::thresholds).await,
            "/allow" => self.submit(rule_form::allow(config, fields), "/access", views::allow::page).await,
            "/access" => {
                self.submit(rule_form::add_rule(&config.policy, fields), "/access", views::rules::access)
                    .await
            }
            "/classes" => {
                self.submit(rule_form::add_class(&config.policy, fields), "/classes", views::rules::classes)
                    .await
            }
            "/access/order" => {
                let parsed = rule_form::table_edit(config, TableKind::Access, fields);
                self.submit(parsed, "/access", views::rules::access).await
            }
            "/classes/order" => {
                let parsed = rule_form::table_edit(config, TableKind::Classes, fields);
                self.submit(parsed, "/classes", views::rules::classes).await
            }
            "/test" if is_for_all => self.test(config.outline.entries.iter().collect()).await,
            _ => self.post_for_entries(path).await,
        }
    }

    /// The forms that act on the chosen entries of the table of lists.
    async fn post_for_entries(&self, path: &str) -> Response {
        if let Err(stale) = self.check_version() {
            return self.show_error(stale);
        }
        let outline = &self.engine.config.outline;
        let entries = self.chosen();
        let Some(&first) = entries.first() else {
            return self.show_error(PageError::new(StatusCode::BAD_REQUEST, "Select an entry first."));
        };
        match path {
            "/test" => self.test(entries).await,
            "/edit" => {
                let page = |view: &View<'_>, form: Form<'_>| views::editing::edit(view, first, form);
                self.submit(list_edit::change(outline, first, &self.fields), "/", page).await
            }
            "/key" => {
                let page = |view: &View<'_>, form: Form<'_>| views::key::page(view, first, form);
                self.submit(key_change::change(outline, first, &self.fields), "/", page).await
            }
            "/enable" => {
                let change = Change::SetEnabled { entries: entries.clone(), enabled: true };
                self.submit(Ok(Proposal::for_entries("enabled", &entries, change)), "/", lists_page).await
            }
            "/disable" => {
                let change = Change::SetEnabled { entries: entries.clone(), enabled: false };
                self.submit(Ok(Proposal::for_entries("disabled", &entries, change)), "/", lists_page).await
            }
            "/delete" => self.delete(&entries).await,
            _ => reply::page(StatusCode::NOT_FOUND, views::missing(&self.view())),
        }
    }

    async fn delete(&self, entries: &[&ListEntry]) -> Response {
        // A preview asks too.
        let is_asked_anyway = self.fields.given("preview").is_some();
        if self.fields.get("confirmed") != "yes" && !is_asked_anyway {
            return reply::page(StatusCode::OK, views::editing::confirm_deletion(&self.view(), entries));
        }
        let proposal = Proposal::for_entries("deleted", entries, Change::Delete(entries.to_vec()));
        self.submit(Ok(proposal), "/", lists_page).await
    }

    async fn undo(&self) -> Response {
        let Some(undo) = self.last_change() else {
            let text = "There is nothing to undo: the configuration has changed since.";
            return self.submit(Err(Errors::one(Errors::FORM, text)), "/", lists_page).await;
        };
        let back = undo.back;
        self.submit(Ok(Proposal::undoing(undo)), back, lists_page).await
    }

    fn view(&self) -> View<'_> {
        View {
            engine: &self.engine,
            login: &self.login,
            source: &self.shared.source,
            save_blocker: self.save_blocker.as_ref(),
        }
    }

    /// The entry whose own button was pressed, or else those that are ticked.
    fn chosen(&self) -> Vec<&ListEntry> {
        let field = if self.fields.get("entry").is_empty() { "ticked" } else { "entry" };
        self.fields
            .all(field)
            .filter_map(|place| self.engine.config.outline.find(place.parse().ok()?))
            .collect()
    }

    /// `None` if the link is from another version of the file.
    fn linked_entry(&self) -> Option<&ListEntry> {
        self.check_version().ok()?;
        self.chosen().first().copied()
    }

    /// Previews or saves a change. After an error, `page` shows the form again with what was typed.
    async fn submit(
        &self,
        parsed: Parsed<'_>,
        back: &'static str,
        page: impl FnOnce(&View<'_>, Form<'_>) -> Markup,
    ) -> Response {
        match self.save(parsed, back).await {
            Ok(Submission::Previewed(preview)) => {
                reply::page(StatusCode::OK, views::preview::page(&self.view(), &preview))
            }
            Ok(Submission::Done) => reply::redirect(back),
            Err(PageError { status, errors }) => {
                reply::page(status, page(&self.view(), Form { fields: &self.fields, errors: &errors }))
            }
        }
    }

    /// Above the table of lists.
    fn show_error(&self, PageError { status, errors }: PageError) -> Response {
        reply::page(status, views::lists::page(&self.view(), &errors, &Tested::new()))
    }

    async fn test(&self, entries: Vec<&ListEntry>) -> Response {
        let mut lists: Vec<_> = entries.iter().filter_map(|entry| list_id(&self.engine, entry)).collect();
        lists.dedup();
        let test = async |id: ListId| Some((id, self.engine.checker.probe(id).await?));
        let tested = join_all(lists.into_iter().map(test)).await.into_iter().flatten().collect();
        reply::page(StatusCode::OK, views::lists::page(&self.view(), &Errors::default(), &tested))
    }

    async fn explain(&self, view: &View<'_>) -> Response {
        let page = |errors: &Errors, report| {
            views::explain::page(view, Form { fields: &self.fields, errors }, report)
        };
        let is_blank = self.fields.names().next().is_none();
        if is_blank {
            return reply::page(StatusCode::OK, page(&Errors::default(), None));
        }
        match inquiry::read(&self.fields, self.engine.policy()) {
            Ok((address, inquiry)) => {
                let report = play(&self.engine.checker, address, &inquiry, Mode::Explain).await;
                reply::page(StatusCode::OK, page(&Errors::default(), Some(&report)))
            }
            Err(FieldError { field, remedy }) => {
                reply::page(StatusCode::BAD_REQUEST, page(&Errors::one(field, remedy), None))
            }
        }
    }
}
