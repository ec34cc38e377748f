//! Follows resolv.conf, which DHCP, a VPN or the operator may rewrite while the daemon runs.

use std::{sync::Arc, time::Duration};

use tokio::{task::spawn_blocking, time::sleep};
use tracing::{info, warn};

use super::channel::Route;
use crate::{config::section::resolv_conf, dns::Upstream, health::Monitor};

const POLL: Duration = Duration::from_secs(1);

pub async fn follow(upstream: Arc<Upstream>, lists: Vec<(Route, Option<Arc<Monitor>>)>) {
    let mut was_empty = false;
    loop {
        sleep(POLL).await;
        let Ok(found) = spawn_blocking(resolv_conf::read).await else { continue };
        // A file that is being rewritten is empty for a moment.
        if !std::mem::replace(&mut was_empty, found.is_err()) && found.is_err() {
            continue;
        }
        let servers = found.clone().unwrap_or_else(|_| vec![resolv_conf::FALLBACK]);
        if servers == upstream.addresses() {
            continue;
        }
        upstream.replace(&servers);
        match found {
            Ok(_) => info!(?servers, "resolv.conf names other servers"),
            Err(warning) => warn!("{warning}"),
        }
        for (route, monitor) in &lists {
            if let Route::Dns(dns) = route
                && Arc::ptr_eq(&dns.upstream, &upstream)
            {
                dns.forget(None);
                monitor.iter().for_each(|monitor| monitor.probe_afresh());
            }
        }
    }
}
