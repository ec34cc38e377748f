//! One URL's last good copy, and when its publisher may be asked again. It outlives reloads.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;

use super::{
    http::{self, Response},
    plausibility::{self, DownloadKind},
    store::{Record, Store, Version, hash_of},
};
use crate::config::{
    feed::{RefreshTimes, url::Url},
    reader::text::LineError,
};

/// After the first failure that the publisher saw. Each further one makes the pause four times as long.
const FIRST_PAUSE: Duration = Duration::from_mins(1);
/// No Retry-After, and no clock that was set back, stops the downloads for longer.
const LONGEST_PAUSE: Duration = Duration::from_hours(7 * 24);

#[derive(Clone, Debug, Default)]
pub struct StoredCopy {
    pub record: Record,
    /// Those of the record's version.
    pub bytes: Arc<[u8]>,
}

#[derive(Debug)]
pub struct Download {
    pub url: Url,
    copy: Mutex<StoredCopy>,
    /// Held during a request.
    pub turn: Mutex<()>,
}

impl Download {
    pub fn new(url: Url) -> Self {
        Self { url, copy: Mutex::default(), turn: Mutex::default() }
    }

    pub fn copy(&self) -> StoredCopy {
        self.copy.lock().clone()
    }

    /// Takes what an earlier run or another process has stored, if that is newer.
    pub fn recall(&self, store: &Store) -> std::io::Result<()> {
        let known = self.copy().record;
        let Some(record) = store.record()?.filter(|record| record.asked > known.asked) else { return Ok(()) };
        match record.version.as_ref().map(|version| store.bytes(version)).transpose() {
            Ok(Some(bytes)) => *self.copy.lock() = StoredCopy { record, bytes: bytes.into() },
            // Even without its copy, the record says when the publisher was asked.
            other => {
                self.copy.lock().record = Record { version: known.version, ..record };
                other?;
            }
        }
        Ok(())
    }

    /// How long until the next request.
    pub fn wait(&self, times: RefreshTimes) -> Duration {
        let Record { version, asked, not_before, .. } = self.copy().record;
        let now = SystemTime::now();
        let left = |since: Option<SystemTime>, pause: Duration| {
            since
                .and_then(|since| now.duration_since(since).ok())
                .map_or(Duration::ZERO, |gone| pause.saturating_sub(gone))
        };
        let after_failure =
            not_before.and_then(|time| time.duration_since(now).ok()).filter(|&pause| pause <= LONGEST_PAUSE);
        let fresh_for = left(version.map(|version| version.confirmed), times.refresh);
        fresh_for.max(left(asked, times.least)).max(after_failure.unwrap_or_default())
    }

    /// Asks the publisher. A new version is kept only if `install` takes it. This blocks.
    pub fn fetch(
        &self,
        times: RefreshTimes,
        install: impl FnOnce(&[u8], &str) -> Result<(), LineError>,
    ) -> Result<(), LineError> {
        let StoredCopy { mut record, mut bytes } = self.copy();
        let validators = record.version.as_ref().map(|version| version.validators.clone());
        let response = http::get(&self.url, validators.unwrap_or_default());
        let now = SystemTime::now();
        let mut asked_pause = Duration::ZERO;
        let was_emptied = std::mem::take(&mut record.was_emptied);
        let result = match response {
            Err(error) if !error.reached_publisher => return Err(LineError::whole(error.text)),
            Err(error) => {
                asked_pause = error.retry_after.unwrap_or_default().min(LONGEST_PAUSE);
                Err(LineError::whole(error.text))
            }
            Ok(Response::NotModified) => {
                record.version.iter_mut().for_each(|version| version.confirmed = now);
                Ok(())
            }
            Ok(Response::New(body)) => match plausibility::check(&body, &bytes) {
                Err(error) => Err(error),
                Ok(DownloadKind::RemovesLastEntry) if !was_emptied => {
                    record.was_emptied = true;
                    Err(LineError::whole(
                        "it has only comments, and is an empty list if the next download agrees",
                    ))
                }
                Ok(_) => {
                    let hash = hash_of(&body.bytes);
                    install(&body.bytes, &hash).map(|()| {
                        record.version = Some(Version { hash, validators: body.validators, confirmed: now });
                        bytes = body.bytes.into();
                    })
                }
            },
        };
        let back_off = FIRST_PAUSE.saturating_mul(4_u32.saturating_pow(record.failures)).min(times.refresh);
        record.asked = Some(now);
        record.not_before = result.is_err().then(|| now + back_off.max(asked_pause));
        record.failures = if result.is_ok() { 0 } else { record.failures.saturating_add(1) };
        *self.copy.lock() = StoredCopy { record, bytes };
        result
    }
}
