//! DNS messages: a question to bytes, and a reply's bytes to records and their lifetime.

use std::time::Duration;

use hickory_resolver::proto::{
    op::{Edns, Header, Message, MessageType, OpCode, Query, ResponseCode},
    rr::{DNSClass, Name, RData, Record, RecordType},
    serialize::binary::{BinDecodable, BinDecoder},
};

use super::{Failure, Kind, Question, Records};

const HEADER_LEN: usize = 12;
/// Fits any path's MTU. Only TXT answers need more than DNS's plain 512 bytes.
pub const MAX_UDP_PAYLOAD: u16 = 1232;
const MAX_ALIASES: usize = 8;
/// A larger TTL counts as zero (RFC 2181, section 8).
const MAX_TTL: u32 = (1 << 31) - 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordSet {
    pub records: Records,
    /// Zero if the records may not be cached.
    pub ttl: Duration,
}

impl RecordSet {
    fn new(records: Records, ttl: u32) -> Self {
        let seconds = if ttl <= MAX_TTL { ttl } else { 0 };
        Self { records, ttl: Duration::from_secs(seconds.into()) }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum ServerReply {
    Complete(Result<RecordSet, Failure>),
    /// Ask again over TCP.
    Truncated,
}

/// An encoded query, whose id each attempt fills in.
pub struct Request {
    bytes: Vec<u8>,
    question_end: usize,
    kind: Kind,
}

impl Request {
    /// `None` if the name is no DNS name.
    pub fn new(question: &Question) -> Option<Self> {
        let name = Name::from_labels(question.name.split('.').map(str::as_bytes)).ok()?;
        let mut message = Message::new(0, MessageType::Query, OpCode::Query);
        message.metadata.recursion_desired = true;
        message.add_query(Query::query(name, record_type(question.kind)));
        if question.kind == Kind::Txt {
            message.edns.insert(Edns::new()).set_max_payload(MAX_UDP_PAYLOAD);
        }
        let mut bytes = message.to_vec().ok()?;
        bytes.shrink_to_fit();
        // Two more bytes frame the name, and four give type and class.
        Some(Self { bytes, question_end: HEADER_LEN + question.name.len() + 6, kind: question.kind })
    }

    pub fn packet(&self, id: u16) -> Vec<u8> {
        [&id.to_be_bytes(), &self.bytes[2..]].concat()
    }

    /// `None` if `packet` is not a well-formed reply to this very question. The caller matches the id.
    pub fn read_reply(&self, packet: &[u8]) -> Option<ServerReply> {
        let Header { metadata, counts } = Header::read(&mut BinDecoder::new(packet)).ok()?;
        if metadata.message_type != MessageType::Response || metadata.op_code != OpCode::Query {
            return None;
        }
        let failure = match metadata.response_code {
            ResponseCode::NoError | ResponseCode::NXDomain => None,
            ResponseCode::Refused => Some(Failure::Refused),
            ResponseCode::ServFail => Some(Failure::Servfail),
            _ => Some(Failure::Unusable),
        };
        let question = HEADER_LEN..self.question_end;
        let echoed =
            packet.get(question.clone()).is_some_and(|echo| echo.eq_ignore_ascii_case(&self.bytes[question]));
        let has_our_question = counts.queries == 1 && echoed;
        // A server that will not talk to us may leave the question out.
        if let Some(failure) = failure
            && (has_our_question || counts.queries == 0)
        {
            return Some(ServerReply::Complete(Err(failure)));
        }
        if !has_our_question {
            return None;
        }
        if metadata.truncation {
            return Some(ServerReply::Truncated);
        }
        Some(ServerReply::Complete(self.response(&Message::from_vec(packet).ok()?)))
    }

    fn response(&self, message: &Message) -> Result<RecordSet, Failure> {
        let mut name = &message.queries.first().ok_or(Failure::Unusable)?.name;
        let mut ttl = u32::MAX;
        let owned_by =
            |name: &Name, record: &Record| record.dns_class == DNSClass::IN && record.name == *name;
        for _ in 0..MAX_ALIASES {
            let alias = message.answers.iter().find_map(|record| match &record.data {
                RData::CNAME(target) if owned_by(name, record) => Some((&target.0, record.ttl)),
                _ => None,
            });
            let Some((target, alias_ttl)) = alias else { break };
            name = target;
            ttl = ttl.min(alias_ttl);
        }
        let wanted = |record: &&Record| record.record_type() == record_type(self.kind);
        let found: Vec<_> =
            message.answers.iter().filter(wanted).filter(|record| owned_by(name, record)).collect();
        let name_exists = message.metadata.response_code == ResponseCode::NoError;
        if name_exists && let Some(own_ttl) = found.iter().map(|record| record.ttl).min() {
            return Ok(RecordSet::new(self.records(&found), ttl.min(own_ttl)));
        }
        let has_stray_records = message.answers.iter().any(|record| wanted(&record));
        if has_stray_records {
            return Err(Failure::Unusable);
        }
        let records = if name_exists { Records::NoData } else { Records::NoName };
        Ok(RecordSet::new(records, ttl.min(negative_ttl(message)?)))
    }

    fn records(&self, found: &[&Record]) -> Records {
        let mut addresses = Vec::new();
        let mut texts = Vec::new();
        for record in found {
            match &record.data {
                RData::A(address) => addresses.push(address.0),
                RData::TXT(text) => texts.push(text.txt_data.concat()),
                _ => {}
            }
        }
        addresses.sort_unstable();
        addresses.dedup();
        match self.kind {
            Kind::A if !addresses.is_empty() => Records::Addresses(addresses.into()),
            Kind::Txt if !texts.is_empty() => Records::Texts(texts.into()),
            Kind::Soa => Records::Soa,
            _ => Records::NoData,
        }
    }
}

fn record_type(kind: Kind) -> RecordType {
    match kind {
        Kind::A => RecordType::A,
        Kind::Txt => RecordType::TXT,
        Kind::Soa => RecordType::SOA,
    }
}

/// RFC 2308, section 5: the lesser of the SOA record's TTL and its minimum field; nothing without one.
fn negative_ttl(message: &Message) -> Result<u32, Failure> {
    let from_soa = message.authorities.iter().find_map(|record| match &record.data {
        RData::SOA(soa) => Some(record.ttl.min(soa.minimum)),
        _ => None,
    });
    let referral = message.metadata.response_code == ResponseCode::NoError
        && !message.metadata.authoritative
        && message.authorities.iter().any(|record| record.record_type() == RecordType::NS);
    match from_soa {
        Some(ttl) => Ok(ttl),
        None if referral => Err(Failure::Unusable),
        None => Ok(0),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{dns::Upstream, testing::seeded};

    fn request() -> Request {
        Request::new(&Upstream::new(&[]).question(Kind::A, "2.0.0.127.bl.example")).unwrap()
    }

    /// A reply with one A record, 127.0.0.2, for 300 seconds.
    fn listing() -> Vec<u8> {
        let mut packet = request().packet(7);
        (packet[2], packet[7]) = (0x81, 1);
        [&packet[..], &[0xc0, 12, 0, 1, 0, 1, 0, 0, 1, 44, 0, 4, 127, 0, 0, 2]].concat()
    }

    #[test]
    fn a_listing_is_read_whatever_the_letter_case_of_the_question() {
        let mut packet = listing();
        packet[HEADER_LEN..request().question_end].make_ascii_uppercase();
        let records = Records::Addresses([[127, 0, 0, 2].into()].into());
        let response = RecordSet { records, ttl: Duration::from_secs(300) };
        assert_eq!(request().read_reply(&packet), Some(ServerReply::Complete(Ok(response))));
    }

    #[test]
    fn a_referral_does_not_mean_not_listed() {
        let mut packet = request().packet(7);
        (packet[2], packet[9]) = (0x81, 1);
        packet.extend([0, 0, 2, 0, 1, 0, 0, 1, 44, 0, 1, 0]);
        assert_eq!(request().read_reply(&packet), Some(ServerReply::Complete(Err(Failure::Unusable))));
    }

    proptest! {
        #![proptest_config(seeded(3000))]

        #[test]
        fn a_damaged_reply_counts_only_if_its_question_is_intact(
            damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..5),
            cut in 0..8usize,
        ) {
            let request = request();
            let mut packet = listing();
            for (index, byte) in damage {
                *index.get_mut(&mut packet) = byte;
            }
            packet.truncate(packet.len() - cut.saturating_sub(4));
            if let Some(ServerReply::Complete(Ok(_))) = request.read_reply(&packet) {
                let question = HEADER_LEN..request.question_end;
                prop_assert!(packet[question.clone()].eq_ignore_ascii_case(&listing()[question]));
            }
        }
    }
}
