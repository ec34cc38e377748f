//! Saves a change to the configuration file, and has the daemon take it into use.

use hyper::StatusCode;
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};
use tracing::warn;

use super::{
    changes::Parsed,
    fields::Errors,
    forecast::{Forecast, Preview},
    key_change, references,
    request::{PageRequest, Reload, SaveBlocker, SharedState},
    sessions::{Pending, Undo},
};
use crate::{
    config::{
        ConfigSource,
        edit::{Change, ConfigFile, SaveError},
        feed::Feed,
        reader::{problems::Problem, text::version_of},
    },
    engine::Engine,
};

const UNDID: &str = "undid this change: ";

pub type Refusal = (StatusCode, Errors);

pub fn refusal(status: StatusCode, text: impl std::fmt::Display) -> Refusal {
    (status, Errors::one(Errors::FORM, text))
}

fn forbidden(reason: String) -> Refusal {
    refusal(StatusCode::FORBIDDEN, format!("Nothing was saved: {reason}."))
}

fn stale() -> Refusal {
    let text = "Nothing was saved: the configuration file has changed since this page was loaded.";
    refusal(StatusCode::CONFLICT, text)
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
    pub fn check_version(&self) -> Result<(), Refusal> {
        if self.fields.get("version") == self.engine.config.version { Ok(()) } else { Err(stale()) }
    }

    /// Saves, or returns the preview if the form asks for one first.
    pub async fn save(&self, parsed: Parsed<'_>, back: &'static str) -> Result<Option<Preview>, Refusal> {
        self.check_version()?;
        let invalid = |errors| (StatusCode::UNPROCESSABLE_ENTITY, errors);
        let (change, description) = parsed
            .and_then(|parsed| references::keep(&self.engine, &parsed.0).map(|()| parsed))
            .map_err(invalid)?;
        let file = self.open().await?;
        let text = change.apply(&file.text).map_err(forbidden)?;
        if text == file.text {
            *self.session.notice.lock() = Some("nothing needed to change".into());
            return Ok(None);
        }
        let source = self.shared.source.clone();
        let previous = self.engine.config.feeds.clone();
        let new_text = text.clone();
        let config =
            spawn_blocking(move || source.parse(&new_text, &previous).map_err(SaveError::Invalid)).await;
        let config = config.unwrap_or_else(|panic| Err(SaveError::Io(panic.into()))).map_err(explain)?;
        let draft = Engine::new(config);
        let config = &draft.config;
        let is_known = |new: &&Problem| self.engine.config.warnings.iter().any(|old| old.text == new.text);
        let mut preview = Preview {
            id: format!("{:032x}", rand::random::<u128>()),
            description: description.clone(),
            forecast: Forecast::new(self.engine.recent.all(), &self.engine.checker, &draft.checker).await,
            warnings: config.warnings.iter().filter(|warning| !is_known(warning)).cloned().collect(),
            back,
        };
        let pending = Pending {
            id: preview.id.clone(),
            version: file.version(),
            text,
            feeds: config.feeds.clone(),
            description,
            back,
        };
        if let Change::Key(entries, _) = &change {
            let text =
                "every user of this machine can read the file, and so the key; run chmod o-r on it".into();
            preview.warnings.extend(file.is_public().then(|| Problem {
                file: self.shared.source.to_string(),
                line: None,
                text,
            }));
            key_change::test(&draft, &entries.iter().map(|entry| entry.place).collect::<Vec<_>>())
                .await
                .map_err(invalid)?;
        }
        if self.fields.get("preview").is_empty() {
            return self.commit(pending).await.map(|()| None);
        }
        *self.session.pending.lock() = Some(pending);
        Ok(Some(preview))
    }

    /// Saves the change whose preview was shown. Returns where to go then.
    pub async fn confirm(&self) -> Result<&'static str, Refusal> {
        let pending = self.session.pending.lock().take_if(|pending| pending.id == self.fields.get("change"));
        let pending = pending.ok_or_else(|| {
            refusal(
                StatusCode::CONFLICT,
                "Nothing was saved: that preview is no longer the latest. Make the change again.",
            )
        })?;
        let back = pending.back;
        self.commit(pending).await.map(|()| back)
    }

    /// The change that takes back the last one, and where that was made.
    pub fn undoing(&self) -> (Parsed<'static>, &'static str) {
        match self.session.undo.lock().as_ref().filter(|undo| undo.version == self.engine.config.version) {
            Some(undo) => {
                let description = undo
                    .description
                    .strip_prefix(UNDID)
                    .map_or_else(|| format!("{UNDID}{}", undo.description), String::from);
                (Ok((Change::Restore(undo.text_before.clone()), description)), undo.back)
            }
            None => (
                Err(Errors::one(
                    Errors::FORM,
                    "There is nothing to undo: the configuration has changed since.",
                )),
                "/",
            ),
        }
    }

    async fn open(&self) -> Result<ConfigFile, Refusal> {
        open_file(self.shared, &self.engine).await.map_err(|save_blocker| match save_blocker {
            SaveBlocker::NotLoaded => stale(),
            SaveBlocker::ReadOnly(reason) => forbidden(reason),
        })
    }

    async fn commit(
        &self,
        Pending { version, text, feeds, description, back, .. }: Pending,
    ) -> Result<(), Refusal> {
        let reloads = self.shared.reloads.clone().lock_owned().await;
        let file = Some(self.open().await?).filter(|file| file.version() == version).ok_or_else(stale)?;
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
        commit.await.unwrap_or_else(|panic| Err(refusal(StatusCode::INTERNAL_SERVER_ERROR, panic)))?;
        *self.session.notice.lock() = Some(description);
        *self.session.undo.lock() = Some(undo);
        Ok(())
    }

    pub async fn load_file(&self) -> Result<(), Refusal> {
        reload(&*self.shared.reloads.lock().await, Vec::new()).await?;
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

async fn reload(daemon: &mpsc::Sender<Reload>, feeds: Vec<Feed>) -> Result<(), Refusal> {
    let (request, answer) = oneshot::channel();
    // If this fails, so does the answer.
    let _ = daemon.send(Reload { feeds, answer: request }).await;
    answer.await.unwrap_or_else(|_| Err("the daemon is stopping".into())).map_err(|problems| {
        let text =
            format!("The file could not be loaded, so the old configuration stays in use:\n{problems}");
        refusal(StatusCode::UNPROCESSABLE_ENTITY, text)
    })
}
