//! Saves a change to the configuration file, and has the daemon take it into use.

use hyper::StatusCode;
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};
use tracing::warn;

use super::{
    changes::Parsed,
    errors::Errors,
    references,
    visit::{Desk, Hindrance, Reload, Visit},
};
use crate::{
    checker::Engine,
    config::{
        Source,
        edit::{ConfigFile, SaveError},
    },
};

pub type Refusal = (StatusCode, Errors);

pub fn refusal(status: StatusCode, text: impl std::fmt::Display) -> Refusal {
    (status, Errors::one(Errors::FORM, text))
}

fn stale() -> Refusal {
    let text = "Nothing was saved: the configuration file has changed since this page was loaded.";
    refusal(StatusCode::CONFLICT, text)
}

/// Reads the file on another thread, so that a slow disk holds up no mail.
pub async fn open_file(desk: &Desk, engine: &Engine) -> Result<ConfigFile, Hindrance> {
    let (source, running) = (desk.source.clone(), engine.config.version.clone());
    let Source::File(path) = source else {
        return Err(Hindrance::ReadOnly("the daemon runs on its built-in configuration".into()));
    };
    let open = move || match ConfigFile::open(&path).map_err(Hindrance::ReadOnly)? {
        file if file.version() != running => Err(Hindrance::NotLoaded),
        file => file.writable().map(|()| file).map_err(Hindrance::ReadOnly),
    };
    spawn_blocking(open).await.unwrap_or_else(|panic| Err(Hindrance::ReadOnly(panic.to_string())))
}

impl Visit<'_> {
    /// Entries are known by their places, which mean nothing in another version.
    pub fn check_version(&self) -> Result<(), Refusal> {
        if self.fields.get("version") == self.engine.config.version { Ok(()) } else { Err(stale()) }
    }

    pub async fn save(&self, parsed: Parsed<'_>) -> Result<(), Refusal> {
        self.check_version()?;
        let parsed = parsed.and_then(|parsed| references::keep(&self.engine, &parsed.0).map(|()| parsed));
        let (change, done) = parsed.map_err(|errors| (StatusCode::UNPROCESSABLE_ENTITY, errors))?;
        let reloads = self.desk.reloads.clone().lock_owned().await;
        let forbidden = |reason| refusal(StatusCode::FORBIDDEN, format!("Nothing was saved: {reason}."));
        let file = open_file(self.desk, &self.engine).await.map_err(|hindrance| match hindrance {
            Hindrance::NotLoaded => stale(),
            Hindrance::ReadOnly(reason) => forbidden(reason),
        })?;
        let text = change.apply(&file.text).map_err(forbidden)?;
        if text == file.text {
            *self.session.notice.lock() = Some("nothing needed to change".into());
            return Ok(());
        }
        let (client, change) = (self.client, done.clone());
        let (source, previous) = (self.desk.source.clone(), self.engine.config.feeds.clone());
        // On a task of its own, so that a browser that leaves cannot stop it between the file and the daemon.
        let commit = tokio::spawn(async move {
            let saved = spawn_blocking(move || {
                source.parse(&text, &previous).map_err(SaveError::Invalid).and_then(|_| file.save(&text))
            })
            .await;
            saved.unwrap_or_else(|panic| Err(SaveError::Io(panic.into()))).map_err(explain)?;
            warn!(%client, change, "the admin page changed the configuration");
            reload(&reloads).await
        });
        commit.await.unwrap_or_else(|panic| Err(refusal(StatusCode::INTERNAL_SERVER_ERROR, panic)))?;
        *self.session.notice.lock() = Some(done);
        Ok(())
    }

    pub async fn load_file(&self) -> Result<(), Refusal> {
        reload(&*self.desk.reloads.lock().await).await?;
        *self.session.notice.lock() = Some("loaded the configuration file".into());
        Ok(())
    }
}

fn explain(error: SaveError) -> Refusal {
    match error {
        SaveError::Stale => stale(),
        SaveError::Invalid(problems) => refusal(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("Nothing was saved, because the configuration would be invalid:\n{problems}"),
        ),
        SaveError::Io(error) => refusal(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("Nothing was saved, because the file could not be replaced: {error}"),
        ),
    }
}

async fn reload(daemon: &mpsc::Sender<Reload>) -> Result<(), Refusal> {
    let (request, answer) = oneshot::channel();
    // If this fails, so does the answer.
    let _ = daemon.send(request).await;
    answer.await.unwrap_or_else(|_| Err("the daemon is stopping".into())).map_err(|problems| {
        let text =
            format!("The file could not be loaded, so the old configuration stays in use:\n{problems}");
        refusal(StatusCode::UNPROCESSABLE_ENTITY, text)
    })
}
