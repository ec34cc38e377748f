//! The hosts that a message links to. Nothing is fetched or resolved.

mod hosts;
mod html;
mod text;

use mail_parser::{Message, PartType};

use crate::policy::subject::Value;
use hosts::Hosts;

/// Each once, those that are most worth a query first.
pub fn find(message: &Message<'_>) -> Vec<Value> {
    let mut hosts = Hosts::default();
    scan(message, &mut hosts);
    hosts.in_order()
}

fn scan(message: &Message<'_>, hosts: &mut Hosts) {
    text::scan(message.subject().unwrap_or_default(), hosts);
    for part in &message.parts {
        match &part.body {
            PartType::Text(body) => text::scan(body, hosts),
            PartType::Html(body) => html::scan(body, hosts),
            PartType::Message(attached) => scan(attached, hosts),
            _ => {}
        }
    }
}
