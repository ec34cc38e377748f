//! The domains whose DKIM signatures verify, here and now. No header's word is taken for it.

use std::{io, pin::Pin, sync::Arc, time::Duration};

use viadkim::{
    FieldBody, FieldName, HeaderFields, VerificationResult, Verifier,
    message_hash::BodyHasherStance,
    verifier::{Config, LookupTxt, VerificationError, VerificationStatus},
};

use super::found::Found;
use crate::{
    dns::{Freshness, Kind, Resolver, Upstream},
    health::Symptom,
    policy::{
        name::{Domain, host_name},
        subject::{Subject, Value},
    },
    telemetry::metrics::QueryMetrics,
};

const MAX_SIGNATURES: usize = 8;

pub enum Verification {
    Headers(Vec<(FieldName, FieldBody)>, Arc<KeyServer>),
    Body(Box<Verifier>),
    Off,
}

impl Verification {
    pub fn header(&mut self, name: &[u8], value: &[u8]) {
        let Self::Headers(fields, _) = self else { return };
        let Ok(name) = FieldName::new(String::from_utf8_lossy(name).trim_end()) else { return };
        // A malformed value still takes its place, so that a second From cannot hide behind it.
        fields.extend(
            FieldBody::new(value).or_else(|_| FieldBody::new(*b" (malformed)")).map(|value| (name, value)),
        );
    }

    /// The first call fetches the keys. Returns whether more of the body is of use.
    pub async fn body(&mut self, chunk: &[u8]) -> bool {
        if let Self::Headers(fields, keys) = self {
            let config = Config {
                max_signatures: MAX_SIGNATURES,
                // With l=, anyone could add text under another's signature.
                forbid_unsigned_content: true,
                lookup_timeout: keys.resolver.timeout() + Duration::from_secs(1),
                ..Config::default()
            };
            *self = match HeaderFields::new(std::mem::take(fields)) {
                Ok(fields) => Verifier::verify_header(&Keys(keys.clone()), &fields, &config).await,
                Err(_) => None,
            }
            .map_or(Self::Off, |verifier| Self::Body(Box::new(verifier)));
        }
        let Self::Body(verifier) = self else { return false };
        verifier.process_body_chunk(chunk) == BodyHasherStance::Interested
    }

    pub fn finish(self) -> Vec<Found> {
        let Self::Body(verifier) = self else { return Vec::new() };
        let found = |result: VerificationResult| {
            let failure = match result.status {
                // RFC 6376, section 3.6.1: with t=y, the mail is to be treated as unsigned.
                VerificationStatus::Success if result.key_record.is_some_and(|key| key.is_testing()) => {
                    return None;
                }
                VerificationStatus::Success => None,
                VerificationStatus::Failure(VerificationError::Timeout | VerificationError::KeyLookup) => {
                    Some(Symptom::NoDkimKey)
                }
                VerificationStatus::Failure(_) => return None,
            };
            let domain = Domain::parse(&result.signature?.domain.to_ascii())?;
            Some(Found { subject: Subject::DkimDomain, value: Value::Domain(domain), failure })
        };
        verifier.finish().into_iter().filter_map(found).collect()
    }
}

/// Where the signers' keys are fetched.
pub struct KeyServer {
    pub resolver: Arc<Resolver>,
    pub upstream: Arc<Upstream>,
    pub metrics: QueryMetrics,
}

#[derive(Clone)]
struct Keys(Arc<KeyServer>);

impl LookupTxt for Keys {
    type Answer = Vec<io::Result<Vec<u8>>>;
    type Query<'a> = Pin<Box<dyn Future<Output = io::Result<Self::Answer>> + Send + 'a>>;

    fn lookup_txt(&self, name: &str) -> Self::Query<'_> {
        let KeyServer { resolver, upstream, metrics } = &*self.0;
        let name = host_name(name);
        Box::pin(async move {
            let question = upstream.question(Kind::Txt, &name.ok_or(io::ErrorKind::InvalidInput)?);
            let answer = resolver.resolve(upstream, &question, Freshness::Cached, metrics).await;
            match answer.records.map_err(|failure| io::Error::other(failure.to_string()))?.texts() {
                [] => Err(io::ErrorKind::NotFound.into()),
                texts => Ok(texts.iter().cloned().map(Ok).collect()),
            }
        })
    }
}
