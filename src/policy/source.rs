//! Where a list's answers come from.

use std::{fmt, net::SocketAddr};

use super::{dataset::Dataset, live::Live, zone::Zone};

#[derive(Debug)]
pub enum Source {
    /// `servers` take the place of those in `[dns]`.
    Dns { zone: Zone, servers: Option<Vec<SocketAddr>> },
    /// A file or a download.
    File {
        name: String,
        data: Live<Dataset>,
        /// It is a downloaded block list, which may have the bogons but cannot speak for private addresses.
        spares_private: bool,
    },
}

impl Source {
    pub fn zone(&self) -> Option<&Zone> {
        if let Self::Dns { zone, .. } = self { Some(zone) } else { None }
    }

    /// Whether `labels` can be asked for.
    pub fn fits(&self, labels: &str) -> bool {
        self.zone().is_none_or(|zone| zone.fits(labels))
    }
}

/// Never shows a key.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dns { zone, .. } => zone.fmt(f),
            Self::File { name, .. } => name.fmt(f),
        }
    }
}
