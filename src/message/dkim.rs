//! The domains whose DKIM signatures verify, here and now. No header's word is taken for it.
//!
//! Only the keys are fetched on the thread that serves the connections. Parsing and cryptography run on the workers.

use std::{
    collections::HashMap,
    future::{Ready, ready},
    io,
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use viadkim::{
    FieldBody, FieldName, HeaderFields, VerificationResult, Verifier,
    message_hash::BodyHasherStance,
    signature::DkimSignature,
    verifier::{Config, LookupTxt, VerificationError, VerificationStatus},
};

use super::workers::{self, ReadError};
use crate::{
    dns::{Failure, Freshness, Kind, Records, Resolver, Upstream},
    policy::name::{Domain, host_name},
    telemetry::metrics::QueryMetrics,
};

const SIGNATURE: &str = "DKIM-Signature";
const MAX_SIGNATURES: usize = 8;
/// Verifying compares each name in `h=` with each header, so both are bounded.
const MAX_SIGNED_NAMES: usize = 200;
const MAX_HEADERS: usize = 1000;
/// Sendmail waits 10 s by default for the reply to a piece of the body.
const MAX_WAIT: Duration = Duration::from_secs(3);

type Field = (FieldName, FieldBody);

pub enum Signatures {
    ReadingHeaders(Vec<Field>, Arc<KeyServer>),
    ReadingBody(Box<Verifier>),
    Unread(ReadError),
    /// None is wanted, or none can count.
    None,
}

pub struct Signer {
    pub domain: Domain,
    /// Otherwise its key could not be fetched.
    pub is_verified: bool,
}

impl Signatures {
    pub fn new(keys: Arc<KeyServer>) -> Self {
        Self::ReadingHeaders(Vec::new(), keys)
    }

    pub fn header(&mut self, name: &[u8], value: &[u8]) {
        let Self::ReadingHeaders(fields, _) = self else { return };
        if fields.len() == MAX_HEADERS {
            *self = Self::None;
            return;
        }
        let Ok(name) = FieldName::new(String::from_utf8_lossy(name).trim_end()) else { return };
        if name == SIGNATURE && count_signed_names(value) > MAX_SIGNED_NAMES {
            return;
        }
        // A malformed value still takes its place, so that a second From cannot hide behind it.
        if let Ok(value) = FieldBody::new(value).or_else(|_| FieldBody::new(*b" (malformed)")) {
            fields.push((name, value));
        }
    }

    /// The first call fetches the keys. Returns whether more of the body is of use.
    pub async fn body(&mut self, chunk: &[u8]) -> bool {
        match self.read_chunk(chunk).await {
            Ok(wants_more) => wants_more,
            Err(error) => {
                *self = Self::Unread(error);
                false
            }
        }
    }

    async fn read_chunk(&mut self, chunk: &[u8]) -> Result<bool, ReadError> {
        let verifier = match std::mem::replace(self, Self::None) {
            Self::ReadingHeaders(fields, keys) => verify_headers(fields, &keys).await?,
            Self::ReadingBody(verifier) => Some(verifier),
            Self::Unread(error) => return Err(error),
            Self::None => None,
        };
        let Some(mut verifier) = verifier else { return Ok(false) };
        let chunk = chunk.to_vec();
        let (stance, verifier) =
            workers::run(chunk.len(), MAX_WAIT, move || (verifier.process_body_chunk(&chunk), verifier))
                .await?;
        *self = Self::ReadingBody(verifier);
        Ok(stance == BodyHasherStance::Interested)
    }

    pub fn finish(self) -> Result<Vec<Signer>, ReadError> {
        match self {
            Self::ReadingBody(verifier) => Ok(verifier.finish().into_iter().filter_map(signer).collect()),
            Self::Unread(error) => Err(error),
            Self::ReadingHeaders(..) | Self::None => Ok(Vec::new()),
        }
    }
}

fn count_signed_names(signature: &[u8]) -> usize {
    let is_h_tag =
        |tag: &&[u8]| tag.split(|&byte| byte == b'=').next().is_some_and(|name| name.trim_ascii() == b"h");
    signature
        .split(|&byte| byte == b';')
        .filter(is_h_tag)
        .map(|tag| tag.split(|&byte| byte == b':').count())
        .sum()
}

fn signer(result: VerificationResult) -> Option<Signer> {
    let is_verified = match result.status {
        // RFC 6376, section 3.6.1: with t=y, the mail is to be treated as unsigned.
        VerificationStatus::Success if result.key_record.is_some_and(|key| key.is_testing()) => return None,
        VerificationStatus::Success => true,
        VerificationStatus::Failure(VerificationError::Timeout | VerificationError::KeyLookup) => false,
        VerificationStatus::Failure(_) => return None,
    };
    Some(Signer { domain: Domain::parse(&result.signature?.domain.to_ascii())?, is_verified })
}

/// `None` if the message has no signature.
async fn verify_headers(fields: Vec<Field>, server: &KeyServer) -> Result<Option<Box<Verifier>>, ReadError> {
    if !fields.iter().any(|(name, _)| *name == SIGNATURE) {
        return Ok(None);
    }
    // Many short headers cost as much as a few long ones.
    let size = fields.iter().map(|(_, value)| value.as_ref().len().max(300)).sum();
    let (key_names, fields) = workers::run(size, MAX_WAIT, move || (key_names(&fields), fields)).await?;
    let keys = server.fetch(key_names).await;
    workers::run(size, MAX_WAIT, move || {
        // With l=, anyone could add text under another's signature.
        let config =
            Config { max_signatures: MAX_SIGNATURES, forbid_unsigned_content: true, ..Config::default() };
        let fields = HeaderFields::new(fields).ok()?;
        // viadkim asks for the keys in tasks, although they are here already.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().ok()?;
        runtime.block_on(Verifier::verify_header(&keys, &fields, &config)).map(Box::new)
    })
    .await
}

fn key_names(fields: &[Field]) -> Vec<String> {
    let signatures = fields.iter().filter(|(name, _)| *name == SIGNATURE).take(MAX_SIGNATURES);
    let key_name = |(_, value): &Field| {
        let signature: DkimSignature = str::from_utf8(value.as_ref()).ok()?.parse().ok()?;
        host_name(&format!("{}._domainkey.{}", signature.selector.to_ascii(), signature.domain.to_ascii()))
    };
    signatures.filter_map(key_name).collect()
}

/// Where the signers' keys are fetched.
pub struct KeyServer {
    pub resolver: Arc<Resolver>,
    pub upstream: Arc<Upstream>,
    pub metrics: QueryMetrics,
}

impl KeyServer {
    async fn fetch(&self, names: Vec<String>) -> Keys {
        let fetch = async |name: String| {
            let question = self.upstream.question(Kind::Txt, &name);
            (
                name,
                self.resolver
                    .resolve(&self.upstream, &question, Freshness::Cached, &self.metrics)
                    .await
                    .records,
            )
        };
        Keys(Arc::new(join_all(names.into_iter().map(fetch)).await.into_iter().collect()))
    }
}

/// The answers for one message's keys, by name.
#[derive(Clone)]
struct Keys(Arc<HashMap<String, Result<Records, Failure>>>);

impl LookupTxt for Keys {
    type Answer = Vec<io::Result<Vec<u8>>>;
    type Query<'a> = Ready<io::Result<Self::Answer>>;

    fn lookup_txt(&self, name: &str) -> Self::Query<'_> {
        ready(match host_name(name).and_then(|name| self.0.get(&name)) {
            None => Err(io::ErrorKind::InvalidInput.into()),
            Some(Err(failure)) => Err(io::Error::other(failure.to_string())),
            Some(Ok(records)) if records.texts().is_empty() => Err(io::ErrorKind::NotFound.into()),
            Some(Ok(records)) => Ok(records.texts().iter().cloned().map(Ok).collect()),
        })
    }
}
