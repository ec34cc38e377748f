//! What each address does for a browser that has logged in.

use futures_util::future::join_all;
use hyper::{StatusCode, header::SET_COOKIE};
use maud::Markup;

use super::{
    changes::{self, Parsed},
    fields::{Errors, Fields},
    inquiry, key_change, reply,
    request::PageRequest,
    rule_form,
    saving::{Refusal, refusal},
    status::list_id,
    views::{self, Form, View, lists::Tested},
};
use crate::{
    checker::{Mode, inquiry::play},
    config::{
        edit::{Change, TableKind},
        list::outline::Entry,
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
            "/add" => views::editing::add(&view, form(&Fields::parse(b"weight0=1"))),
            "/edit" | "/key" => match (self.check_version(), self.chosen().first()) {
                (Ok(()), Some(entry)) if path == "/key" => views::key::page(&view, entry, form(&self.fields)),
                (Ok(()), Some(entry)) => {
                    views::editing::edit(&view, entry, form(&views::editing::fields_of(entry)))
                }
                _ => {
                    let text =
                        "The configuration has changed since that page was loaded. Choose the entry again.";
                    return self.on_lists(Err(refusal(StatusCode::CONFLICT, text)));
                }
            },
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
        let outline = &self.engine.config.outline;
        let fields = &self.fields;
        let chosen = self.chosen();
        let policy = self.engine.policy();
        let table_edit = |kind| rule_form::table_edit(&self.engine.config, kind, fields);
        let of_chosen = |verb: &str, change| {
            let names: Vec<_> = chosen.iter().map(ToString::to_string).collect();
            Ok((change, format!("{verb} {}", names.join(", "))))
        };
        match path {
            "/logout" => {
                reply::with(reply::redirect("/"), SET_COOKIE, &self.shared.sessions.close(&self.session))
            }
            "/reload" => self.on_lists(self.load_file().await),
            "/confirm" => {
                self.confirm().await.map_or_else(|refusal| self.on_lists(Err(refusal)), reply::redirect)
            }
            "/undo" => {
                let (parsed, back) = self.undoing();
                self.submit(parsed, back, lists_page).await
            }
            "/add" => {
                let parse =
                    if fields.get("by") == "preset" { changes::add_preset } else { changes::add_zone };
                self.submit(parse(outline, fields), "/", views::editing::add).await
            }
            "/thresholds" => self.submit(changes::thresholds(fields), "/", views::editing::thresholds).await,
            "/allow" => {
                self.submit(rule_form::allow(&self.engine.config, fields), "/access", views::allow::page)
                    .await
            }
            "/access" => {
                self.submit(rule_form::add_rule(policy, fields), "/access", views::rules::access).await
            }
            "/classes" => {
                self.submit(rule_form::add_class(policy, fields), "/classes", views::rules::classes).await
            }
            "/access/order" => {
                self.submit(table_edit(TableKind::Access), "/access", views::rules::access).await
            }
            "/classes/order" => {
                self.submit(table_edit(TableKind::Classes), "/classes", views::rules::classes).await
            }
            "/test" if fields.get("all") == "yes" => self.test(outline.entries.iter().collect()).await,
            _ if let Err(stale) = self.check_version() => self.on_lists(Err(stale)),
            _ if chosen.is_empty() => {
                self.on_lists(Err(refusal(StatusCode::BAD_REQUEST, "Select an entry first.")))
            }
            "/test" => self.test(chosen).await,
            "/edit" => {
                let page = |view: &View<'_>, form: Form<'_>| views::editing::edit(view, chosen[0], form);
                self.submit(changes::edit(outline, chosen[0], fields), "/", page).await
            }
            "/key" => {
                let page = |view: &View<'_>, form: Form<'_>| views::key::page(view, chosen[0], form);
                self.submit(key_change::change(outline, chosen[0], fields), "/", page).await
            }
            "/enable" => {
                self.submit(of_chosen("enabled", Change::Enable(chosen.clone(), true)), "/", lists_page).await
            }
            "/disable" => {
                self.submit(of_chosen("disabled", Change::Enable(chosen.clone(), false)), "/", lists_page)
                    .await
            }
            // A preview asks too.
            "/delete" if fields.get("confirmed") != "yes" && fields.get("preview").is_empty() => {
                reply::page(StatusCode::OK, views::editing::confirm_deletion(&self.view(), &chosen))
            }
            "/delete" => {
                self.submit(of_chosen("deleted", Change::Delete(chosen.clone())), "/", lists_page).await
            }
            _ => reply::page(StatusCode::NOT_FOUND, views::missing(&self.view())),
        }
    }

    fn view(&self) -> View<'_> {
        View {
            engine: &self.engine,
            session: &self.session,
            source: &self.shared.source,
            save_blocker: self.save_blocker.as_ref(),
        }
    }

    /// The entry whose own button was pressed, or else those that are ticked.
    fn chosen(&self) -> Vec<&Entry> {
        let field = if self.fields.get("entry").is_empty() { "ticked" } else { "entry" };
        self.fields
            .all(field)
            .filter_map(|place| self.engine.config.outline.find(place.parse().ok()?))
            .collect()
    }

    /// Previews or saves a change. After a refusal, `page` shows the form again with what was typed.
    async fn submit(
        &self,
        parsed: Parsed<'_>,
        back: &'static str,
        page: impl FnOnce(&View<'_>, Form<'_>) -> Markup,
    ) -> Response {
        match self.save(parsed, back).await {
            Ok(Some(preview)) => reply::page(StatusCode::OK, views::preview::page(&self.view(), &preview)),
            Ok(None) => reply::redirect(back),
            Err((status, errors)) => {
                reply::page(status, page(&self.view(), Form { fields: &self.fields, errors: &errors }))
            }
        }
    }

    fn on_lists(&self, result: Result<(), Refusal>) -> Response {
        match result {
            Ok(()) => reply::redirect("/"),
            Err((status, errors)) => {
                reply::page(status, views::lists::page(&self.view(), &errors, &Tested::new()))
            }
        }
    }

    async fn test(&self, entries: Vec<&Entry>) -> Response {
        let mut lists: Vec<_> = entries.iter().filter_map(|entry| list_id(&self.engine, entry)).collect();
        lists.dedup();
        let test = async |id: ListId| Some((id, self.engine.checker.probe(id).await?));
        let tested = join_all(lists.into_iter().map(test)).await.into_iter().flatten().collect();
        reply::page(StatusCode::OK, views::lists::page(&self.view(), &Errors::default(), &tested))
    }

    async fn explain(&self, view: &View<'_>) -> Response {
        let (status, errors, report) = match inquiry::read(&self.fields, self.engine.policy()) {
            _ if self.fields.names().next().is_none() => (StatusCode::OK, Errors::default(), None),
            Ok((address, inquiry)) => (
                StatusCode::OK,
                Errors::default(),
                Some(play(&self.engine.checker, address, &inquiry, Mode::Explain).await),
            ),
            Err((field, remedy)) => (StatusCode::BAD_REQUEST, Errors::one(field, remedy), None),
        };
        let form = Form { fields: &self.fields, errors: &errors };
        reply::page(status, views::explain::page(view, form, report.as_ref()))
    }
}
