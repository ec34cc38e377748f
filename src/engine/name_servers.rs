//! Follows resolv.conf, which DHCP, a VPN or the operator may rewrite while the daemon runs.

use std::{sync::Arc, time::Duration};

use tokio::{task::spawn_blocking, time::sleep};
use tracing::{info, warn};

use crate::{
    checker::{Checker, Route},
    config::section::resolv_conf,
    dns::Upstream,
};

const POLL: Duration = Duration::from_secs(1);

/// `upstream` is the one that uses the system's name servers.
pub async fn follow(upstream: Arc<Upstream>, checker: Arc<Checker>) {
    let mut was_empty = false;
    loop {
        sleep(POLL).await;
        let Ok(found) = spawn_blocking(resolv_conf::read).await else { continue };
        // A file that is being rewritten is empty for a moment, so it has to be empty twice.
        let has_just_become_empty = found.is_err() && !was_empty;
        was_empty = found.is_err();
        let servers = found.clone().unwrap_or_else(|_| vec![resolv_conf::FALLBACK]);
        if has_just_become_empty || servers == upstream.addresses() {
            continue;
        }
        upstream.replace(&servers);
        match found {
            Ok(_) => info!(?servers, "resolv.conf names other servers"),
            Err(warning) => warn!("{warning}"),
        }
        for list in &checker.lists {
            let Route::Dns(dns) = &list.route else { continue };
            if Arc::ptr_eq(&dns.upstream, &upstream) {
                dns.forget();
                list.monitor.iter().for_each(|monitor| monitor.reset_schedule());
            }
        }
    }
}
