//! The arguments of `check`, from a form or a query.

use std::net::IpAddr;

use super::fields::Fields;
use crate::checker::inquiry::{Inquiry, parse_address};

const MAX_RECIPIENTS: usize = 100;

/// The error names its field.
pub fn read(fields: &Fields) -> Result<(IpAddr, Inquiry), (&'static str, String)> {
    let given =
        |name: &str| fields.all(name).chain(fields.all(&name.replace('_', "-"))).next().map(String::from);
    let inquiry = Inquiry {
        helo: given("helo"),
        from: fields.get("from").into(),
        rcpt: fields.all("rcpt").map(String::from).collect(),
        client_name: given("client_name"),
        client_ptr: given("client_ptr"),
        user: given("user"),
        message: None,
    };
    if inquiry.rcpt.len() > MAX_RECIPIENTS {
        return Err(("rcpt", format!("give at most {MAX_RECIPIENTS} recipients")));
    }
    Ok((parse_address(fields.get("ip")).map_err(|remedy| ("ip", remedy))?, inquiry))
}
