//! The commands that add, move and remove this milter. Each is `None` unless all other milters stay as they are.

use super::{
    edit::Edit,
    server::{self, Chain, MILTERS, Milter, NO_MILTERS, OPTIONS, Role, Server},
    site::{Scope, Site},
};
use crate::{
    config::{Config, reader::endpoint::Endpoint},
    doctor::socket,
    foreign_config::{files::MAX_DEPTH, maincf::items, mastercf::Service},
};

pub const LOCAL_MILTERS: &str = "non_smtpd_milters";

/// One item of a list of milters, as it is written.
struct Item {
    text: String,
    is_ours: bool,
}

pub struct MilterEdits<'a> {
    pub site: &'a Site,
    pub config: &'a Config,
}

impl MilterEdits<'_> {
    fn servers<'s>(&self, site: &'s Site) -> Vec<Server<'s>> {
        Server::all(site, &self.config.milter.listen)
    }

    fn milters_in(&self, site: &Site, service: &Service, list: &str) -> Vec<Milter> {
        items(list).map(|item| Milter::read(item, site, service, &self.config.milter.listen)).collect()
    }

    /// The milters for mail from sendmail(1).
    pub fn local_milters(&self, site: &Site) -> Vec<Milter> {
        let is_off = site.running("pickup").any(|pickup| server::has_milters_off(site, pickup));
        match site.running("cleanup").next() {
            Some(cleanup) if !is_off => self.milters_in(site, cleanup, &site.get(Scope::Main, LOCAL_MILTERS)),
            _ => Vec::new(),
        }
    }

    /// The items of the setting `name`. A variable is written out only if it holds this milter beside others.
    fn written_items(&self, service: &Service, name: &str, depth: usize) -> Vec<Item> {
        let scope = Scope::Service(service);
        let mut written = Vec::new();
        for text in items(self.site.raw(scope, name)) {
            let milters = self.milters_in(self.site, service, &self.site.expand(scope, text));
            let is_ours = !milters.iter().all(Milter::is_other);
            let variable = text.strip_prefix('$').map(|name| name.trim_matches(['{', '}', '(', ')']));
            match variable {
                Some(variable) if is_ours && milters.len() > 1 && depth < MAX_DEPTH => {
                    written.extend(self.written_items(service, variable, depth + 1));
                }
                _ => written.push(Item { text: text.into(), is_ours }),
            }
        }
        written
    }

    fn written_others(&self, service: &Service, name: &str) -> Vec<String> {
        let others = self.written_items(service, name, 0).into_iter().filter(|item| !item.is_ours);
        others.map(|item| item.text).collect()
    }

    /// One of our sockets as the server has to name it, if the server can reach any.
    pub fn reachable_socket(&self, server: &Server<'_>) -> Option<String> {
        let mut endpoints =
            self.config.milter.listen.iter().filter(|endpoint| self.site.can_reach(server.scope(), endpoint));
        endpoints.find_map(|endpoint| match endpoint {
            Endpoint::Tcp(address) => Some(Endpoint::Tcp(socket::connectable(*address)).to_string()),
            Endpoint::Unix(path) => {
                let path = socket::resolved(path);
                match path.strip_prefix(socket::resolved(&self.site.queue())) {
                    Ok(in_queue) => Some(format!("unix:{}", in_queue.display())),
                    Err(_) if self.site.is_chrooted(server.service) => None,
                    Err(_) => Some(format!("unix:{}", path.display())),
                }
            }
        })
    }

    pub fn attach(&self, server: &Server<'_>, socket: &str) -> Option<String> {
        let origin = Site::origin(server.service, MILTERS);
        let mut milters = self.written_others(server.service, MILTERS);
        let mut edit = Edit::default();
        if let Scope::Main = origin {
            milters.push(format!("{{ {socket}, default_action=accept }}"));
            // With check_early, the submission ports must not inherit this milter.
            for other in self.servers(self.site) {
                let inherits = other.service.raw(MILTERS).is_none();
                if self.config.policy.check_early && other.role == Role::Submission && inherits {
                    edit = edit.set(other.scope(), MILTERS, &self.written_others(other.service, MILTERS));
                }
            }
        } else {
            milters.push(format!("{{{socket},default_action=accept}}"));
        }
        self.command(&edit.set(origin, MILTERS, &milters), server, |server| server.asks_us())
    }

    pub fn turn_milters_on(&self, server: &Server<'_>) -> Option<String> {
        let mut options = self.site.list(server.scope(), OPTIONS);
        options.retain(|option| option != NO_MILTERS);
        let edit = Edit::default().set(server.scope(), OPTIONS, &options);
        self.command(&edit, server, |server| !server.has_milters_off)
    }

    pub fn move_to_end(&self, server: &Server<'_>) -> Option<String> {
        let ours = self.written_items(server.service, MILTERS, 0).into_iter().rfind(|item| item.is_ours)?;
        let mut milters = self.written_others(server.service, MILTERS);
        milters.push(ours.text);
        let edit = Edit::default().set(Site::origin(server.service, MILTERS), MILTERS, &milters);
        self.command(&edit, server, |server| {
            usual_chains(server).all(|chain| chain.asks_us() && !chain.has_other_after_ours())
        })
    }

    pub fn keep_last_mention(&self, server: &Server<'_>) -> Option<String> {
        let written = self.written_items(server.service, MILTERS, 0);
        let last = written.iter().rposition(|item| item.is_ours)?;
        let kept = written.into_iter().enumerate().filter(|(index, item)| !item.is_ours || *index == last);
        let milters: Vec<_> = kept.map(|(_, item)| item.text).collect();
        let edit = Edit::default().set(Site::origin(server.service, MILTERS), MILTERS, &milters);
        self.command(&edit, server, |server| usual_chains(server).all(|chain| chain.ours().count() == 1))
    }

    pub fn detach(&self, server: &Server<'_>) -> Option<String> {
        let edit =
            Edit::default().set(server.scope(), MILTERS, &self.written_others(server.service, MILTERS));
        self.command(&edit, server, |server| !server.asks_us())
    }

    pub fn detach_from_local_mail(&self) -> Option<String> {
        let cleanup = self.site.running("cleanup").next()?;
        let edit =
            Edit::default().set(Scope::Main, LOCAL_MILTERS, &self.written_others(cleanup, LOCAL_MILTERS));
        let after = edit.apply(self.site);
        let is_fixed = self.local_milters(&after).iter().all(Milter::is_other);
        // `smtpd_milters = $non_smtpd_milters` would lose this milter too.
        let attached = |site| self.servers(site).iter().map(Server::asks_us).collect::<Vec<_>>();
        let stays_attached = attached(&after) == attached(self.site);
        (is_fixed && stays_attached && self.is_harmless(&after)).then(|| edit.command(self.site))
    }

    /// The command for `edit`, if the edit fixes `server` and harms nothing.
    fn command(
        &self,
        edit: &Edit<'_>,
        server: &Server<'_>,
        is_fixed: impl Fn(&Server<'_>) -> bool,
    ) -> Option<String> {
        let after = edit.apply(self.site);
        let edited =
            self.servers(&after).into_iter().find(|edited| edited.service.is_same(server.service))?;
        (is_fixed(&edited) && self.is_harmless(&after)).then(|| edit.command(self.site))
    }

    fn is_harmless(&self, after: &Site) -> bool {
        let mut pairs = self.servers(self.site).into_iter().zip(self.servers(after));
        let exposes_logins = pairs.any(|(old, new)| new.takes_logins && new.asks_us() && !old.asks_us());
        let locks_users_out = self.config.policy.check_early && exposes_logins;
        !locks_users_out && self.other_milters(after) == self.other_milters(self.site)
    }

    /// For local mail and for each chain of each server, the milters that are not this one.
    fn other_milters(&self, site: &Site) -> Vec<Vec<Milter>> {
        let chains =
            self.servers(site).into_iter().flat_map(|server| server.chains).map(|chain| chain.milters);
        let others = |milters: Vec<Milter>| milters.into_iter().filter(Milter::is_other).collect();
        chains.chain([self.local_milters(site)]).map(others).collect()
    }
}

/// The chains that come from `smtpd_milters`.
fn usual_chains<'a>(server: &'a Server<'_>) -> impl Iterator<Item = &'a Chain> {
    server.chains.iter().filter(|chain| chain.setting == MILTERS)
}
