//! Tells systemd how the daemon is doing. Without systemd, none of this has any effect.

use sd_notify::NotifyState;
use tokio::time::sleep;
use tracing::warn;

pub fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        warn!(%error, "cannot reach systemd; check NOTIFY_SOCKET");
    }
}

/// It runs on the thread that serves the MTA, so systemd notices if that one hangs.
pub async fn feed_watchdog() {
    let Some(limit) = sd_notify::watchdog_enabled() else { return };
    loop {
        notify(NotifyState::Watchdog);
        sleep(limit / 3).await;
    }
}
