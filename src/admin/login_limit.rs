//! Compares tokens, and limits how fast one client can try them.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    time::Duration,
};

use hyper::{StatusCode, header};
use ipnet::Ipv6Net;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::reply;
use crate::{config::section::admin::Secret, http::server::Response};

/// What each wrong token costs its sender, once the free ones are used up.
const PENALTY: Duration = Duration::from_secs(2);
const FREE_TRIES: u32 = 5;
/// The longest that a request waits for its turn.
const MAX_WAIT: Duration = Duration::from_secs(3);
/// Further clients share one account.
const MAX_CLIENTS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoginError {
    NoToken,
    WrongToken,
    TooFast,
}

impl LoginError {
    pub fn status(self) -> StatusCode {
        if self == Self::TooFast { StatusCode::TOO_MANY_REQUESTS } else { StatusCode::UNAUTHORIZED }
    }

    pub fn reason(self) -> &'static str {
        match self {
            Self::NoToken => "Send the token as \"Authorization: Bearer TOKEN\".",
            Self::WrongToken => "That is not the token.",
            Self::TooFast => "Too many wrong tokens came from this address. Try again in a moment.",
        }
    }

    /// Adds the header that goes with the status.
    pub fn explained(self, response: Response) -> Response {
        match self {
            Self::TooFast => reply::with(response, header::RETRY_AFTER, &PENALTY.as_secs().to_string()),
            _ => reply::with(response, header::WWW_AUTHENTICATE, "Bearer"),
        }
    }
}

/// What came of one try.
enum Turn {
    Accepted,
    WrongToken,
    /// The token was not compared, because the client still has penalties to pay off.
    NotBefore(Instant),
}

/// For each client, when its penalties are paid off.
#[derive(Default)]
pub struct LoginLimit(Mutex<HashMap<IpAddr, Instant>>);

impl LoginLimit {
    /// The right token waits its turn too, or a guesser would learn enough from the lack of a quick answer.
    pub async fn check(&self, client: IpAddr, given: &str, token: &Secret) -> Result<(), LoginError> {
        let deadline = Instant::now() + MAX_WAIT;
        loop {
            match self.take_turn(client, given, token) {
                Turn::Accepted => return Ok(()),
                Turn::WrongToken => return Err(LoginError::WrongToken),
                Turn::NotBefore(time) if time > deadline => return Err(LoginError::TooFast),
                Turn::NotBefore(time) => sleep_until(time).await,
            }
        }
    }

    fn take_turn(&self, client: IpAddr, given: &str, token: &Secret) -> Turn {
        let mut debts = self.0.lock();
        let now = Instant::now();
        debts.retain(|_, paid| *paid > now);
        let own = account_of(client);
        let has_capacity = debts.len() < MAX_CLIENTS || debts.contains_key(&own);
        let account = if has_capacity { own } else { Ipv6Addr::UNSPECIFIED.into() };
        let paid = debts.get(&account).copied().unwrap_or(now);
        let credit = PENALTY * (FREE_TRIES - 1);
        if paid > now + credit {
            return Turn::NotBefore(paid - credit);
        }
        if Secret::new(given) == *token {
            return Turn::Accepted;
        }
        debts.insert(account, paid + PENALTY);
        warn!(%client, "wrong token for the admin page");
        Turn::WrongToken
    }
}

/// One IPv6 host can use any address of its /64.
fn account_of(client: IpAddr) -> IpAddr {
    match client.to_canonical() {
        IpAddr::V6(address) => Ipv6Net::new_assert(address, 64).network().into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn wrong_tokens_are_slow_however_many_run_at_once() {
        let login_limit = LoginLimit::default();
        let token = Secret::new("right");
        let began = Instant::now();
        let [guesser, other]: [IpAddr; 2] = ["192.0.2.1", "192.0.2.2"].map(|text| text.parse().unwrap());
        let results = join_all((0..100).map(|_| login_limit.check(guesser, "wrong", &token))).await;
        assert_eq!(results.iter().filter(|&&result| result == Err(LoginError::WrongToken)).count(), 6);
        assert_eq!((login_limit.check(other, "right", &token).await, began.elapsed()), (Ok(()), PENALTY));
        assert_eq!(
            (login_limit.check(guesser, "right", &token).await, began.elapsed()),
            (Ok(()), PENALTY * 2)
        );
    }
}
