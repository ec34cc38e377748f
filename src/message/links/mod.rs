//! The hosts that a message links to. Nothing is fetched or resolved.

mod hosts;
mod redirectors;
mod text;

pub use hosts::Hosts;

use super::{
    html::{self, Piece},
    mime::Text,
};
use hosts::Rank;

pub fn read(shown: &Text<'_>, hosts: &mut Hosts) {
    match *shown {
        Text::Originator(_) => {}
        Text::Subject(plain) | Text::Plain(plain) => text::scan(plain, hosts),
        Text::Html(markup) => html::walk(markup, |piece| match piece {
            Piece::Text(plain) => text::scan(plain, hosts),
            Piece::Link(url) => add_attribute(url, Rank::Link, hosts),
            Piece::Resource(url) => add_attribute(url, Rank::Resource, hosts),
        }),
    }
}

/// A relative link leads to the host of `base`, which counts as a link itself.
fn add_attribute(value: &str, rank: Rank, hosts: &mut Hosts) {
    if hosts.add(value, rank) {
        return;
    }
    let is_scheme_relative = matches!(value.as_bytes(), [b'/' | b'\\', b'/' | b'\\', ..]);
    if is_scheme_relative {
        hosts.add(&format!("https:{value}"), rank);
    } else if rank == Rank::Link
        && let Some(name) = first_segment(value)
    {
        // A message has no address to start from, so mail programs take this for a host.
        text::scan_names(name, hosts);
    }
}

/// Less a port. `None` if the link has a scheme.
fn first_segment(link: &str) -> Option<&str> {
    let segment = link.split(['/', '?', '#']).next()?;
    match segment.split_once(':') {
        Some((name, port)) => port.parse::<u16>().is_ok().then_some(name),
        None => Some(segment),
    }
}
