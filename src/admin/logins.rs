//! Browsers that have logged in. They are kept in memory, so a restart logs them out.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use hyper::{HeaderMap, header::COOKIE};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::config::{feed::Feed, section::admin::Secret};

const COOKIE_NAME: &str = "dnsbl_milter_session";
const LIFETIME: Duration = Duration::from_hours(12);
/// One more ends the oldest.
const MAX_LOGINS: usize = 100;

pub struct Login {
    id: Secret,
    /// The one it logged in with: a new token ends all logins.
    token: Secret,
    began: Instant,
    /// Every form carries it, to show that it came from our own page.
    pub csrf: String,
    /// For the next page to show.
    pub notice: Mutex<Option<String>>,
    /// The change whose preview it saw last. It stays here, since it may hold a key.
    pub previewed: Mutex<Option<PreviewedChange>>,
    pub undo: Mutex<Option<Undo>>,
}

/// A valid new text for the file.
pub struct PreviewedChange {
    pub id: String,
    /// Of the file that it changes.
    pub version: String,
    pub text: String,
    /// Its data, so that no file is read twice.
    pub feeds: Vec<Feed>,
    pub description: String,
    /// Where the browser goes afterwards.
    pub back: &'static str,
}

/// The last change that it saved.
#[derive(Clone)]
pub struct Undo {
    /// Of the file with the change.
    pub version: String,
    pub text_before: String,
    pub description: String,
    pub back: &'static str,
}

impl Login {
    pub fn issued(&self, csrf: &str) -> bool {
        Secret::new(csrf) == Secret::new(&self.csrf)
    }
}

#[derive(Default)]
pub struct Logins(Mutex<VecDeque<Arc<Login>>>);

impl Logins {
    /// Returns the cookie to set.
    pub fn open(&self, token: Secret, over_tls: bool) -> String {
        let [id, csrf] = [(); 2].map(|()| data_encoding::HEXLOWER.encode(&rand::random::<[u8; 32]>()));
        let mut all = self.0.lock();
        all.truncate(MAX_LOGINS - 1);
        all.push_front(Arc::new(Login {
            id: Secret::new(&id),
            token,
            began: Instant::now(),
            csrf,
            notice: Mutex::default(),
            previewed: Mutex::default(),
            undo: Mutex::default(),
        }));
        cookie(&id) + if over_tls { "; Secure" } else { "" }
    }

    /// Returns the cookie to set.
    pub fn close(&self, login: &Login) -> String {
        self.0.lock().retain(|other| other.id != login.id);
        cookie("") + "; Max-Age=0"
    }

    pub fn find(&self, headers: &HeaderMap, token: &Secret) -> Option<Arc<Login>> {
        let mut all = self.0.lock();
        all.retain(|login| login.token == *token && login.began.elapsed() < LIFETIME);
        let cookies = headers.get_all(COOKIE).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let cookies = cookies.collect::<Vec<_>>().join(";");
        let ids =
            cookies.split(';').filter_map(|pair| pair.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('='));
        ids.map(Secret::new).find_map(|id| all.iter().find(|login| login.id == id).cloned())
    }
}

fn cookie(id: &str) -> String {
    format!("{COOKIE_NAME}={id}; Path=/; HttpOnly; SameSite=Strict")
}
