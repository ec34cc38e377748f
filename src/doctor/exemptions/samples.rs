//! Made-up mail that stands for all that a table or a list of networks permits.

use std::{collections::BTreeSet, net::IpAddr};

use crate::policy::{
    Policy,
    envelope::{Client, Envelope},
    ip::{PRIVATE, bare},
    mta_table::{KeyKind, LineResult, Search, TableLines},
    name::Domain,
    networks::{Point, Span, address_at, networks_in, parse_partial, span},
    path::MailPath,
};

/// A label and a domain that no table or rule names.
const ANY: &str = "any-other";
const ANY_DOMAIN: &str = "any-other.invalid";

pub struct Sample {
    /// The key or network that it stands for.
    pub label: String,
    pub envelope: Envelope,
    pub recipient: Option<MailPath>,
}

impl Sample {
    /// Mail from a public client of which nothing else is known.
    fn stranger(label: &str) -> Self {
        let client = Client { private: false, ..Client::new(None) };
        Self { label: label.into(), envelope: Envelope::new(client), recipient: None }
    }

    pub fn logged_in() -> Self {
        let mut sample = Self::stranger("users who log in");
        sample.envelope.user = Some(ANY.into());
        sample
    }

    fn with_address(label: &str, address: IpAddr) -> Self {
        Self { envelope: Envelope::new(Client::new(Some(address))), ..Self::stranger(label) }
    }

    /// `value` is a client's name, a HELO name or a mail address.
    fn with_value(label: &str, kind: KeyKind, value: String) -> Self {
        let mut sample = Self::stranger(label);
        match kind {
            KeyKind::Client => sample.envelope.client.name = Domain::parse(&value),
            KeyKind::Helo => sample.envelope.helo = Some(value),
            KeyKind::Sender => sample.envelope.sender = Some(MailPath { address: value, certain: true }),
            KeyKind::Recipient => sample.recipient = Some(MailPath { address: value, certain: true }),
        }
        sample
    }

    pub fn is_permitted(&self, search: &Search, lines: &TableLines) -> bool {
        match &self.recipient {
            Some(recipient) => search.permits_address(lines, recipient),
            None => search.permits(lines, &self.envelope),
        }
    }
}

pub struct Sampler {
    /// The addresses at which the policy may start to treat clients differently.
    edges: BTreeSet<Point>,
}

impl Sampler {
    pub fn new(policy: &Policy) -> Self {
        let mut spans = Vec::from(PRIVATE.map(span));
        spans.extend(policy.trusted_relays.networks.spans(|()| true));
        for rule in &policy.access {
            spans.extend(rule.clients.iter().flat_map(|clients| clients.spans(|()| true)));
            if let Some(networks) = rule.clients_from.as_ref().and_then(|live| live.get()) {
                spans.extend(networks.spans(|_| true));
            }
            if let Some(TableLines::Networks(networks)) =
                rule.table.as_ref().and_then(|table| table.lines.get()).as_deref()
            {
                spans.extend(networks.spans(|_| true));
            }
        }
        let edges_of = |span: Span| [*span.start(), (span.end().0, span.end().1.saturating_add(1))];
        Self { edges: spans.into_iter().flat_map(edges_of).collect() }
    }

    fn of_span(&self, label: &str, span: &Span) -> Vec<Sample> {
        let points = [span.start(), span.end()].into_iter().chain(self.edges.range(span.clone()));
        points.map(|&point| Sample::with_address(label, address_at(point))).collect()
    }

    pub fn of_networks(&self, spans: impl IntoIterator<Item = Span>) -> Vec<Sample> {
        let networks = spans.into_iter().flat_map(|span| networks_in(&span));
        networks.flat_map(|network| self.of_span(&network.to_string(), &span(network))).collect()
    }

    /// For a host pattern.
    pub fn of_pattern(pattern: &str) -> Sample {
        let name = match pattern.trim_start_matches('*').strip_prefix('.') {
            Some(parent) => format!("{ANY}.{parent}"),
            None => pattern.into(),
        };
        Sample::with_value(pattern, KeyKind::Client, name)
    }

    /// Each is permitted by the table.
    pub fn of_table(&self, search: &Search, lines: &TableLines) -> Vec<Sample> {
        let kind = search.used_for.key_kind();
        let mut samples = match lines {
            TableLines::Networks(networks) => {
                self.of_networks(networks.spans(|result| result == LineResult::Permit))
            }
            TableLines::Keys { results, .. } => {
                let permitted = results.iter().filter(|(_, result)| **result == LineResult::Permit);
                permitted.flat_map(|(key, _)| self.of_key(key, kind)).collect()
            }
        };
        if search.permits_unlisted() {
            samples.push(Sample::with_value(
                "all that it does not name",
                kind,
                format!("{ANY}@{ANY_DOMAIN}"),
            ));
        }
        samples.retain(|sample| sample.is_permitted(search, lines));
        samples
    }

    fn of_key(&self, key: &str, kind: KeyKind) -> Vec<Sample> {
        let address = bare(key);
        let network = parse_partial(&address).or_else(|| parse_partial(address.trim_end_matches(':')));
        if let (KeyKind::Client, Some(network)) = (kind, network) {
            return self.of_span(key, &span(network));
        }
        let domain = key.trim_start_matches('.');
        let values = match kind {
            // No public client has such a name.
            KeyKind::Client if domain.starts_with("localhost") => Vec::new(),
            KeyKind::Client | KeyKind::Helo => vec![domain.into(), format!("{ANY}.{domain}")],
            _ if key == "<>" => vec![String::new()],
            _ if key.ends_with('@') => vec![format!("{key}{ANY_DOMAIN}")],
            _ if key.contains('@') => vec![key.into()],
            _ => vec![format!("{ANY}@{domain}"), format!("{ANY}@{ANY}.{domain}")],
        };
        values.into_iter().map(|value| Sample::with_value(key, kind, value)).collect()
    }
}
