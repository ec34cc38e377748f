//! What a message holds: relays, signatures, addresses and links.

mod addresses;
mod content;
mod decode;
mod dkim;
mod html;
mod links;
mod mime;
mod received;
mod workers;

pub use content::{Content, Found};
pub use dkim::KeyServer;
pub use received::{Hop, Received};
