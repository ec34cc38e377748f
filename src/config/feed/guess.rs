//! What a text seems to be, for the message when it cannot be used.

use std::sync::LazyLock;

use regex_lite::Regex;

/// The first pattern that one of the first lines matches.
const KINDS: [(&str, &str); 12] = [
    (r"^<\?xml", "XML"),
    (r"^<[!a-z]", "an HTML page, such as an error page; use the address of the raw file"),
    (r"^version https://git-lfs", "a Git LFS pointer; use the address of the file itself"),
    (r#"^\{.*"asn""#, "JSON lines of autonomous systems, such as ASN-DROP; only networks can be looked up"),
    (r#"^\{.*"cidr""#, "JSON lines of networks, which are for client_ip"),
    (r#"^(\{|\[\s*($|[{"]))"#, "a JSON document; only JSON lines with \"cidr\", as in DROP, are read"),
    (r"^(\[adblock|\|\||! title)", "an Adblock filter; use its publisher's list of domains or hosts file"),
    (r"^(address|local|server)=/|^local-(zone|data):", "configuration for dnsmasq or unbound"),
    (r"^\$origin\s|\s(in\s+(a|soa|txt)|cname)\s", "a DNS zone file"),
    (r"^(0\.0\.0\.0|127\.0\.0\.1)\s+\S+\.[a-z]", "a hosts file, which suits a [[list]] that checks names"),
    (r"^[a-z]+://", "a list of URLs; use its publisher's list of hosts"),
    (r"^[^\s,]*,.*,|^[^\s,]+,\S*[a-z]", "CSV; cut out the column with the addresses or names"),
];

pub fn kind_of(lines: &[String]) -> Option<&'static str> {
    static PATTERNS: LazyLock<[Regex; 12]> =
        LazyLock::new(|| KINDS.map(|(pattern, _)| Regex::new(pattern).expect("the patterns are valid")));
    let lines: Vec<_> = lines.iter().map(|line| line.to_lowercase()).collect();
    let found = PATTERNS.iter().position(|pattern| lines.iter().any(|line| pattern.is_match(line)));
    let is_binary = || lines.iter().any(|line| line.contains('\0'));
    found.map(|index| KINDS[index].1).or_else(|| is_binary().then_some("binary data"))
}
