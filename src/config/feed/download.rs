//! One URL's last good copy, and when its publisher may be asked again. It outlives reloads.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;

use super::{
    store::{Record, Store, Version, hash_of},
    url::{Setback, Url},
};
use crate::config::reader::text::LineError;

/// After the first failure that the publisher saw. Each further one makes the pause four times as long.
const FIRST_PAUSE: Duration = Duration::from_mins(1);
/// No Retry-After, and no clock that was set back, stops the downloads for longer.
const LONGEST_PAUSE: Duration = Duration::from_hours(7 * 24);

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub refresh: Duration,
    /// What the publisher asks for between any two requests.
    pub least: Duration,
}

#[derive(Clone, Debug, Default)]
pub struct State {
    pub record: Record,
    /// Those of the record's version.
    pub bytes: Arc<[u8]>,
}

#[derive(Debug)]
pub struct Download {
    pub url: Url,
    state: Mutex<State>,
    /// Held during a request.
    pub turn: Mutex<()>,
}

impl Download {
    pub fn new(url: Url) -> Self {
        Self { url, state: Mutex::default(), turn: Mutex::default() }
    }

    pub fn state(&self) -> State {
        self.state.lock().clone()
    }

    /// Takes what an earlier run or another process has stored, if that is newer.
    pub fn recall(&self, store: &Store) -> std::io::Result<()> {
        let known = self.state().record;
        let Some(record) = store.record()?.filter(|record| record.asked > known.asked) else { return Ok(()) };
        match record.version.as_ref().map(|version| store.bytes(version)).transpose() {
            Ok(Some(bytes)) => *self.state.lock() = State { record, bytes: bytes.into() },
            // Even without its copy, the record says when the publisher was asked.
            other => {
                self.state.lock().record = Record { version: known.version, ..record };
                other?;
            }
        }
        Ok(())
    }

    /// How long until the next request.
    pub fn wait(&self, pace: Pace) -> Duration {
        let Record { version, asked, not_before, .. } = self.state().record;
        let now = SystemTime::now();
        let left = |since: Option<SystemTime>, pause: Duration| {
            since
                .and_then(|since| now.duration_since(since).ok())
                .map_or(Duration::ZERO, |gone| pause.saturating_sub(gone))
        };
        let after_failure =
            not_before.and_then(|time| time.duration_since(now).ok()).filter(|&pause| pause <= LONGEST_PAUSE);
        let fresh_for = left(version.map(|version| version.confirmed), pace.refresh);
        fresh_for.max(left(asked, pace.least)).max(after_failure.unwrap_or_default())
    }

    /// Asks the publisher. A new version is kept only if `install` takes it. This blocks.
    pub fn fetch(
        &self,
        pace: Pace,
        install: impl FnOnce(&[u8], &str) -> Result<(), LineError>,
    ) -> Result<(), LineError> {
        let State { mut record, mut bytes } = self.state();
        let answer = self.url.download(record.version.as_ref().map(|version| &version.validators));
        let now = SystemTime::now();
        let mut asked_pause = Duration::ZERO;
        let result = match answer {
            Err(Setback { text, was_heard: false, .. }) => return Err(LineError::whole(text)),
            Err(Setback { text, retry_after, .. }) => {
                asked_pause = retry_after.unwrap_or_default().min(LONGEST_PAUSE);
                Err(LineError::whole(text))
            }
            Ok(None) => {
                record.version.iter_mut().for_each(|version| version.confirmed = now);
                Ok(())
            }
            Ok(Some((body, validators))) => {
                let hash = hash_of(&body);
                install(&body, &hash).map(|()| {
                    record.version = Some(Version { hash, validators, confirmed: now });
                    bytes = body.into();
                })
            }
        };
        let back_off = FIRST_PAUSE.saturating_mul(4_u32.saturating_pow(record.failures)).min(pace.refresh);
        record.asked = Some(now);
        record.not_before = result.is_err().then(|| now + back_off.max(asked_pause));
        record.failures = if result.is_ok() { 0 } else { record.failures.saturating_add(1) };
        *self.state.lock() = State { record, bytes };
        result
    }
}
