//! From a subject's value to the labels that a list wants: cut down, normalized, hashed.

use std::sync::LazyLock;

use blake2::Blake2b512;
use data_encoding::{BASE32_NOPAD, BitOrder, Encoding, HEXLOWER, Specification};
use md5::Md5;
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::{
    name::{MAX_LABEL, Mailbox},
    patterns::without_tag,
    subject::{Subject, Subjects, Value, reversed},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
    Blake2,
}

impl Algorithm {
    pub const NAMES: [(&str, Self); 6] = [
        ("md5", Self::Md5),
        ("sha1", Self::Sha1),
        ("sha256", Self::Sha256),
        ("sha384", Self::Sha384),
        ("sha512", Self::Sha512),
        ("blake2", Self::Blake2),
    ];

    fn digest(self, text: &str) -> Vec<u8> {
        match self {
            Self::Md5 => Md5::digest(text).to_vec(),
            Self::Sha1 => Sha1::digest(text).to_vec(),
            Self::Sha256 => Sha256::digest(text).to_vec(),
            Self::Sha384 => Sha384::digest(text).to_vec(),
            Self::Sha512 => Sha512::digest(text).to_vec(),
            Self::Blake2 => Blake2b512::digest(text).to_vec(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HashFormat {
    Hex,
    Base32,
    Zbase32,
}

/// z-base-32's alphabet, but with the low bits first, as rspamd has it.
static ZBASE32: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = Specification::new();
    specification.symbols.push_str("ybndrfg8ejkmcpqxot1uwisza345h769");
    specification.bit_order = BitOrder::LeastSignificantFirst;
    specification.encoding().expect("the alphabet has 32 distinct symbols")
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hashing {
    pub algorithm: Algorithm,
    pub format: HashFormat,
    /// In characters.
    pub length: Option<usize>,
    /// Joins an address's local part and domain.
    pub separator: char,
}

impl Hashing {
    pub fn label(&self, text: &str) -> String {
        let digest = self.algorithm.digest(text);
        let mut label = match self.format {
            HashFormat::Hex => HEXLOWER.encode(&digest),
            HashFormat::Base32 => BASE32_NOPAD.encode(&digest).to_ascii_lowercase(),
            HashFormat::Zbase32 => ZBASE32.encode(&digest),
        };
        label.truncate(self.length.unwrap_or(usize::MAX));
        label
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shaping {
    /// The subjects whose names are cut down to it.
    pub registered_domain: Subjects,
    pub normalize: bool,
    pub hashing: Option<Hashing>,
}

impl Shaping {
    /// `None` if nothing is left that could be looked up.
    pub fn labels(&self, subject: Subject, value: &Value) -> Option<String> {
        let text = match value {
            Value::Ip(address) => reversed(*address),
            Value::Domain(domain) if self.registered_domain.contains(subject) => {
                psl::domain_str(domain.as_str())?.into()
            }
            Value::Domain(domain) => domain.as_str().into(),
            Value::Address(address) => self.address(address)?,
        };
        Some(self.hashing.map(|hashing| hashing.label(&text)).unwrap_or(text))
    }

    fn address(&self, Mailbox { local, domain }: &Mailbox) -> Option<String> {
        let (local, domain) = match domain.as_str() {
            domain if !self.normalize => (local.clone(), domain),
            "gmail.com" | "googlemail.com" => (without_tag(local).replace('.', ""), "gmail.com"),
            domain => (without_tag(local).into(), domain),
        };
        let fits = |byte: u8| byte.is_ascii_alphanumeric() || b"-_+=".contains(&byte);
        let is_label = |label: &str| (1..=MAX_LABEL).contains(&label.len()) && label.bytes().all(fits);
        match self.hashing {
            Some(Hashing { separator, .. }) => {
                (!local.is_empty()).then(|| format!("{local}{separator}{domain}"))
            }
            None => local.split('.').all(is_label).then(|| format!("{local}.{domain}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rspamds_hashes() {
        let hashing = Hashing {
            algorithm: Algorithm::Blake2,
            format: HashFormat::Zbase32,
            length: Some(32),
            separator: '.',
        };
        for (text, label) in [
            ("example.com", "rciuosbadgpq6b5wt436nhgnwzmfh9w9"),
            ("testtest.com", "rcf1ecxtxrrpfncqzsdaiezjkf7f1rzz"),
            ("rspamd-test.com", "uppht14nj4fsoycu3huctg9d5psx9je4"),
            ("мойсайт.рф", "jhcszdsmo3wuj5mp8t38kdisdmr3ib3q"),
            ("xn--80arbjktj.xn--p1ai", "g9ifs3q39oh5jwru94cj7ffaqd6rfyq6"),
        ] {
            assert_eq!(hashing.label(text), label);
        }
    }

    #[test]
    fn each_name_stands_for_its_algorithm() {
        let label = |(_, algorithm)| {
            Hashing { algorithm, format: HashFormat::Hex, length: Some(8), separator: '@' }.label("abc")
        };
        assert_eq!(
            Algorithm::NAMES.map(label),
            ["90015098", "a9993e36", "ba7816bf", "cb00753f", "ddaf35a1", "ba80a53f"]
        );
    }
}
