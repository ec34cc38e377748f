//! Domains that a list is not asked about.

use std::sync::LazyLock;

/// Each stands for all names under it too.
#[derive(Clone, Debug, Default)]
pub struct Domains(foldhash::HashSet<String>);

impl Domains {
    pub fn covers(&self, name: &str) -> bool {
        let mut parents = name.match_indices('.').map(|(dot, _)| &name[dot + 1..]);
        !self.0.is_empty() && (self.0.contains(name) || parents.any(|parent| self.0.contains(parent)))
    }
}

impl<T: Into<String>> FromIterator<T> for Domains {
    fn from_iter<I: IntoIterator<Item = T>>(names: I) -> Self {
        Self(names.into_iter().map(Into::into).collect())
    }
}

/// In the footer of half of all mail, and on no list. Public shorteners and hosting domains do get listed, so none is here.
const LARGE: &str = "amazon.com apple.com ebay.com facebook.com github.com google.com gstatic.com instagram.com linkedin.com \
    microsoft.com mozilla.org paypal.com pinterest.com schema.org tiktok.com twitter.com w3.org wikipedia.org x.com \
    yahoo.com youtube.com fonts.googleapis.com aka.ms microsoftonline.com office.com office365.com outlook.com \
    teams.live.com zoom.com zoom.us";
/// The parts of those where anyone can publish.
const HOSTED: &str = "docs.google.com drive.google.com script.google.com sites.google.com forms.microsoft.com \
    customervoice.microsoft.com forms.office.com sway.office.com docs.zoom.com docs.zoom.us events.zoom.us";

/// Whether a link's host is not worth a query.
pub fn is_large(name: &str) -> bool {
    static SETS: LazyLock<[Domains; 2]> =
        LazyLock::new(|| [LARGE, HOSTED].map(|names| names.split(' ').collect()));
    SETS[0].covers(name) && !SETS[1].covers(name)
}
