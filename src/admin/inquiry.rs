//! The arguments of `check`, from a form or a query.

use std::net::IpAddr;

use super::fields::Fields;
use crate::{
    checker::inquiry::{Inquiry, Message, parse_address},
    policy::Policy,
};

const MAX_RECIPIENTS: usize = 100;

/// The error names its field.
pub fn read(fields: &Fields, policy: &Policy) -> Result<(IpAddr, Inquiry), (&'static str, String)> {
    let given =
        |name: &str| fields.all(name).chain(fields.all(&name.replace('_', "-"))).next().map(String::from);
    let headers = given("headers").map(|text| Message::parse(text.as_bytes()));
    let inquiry = Inquiry {
        relay: given("relay")
            .as_deref()
            .map(parse_address)
            .transpose()
            .map_err(|remedy| ("relay", remedy))?,
        helo: given("helo"),
        from: fields.get("from").into(),
        rcpt: fields.all("rcpt").map(String::from).collect(),
        client_name: given("client_name"),
        client_ptr: given("client_ptr"),
        user: given("user"),
        message: headers.transpose().map_err(|remedy| ("headers", format!("this {remedy}")))?,
    };
    inquiry.check_relay(policy).map_err(|remedy| ("relay", remedy))?;
    if inquiry.rcpt.len() > MAX_RECIPIENTS {
        return Err(("rcpt", format!("give at most {MAX_RECIPIENTS} recipients")));
    }
    Ok((parse_address(fields.get("ip")).map_err(|remedy| ("ip", remedy))?, inquiry))
}
