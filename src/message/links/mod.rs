//! The hosts that a message links to. Nothing is fetched or resolved.

mod hosts;
mod html;
mod redirectors;
mod text;

pub use hosts::Hosts;

use super::mime::Text;

pub fn read(shown: &Text<'_>, hosts: &mut Hosts) {
    match *shown {
        Text::Originator(_) => {}
        Text::Subject(plain) | Text::Plain(plain) => text::scan(plain, hosts),
        Text::Html(markup) => html::scan(markup, hosts),
    }
}
