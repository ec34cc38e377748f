//! The arguments of `check`, from a form or a query.

use std::net::IpAddr;

use super::fields::Fields;
use crate::{
    checker::inquiry::{Inquiry, Message, parse_address},
    policy::Policy,
};

const MAX_RECIPIENTS: usize = 100;

pub struct FieldError {
    pub field: &'static str,
    pub remedy: String,
}

fn in_field(field: &'static str) -> impl Fn(String) -> FieldError {
    move |remedy| FieldError { field, remedy }
}

/// The client's address, and the other arguments.
pub fn read(fields: &Fields, policy: &Policy) -> Result<(IpAddr, Inquiry), FieldError> {
    // `check` spells its flags with hyphens.
    let given = |name: &str| fields.given(name).or(fields.given(&name.replace('_', "-")));
    let read_headers =
        |text: &str| Message::parse(text.as_bytes()).map_err(|remedy| format!("this {remedy}"));
    let inquiry = Inquiry {
        relay: given("relay").map(parse_address).transpose().map_err(in_field("relay"))?,
        helo: given("helo").map(String::from),
        from: fields.get("from").into(),
        rcpt: fields.all("rcpt").map(String::from).collect(),
        client_name: given("client_name").map(String::from),
        client_ptr: given("client_ptr").map(String::from),
        user: given("user").map(String::from),
        message: given("headers").map(read_headers).transpose().map_err(in_field("headers"))?,
    };
    inquiry.check_relay(policy).map_err(in_field("relay"))?;
    if inquiry.rcpt.len() > MAX_RECIPIENTS {
        return Err(FieldError {
            field: "rcpt",
            remedy: format!("give at most {MAX_RECIPIENTS} recipients"),
        });
    }
    Ok((parse_address(fields.get("ip")).map_err(in_field("ip"))?, inquiry))
}
