//! One message, signed for signer.example with throwaway keys by dkimpy, so not by the code under test.

use super::dns::Dns;

/// With simple canonicalization, which no change of white space survives.
pub fn rsa() -> String {
    include_str!("../data/rsa.eml").replace('\n', "\r\n")
}

pub fn ed25519() -> String {
    include_str!("../data/ed25519.eml").replace('\n', "\r\n")
}

pub fn publish_keys(dns: &Dns) {
    for (selector, record) in
        [("rsa", include_str!("../data/rsa.txt")), ("ed25519", include_str!("../data/ed25519.txt"))]
    {
        dns.set(&format!("{selector}._domainkey.signer.example"), &format!("txt:{}", record.trim()));
    }
}
