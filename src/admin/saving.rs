//! Saves a change to the configuration file, and has the daemon take it into use.

use hyper::StatusCode;
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};
use tracing::warn;

use super::{
    changes::{Parsed, Proposal},
    fields::Errors,
    forecast::{Forecast, Preview},
    key_change,
    logins::{PreviewedChange, Undo},
    references,
    request::{PageRequest, Reload, SaveBlocker, SharedState},
};
use crate::{
    config::{
        Config, ConfigSource,
        edit::{Change, ConfigFile, SaveError},
        feed::Feed,
        reader::{problems::Problem, text::version_of},
    },
    engine::Engine,
};

/// Why a request was not carried out.
pub struct PageError {
    pub status: StatusCode,
    pub errors: Errors,
}

impl PageError {
    /// For the form as a whole.
    pub fn new(status: StatusCode, text: impl std::fmt::Display) -> Self {
        Self { status, errors: Errors::one(Errors::FORM, text) }
    }
}

/// What became of a valid change.
pub enum Submission {
    /// It is in use, or there was nothing to change.
    Done,
    /// The form asked for a preview, so it waits to be confirmed.
    Previewed(Preview),
}

fn invalid(errors: Errors) -> PageError {
    PageError { status: StatusCode::UNPROCESSABLE_ENTITY, errors }
}

fn forbidden(reason: String) -> PageError {
    PageError::new(StatusCode::FORBIDDEN, format!("Nothing was saved: {reason}."))
}

fn stale() -> PageError {
    let text = "Nothing was saved: the configuration file has changed since this page was loaded.";
    PageError::new(StatusCode::CONFLICT, text)
}

/// Reads the file on another thread, so that a slow disk holds up no mail.
pub async fn open_file(shared: &SharedState, engine: &Engine) -> Result<ConfigFile, SaveBlocker> {
    let source = shared.source.clone();
    let running = engine.config.version.clone();
    let ConfigSource::File(path) = source else {
        return Err(SaveBlocker::ReadOnly("the daemon runs on its built-in configuration".into()));
    };
    let open = move || match ConfigFile::open(&path).map_err(SaveBlocker::ReadOnly)? {
        file if file.version() != running => Err(SaveBlocker::NotLoaded),
        file => file.writable().map(|()| file).map_err(SaveBlocker::ReadOnly),
    };
    spawn_blocking(open).await.unwrap_or_else(|panic| Err(SaveBlocker::ReadOnly(panic.to_string())))
}

impl PageRequest<'_> {
    /// Entries are known by their places, which mean nothing in another version.
    pub fn check_version(&self) -> Result<(), PageError> {
        if self.fields.get("version") == self.engine.config.version { Ok(()) } else { Err(stale()) }
    }

    /// `back` is where the browser goes once the change is saved.
    pub async fn save(&self, parsed: Parsed<'_>, back: &'static str) -> Result<Submission, PageError> {
        self.check_version()?;
        let Proposal { change, description } = parsed.map_err(invalid)?;
        references::check(&self.engine, &change).map_err(invalid)?;
        let file = self.open().await?;
        let text = change.apply(&file.text).map_err(forbidden)?;
        if text == file.text {
            *self.login.notice.lock() = Some("nothing needed to change".into());
            return Ok(Submission::Done);
        }
        let draft = Engine::new(self.parse(text.clone()).await?);
        let mut warnings = self.new_warnings(&draft.config);
        if let Change::Key(entries, _) = &change {
            key_change::test(&draft, entries).await.map_err(invalid)?;
            if file.is_public() {
                let text =
                    "every user of this machine can read the file, and so the key; run chmod o-r on it";
                warnings.push(Problem {
                    file: self.shared.source.to_string(),
                    line: None,
                    text: text.into(),
                });
            }
        }
        let id = format!("{:032x}", rand::random::<u128>());
        let previewed = PreviewedChange {
            id: id.clone(),
            version: file.version(),
            text,
            feeds: draft.config.feeds.clone(),
            description: description.clone(),
            back,
        };
        let wants_preview = self.fields.given("preview").is_some();
        if !wants_preview {
            self.commit(previewed).await?;
            return Ok(Submission::Done);
        }
        let forecast = Forecast::new(self.engine.recent.all(), &self.engine.checker, &draft.checker).await;
        *self.login.previewed.lock() = Some(previewed);
        Ok(Submission::Previewed(Preview { id, description, forecast, warnings, back }))
    }

    /// On another thread, because it may read large files.
    async fn parse(&self, text: String) -> Result<Config, PageError> {
        let source = self.shared.source.clone();
        let feeds = self.engine.config.feeds.clone();
        let parse = move || source.parse(&text, &feeds).map_err(SaveError::Invalid);
        spawn_blocking(parse).await.unwrap_or_else(|panic| Err(SaveError::Io(panic.into()))).map_err(explain)
    }

    fn new_warnings(&self, changed: &Config) -> Vec<Problem> {
        let is_known = |new: &Problem| self.engine.config.warnings.iter().any(|old| old.text == new.text);
        changed.warnings.iter().filter(|warning| !is_known(warning)).cloned().collect()
    }

    /// Saves the change whose preview was shown. Returns where to go then.
    pub async fn confirm(&self) -> Result<&'static str, PageError> {
        let previewed =
            self.login.previewed.lock().take_if(|previewed| previewed.id == self.fields.get("change"));
        let previewed = previewed.ok_or_else(|| {
            PageError::new(
                StatusCode::CONFLICT,
                "Nothing was saved: that preview is no longer the latest. Make the change again.",
            )
        })?;
        let back = previewed.back;
        self.commit(previewed).await.map(|()| back)
    }

    /// The login's last change, unless the file has changed since.
    pub fn last_change(&self) -> Option<Undo> {
        self.login.undo.lock().clone().filter(|undo| undo.version == self.engine.config.version)
    }

    async fn open(&self) -> Result<ConfigFile, PageError> {
        open_file(self.shared, &self.engine).await.map_err(|save_blocker| match save_blocker {
            SaveBlocker::NotLoaded => stale(),
            SaveBlocker::ReadOnly(reason) => forbidden(reason),
        })
    }

    async fn commit(
        &self,
        PreviewedChange { version, text, feeds, description, back, .. }: PreviewedChange,
    ) -> Result<(), PageError> {
        let reloads = self.shared.reloads.clone().lock_owned().await;
        let file = self.open().await?;
        if file.version() != version {
            return Err(stale());
        }
        let undo = Undo {
            version: version_of(&text),
            text_before: file.text.clone(),
            description: description.clone(),
            back,
        };
        let client = self.client;
        let change = description.clone();
        let source = self.shared.source.clone();
        // On a task of its own, so that a browser that leaves cannot stop it between the file and the daemon.
        let commit = tokio::spawn(async move {
            // A file that it names may have broken since the preview.
            let save = move || {
                let config = source.parse(&text, &feeds).map_err(SaveError::Invalid)?;
                file.save(&text).map(|()| config.feeds)
            };
            let feeds = spawn_blocking(save)
                .await
                .unwrap_or_else(|panic| Err(SaveError::Io(panic.into())))
                .map_err(explain)?;
            warn!(%client, change, "the admin page changed the configuration");
            reload(&reloads, feeds).await
        });
        commit.await.unwrap_or_else(|panic| Err(PageError::new(StatusCode::INTERNAL_SERVER_ERROR, panic)))?;
        *self.login.notice.lock() = Some(description);
        *self.login.undo.lock() = Some(undo);
        Ok(())
    }

    pub async fn load_file(&self) -> Result<(), PageError> {
        reload(&*self.shared.reloads.lock().await, Vec::new()).await?;
        *self.login.notice.lock() = Some("loaded the configuration file".into());
        Ok(())
    }
}

fn explain(error: SaveError) -> PageError {
    match error {
        SaveError::Stale => stale(),
        SaveError::Invalid(problems) => PageError::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("Nothing was saved, because the configuration would be invalid:\n{problems}"),
        ),
        SaveError::Io(error) => PageError::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("Nothing was saved, because the file could not be replaced: {error}"),
        ),
    }
}

async fn reload(daemon: &mpsc::Sender<Reload>, feeds: Vec<Feed>) -> Result<(), PageError> {
    let (request, answer) = oneshot::channel();
    // If this fails, so does the answer.
    let _ = daemon.send(Reload { feeds, answer: request }).await;
    answer.await.unwrap_or_else(|_| Err("the daemon is stopping".into())).map_err(|problems| {
        let text =
            format!("The file could not be loaded, so the old configuration stays in use:\n{problems}");
        PageError::new(StatusCode::UNPROCESSABLE_ENTITY, text)
    })
}
