//! Finds a link's target inside the address of a redirector or a click tracker.
//!
//! The general rule: any URL in the path, the query or the fragment is a target, also if it is escaped or in base64.
//! The table has the sites that write their target in some other way.

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use crate::message::decode;

/// "http" in base64.
const ENCODED_SCHEME: &str = "aHR0c";

enum Target {
    /// The rest of the path, with no scheme.
    RestOfPath,
    /// A parameter, which needs no scheme.
    Parameter(&'static str),
    /// A parameter with `-` for `%` and `_` for `/`.
    Proofpoint(&'static str),
    /// The host's first label, with `-` for `.` and `--` for `-`.
    FirstLabel,
}

/// The site's name without its public suffix, the start of the path, and where the target is. The first match counts.
const REDIRECTORS: [(&str, &str, Target); 13] = [
    ("google", "/amp/s/", Target::RestOfPath),
    ("google", "/amp/", Target::RestOfPath),
    ("google", "/url", Target::Parameter("q")),
    ("google", "/url", Target::Parameter("url")),
    ("google", "/translate", Target::Parameter("u")),
    ("google", "/website", Target::Parameter("u")),
    ("translate", "/", Target::FirstLabel),
    ("ampproject", "/c/s/", Target::RestOfPath),
    ("ampproject", "/v/s/", Target::RestOfPath),
    ("ampproject", "/c/", Target::RestOfPath),
    ("youtube", "/redirect", Target::Parameter("q")),
    ("proofpoint", "/v2/url", Target::Proofpoint("u")),
    ("urldefense", "/v2/url", Target::Proofpoint("u")),
];

/// `owner` is the domain that the link's host belongs to.
pub fn targets(url: &Url, owner: &str) -> Vec<String> {
    let mut targets = Vec::from_iter(known_target(url, owner));
    let rest = &url[Position::BeforePath..];
    let may_hold_url = rest.contains(['%', ':']) || rest.contains(ENCODED_SCHEME);
    if may_hold_url {
        targets.extend(rest.split(['?', '&', '#']).filter_map(embedded_url));
    }
    targets
}

fn known_target(url: &Url, owner: &str) -> Option<String> {
    let site = owner.split('.').next()?;
    let parameter = |name: &str| Some(url.query_pairs().find(|(key, _)| key == name)?.1.into_owned());
    let target = REDIRECTORS.iter().filter(|(name, ..)| *name == site).find_map(|(_, start, target)| {
        let rest_of_path = url.path().strip_prefix(start)?;
        match target {
            Target::RestOfPath => Some(unescape(rest_of_path)),
            Target::Parameter(name) => parameter(name),
            Target::Proofpoint(name) => Some(unescape(&parameter(name)?.replace('-', "%").replace('_', "/"))),
            Target::FirstLabel => {
                let label = url.host_str()?.strip_suffix(".translate.goog")?;
                Some(label.replace('-', ".").replace("..", "-"))
            }
        }
    })?;
    let has_scheme = scheme_start(&target) == Some(0);
    Some(if has_scheme { target } else { format!("http://{target}") })
}

fn unescape(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into()
}

/// The first URL in a path or a parameter. It may hold further ones.
fn embedded_url(piece: &str) -> Option<String> {
    let mut text = unescape(piece);
    if scheme_start(&text).is_none() {
        text = match text.find(ENCODED_SCHEME) {
            Some(start) => decode_base64_word(&text[start..]),
            None => unescape(&text),
        };
    }
    // Proofpoint ends its target with `__;`.
    Some(text[scheme_start(&text)?..].replace("__;", "/"))
}

fn decode_base64_word(text: &str) -> String {
    let word =
        text.split(|c: char| !c.is_ascii_alphanumeric() && !"-_+".contains(c)).next().unwrap_or_default();
    String::from_utf8_lossy(&decode::base64(word.replace('-', "+").replace('_', "/").as_bytes())).into()
}

/// Where the first `http:/`, `https:/` or `ftp:/` starts.
fn scheme_start(text: &str) -> Option<usize> {
    text.match_indices(":/").find_map(|(colon, _)| scheme_before(text, colon))
}

/// Where the scheme starts that ends at `colon`, if it is one that links have.
pub fn scheme_before(text: &str, colon: usize) -> Option<usize> {
    ["https", "http", "ftp"].iter().find_map(|scheme| {
        let start = colon.checked_sub(scheme.len())?;
        text.get(start..colon)?.eq_ignore_ascii_case(scheme).then_some(start)
    })
}
