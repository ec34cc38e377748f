//! Spamhaus's DROP lists: one JSON object a line.

use serde::Deserialize;

#[derive(Deserialize)]
struct Record {
    #[serde(alias = "CIDR")]
    cidr: Option<String>,
    sblid: Option<String>,
    r#type: Option<String>,
}

/// The network and the name of its listing. `None` for the line about the list itself.
pub fn read(line: &str) -> Result<Option<(String, String)>, String> {
    const FORM: &str = "a JSON line needs a network, as in {\"cidr\":\"192.0.2.0/24\"}";
    let is_network = |text: &String| text.parse::<ipnet::IpNet>().is_ok();
    match serde_json::from_str::<Record>(line).map_err(|_| FORM)? {
        Record { cidr: None, r#type: Some(kind), .. } if kind.eq_ignore_ascii_case("metadata") => Ok(None),
        Record { cidr, sblid, .. } => {
            let listing = sblid.filter(|id| id.bytes().all(|byte| byte.is_ascii_alphanumeric()));
            Ok(Some((cidr.filter(is_network).ok_or(FORM)?, listing.unwrap_or_default())))
        }
    }
}
