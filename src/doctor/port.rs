//! The ports of mail servers, which both MTAs take by name or by number.

pub const SMTP: u16 = 25;
const SUBMISSION: u16 = 587;
const SUBMISSION_OVER_TLS: u16 = 465;

/// `None` for a name that is not one of mail's.
pub fn number(name: &str) -> Option<u16> {
    match name.to_ascii_lowercase().as_str() {
        "smtp" => Some(SMTP),
        "submission" => Some(SUBMISSION),
        "submissions" | "smtps" | "ssmtp" => Some(SUBMISSION_OVER_TLS),
        number => number.parse().ok(),
    }
}

/// Whether users send their mail through this port.
pub fn is_submission(port: u16) -> bool {
    port == SUBMISSION || port == SUBMISSION_OVER_TLS
}
