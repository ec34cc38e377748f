//! Which of Postfix's servers ask this milter, and which should.

use super::site::{Role, Site};
use crate::{
    config::{Config, reader::endpoint::Endpoint},
    doctor::{
        finding::{Level, Report, quoted},
        socket,
    },
    peer::{maincf::items, mastercf::Service},
};

const MILTERS: &str = "smtpd_milters";
const LOCAL_MILTERS: &str = "non_smtpd_milters";
const OVERRIDES: &str = "receive_override_options";

struct Milters<'a> {
    site: &'a Site<'a>,
    config: &'a Config,
}

pub fn examine(site: &Site<'_>, config: &Config, report: &mut Report) {
    let milters = Milters { site, config };
    let mxs: Vec<_> = site.servers().filter(|server| site.role(server) == Role::Mx).collect();
    let none_attached = !mxs.iter().any(|server| milters.attached(server).is_some());
    if mxs.is_empty() {
        let text =
            "master.cf has no SMTP server that takes mail from anyone, so nothing asks this milter. Add one:";
        report.add(
            "not-attached",
            Level::Error,
            text.into(),
            site.postconf("-M 'smtp/inet=smtp inet n - y - - smtpd'"),
        );
    }
    for server in site.servers() {
        let role = site.role(server);
        let is_main = server.kind == "pass" || ["smtp", "25"].contains(&server.name.as_str());
        match milters.attached(server) {
            Some(endpoint) => {
                socket::examine(&endpoint, &site.get(None, "mail_owner"), report);
                milters.examine_attached(server, role, report);
            }
            None if role == Role::Mx && (none_attached || is_main) => milters.report_detached(server, report),
            None => {}
        }
    }
    let local = site.get(None, LOCAL_MILTERS);
    let chrooted =
        site.services.iter().any(|service| service.command == "cleanup" && site.is_chrooted(service));
    if items(&local).any(|item| milters.is_ours(item, chrooted)) {
        let text = "non_smtpd_milters has this milter, so mail that a filter hands back with sendmail(1) meets it again. Take it out:";
        let remedy = site.change(None, &[(LOCAL_MILTERS, &milters.others(&local, chrooted))]);
        report.add("second-pass", Level::Warning, text.into(), remedy);
    }
}

impl Milters<'_> {
    fn is_ours(&self, item: &str, chrooted: bool) -> bool {
        self.site.leads_to(item, chrooted, &self.config.milter.listen).is_some()
    }

    /// The items of `list` that are not meant for this milter, with or without a chroot.
    fn others(&self, list: &str, chrooted: bool) -> String {
        let others = items(list).filter(|item| !self.is_ours(item, chrooted) && !self.is_ours(item, false));
        others.collect::<Vec<_>>().join(",")
    }

    fn has_milters_off(&self, server: &Service) -> bool {
        items(&self.site.get(Some(server), OVERRIDES)).any(|option| option == "no_milters")
    }

    fn attached(&self, server: &Service) -> Option<Endpoint> {
        let list = self.site.get(Some(server), MILTERS);
        let leads_to =
            |item| self.site.leads_to(item, self.site.is_chrooted(server), &self.config.milter.listen);
        items(&list).find_map(leads_to).filter(|_| !self.has_milters_off(server))
    }

    /// One of our sockets as the server has to name it, if it can reach any.
    fn spelling(&self, server: &Service) -> Option<String> {
        self.config.milter.listen.iter().find_map(|endpoint| match endpoint {
            Endpoint::Tcp(address) => Some(Endpoint::Tcp(socket::connectable(*address)).to_string()),
            Endpoint::Unix(path) => {
                let path = socket::resolved(path);
                let in_queue = path.strip_prefix(socket::resolved(&self.site.queue())).ok();
                let reachable =
                    in_queue.or(Some(&path).filter(|_| !self.site.is_chrooted(server)).map(AsRef::as_ref));
                reachable.map(|path| format!("unix:{}", path.display()))
            }
        })
    }

    fn report_detached(&self, server: &Service, report: &mut Report) {
        let site = self.site;
        let scope = |name| Some(server).filter(|server| server.raw(name).is_some());
        let (cause, remedy) = match self.spelling(server) {
            _ if self.has_milters_off(server) => {
                let options = site.get(Some(server), OVERRIDES);
                let options: Vec<_> = items(&options).filter(|&option| option != "no_milters").collect();
                (
                    "it has no_milters. Turn them on",
                    site.change(scope(OVERRIDES), &[(OVERRIDES, &options.join(","))]),
                )
            }
            None => {
                let field = quoted(&format!("{}/{}/chroot=n", server.name, server.kind));
                (
                    "our socket lies outside its chroot. Move the socket, or run",
                    site.postconf(&format!("-F {field}")),
                )
            }
            Some(socket) => {
                let others = self.others(&site.raw(Some(server), MILTERS), site.is_chrooted(server));
                let list = format!("{{ {socket}, default_action=accept }} {others}");
                (
                    "smtpd_milters names none of our sockets. Add one",
                    site.change(scope(MILTERS), &[(MILTERS, list.trim_end())]),
                )
            }
        };
        let text = format!("Postfix's service {} does not ask this milter: {cause}:", server.name);
        report.add("not-attached", Level::Error, text, remedy);
    }

    fn examine_attached(&self, server: &Service, role: Role, report: &mut Report) {
        let site = self.site;
        let name = &server.name;
        let others = self.others(&site.get(Some(server), MILTERS), site.is_chrooted(server));
        let detach = site.change(Some(server), &[(MILTERS, &others)]);
        let policy = &self.config.policy;
        if role == Role::Return {
            let text = format!(
                "A content filter returns mail through {name}, which asks this milter a second time. Take it off that port:"
            );
            return report.add("second-pass", Level::Warning, text, detach);
        }
        if policy.check_early && (role == Role::Submission || site.takes_logins(server)) {
            let start =
                format!("Users log in on {name}, but check_early rejects a listed address before they can.");
            let (text, remedy) = match role {
                Role::Submission => (format!("{start} Take the milter off that port:"), detach),
                _ => (format!("{start} Put this under [policy], and reload:"), "check_early = false".into()),
            };
            report.add("early-submission", Level::Error, text, remedy);
        }
        let proxy = site.get(Some(server), "smtpd_proxy_filter");
        if !proxy.is_empty() && role == Role::Mx && decides_at_the_end(self.config) {
            let text = format!(
                "With smtpd_proxy_filter on {name}, Postfix keeps the end of each message from milters, so holds, the header and late \
                 rejections never happen. Run the filter after the queue instead:"
            );
            let address = proxy.strip_prefix("inet:").unwrap_or(&proxy);
            let filter = match address.rsplit_once(':') {
                Some(("unix", _)) => format!("lmtp:{address}"),
                Some((host, port)) => format!("smtp:[{}]:{port}", host.trim_matches(['[', ']'])),
                None => format!("smtp:[127.0.0.1]:{address}"),
            };
            let remedy =
                site.change(Some(server), &[("smtpd_proxy_filter", ""), ("content_filter", &filter)]);
            report.add("proxy-filter", Level::Error, text, remedy);
        }
    }
}

fn decides_at_the_end(config: &Config) -> bool {
    let policy = &config.policy;
    policy.add_header
        || policy.subjects().in_message()
        || !policy.trusted_relays.is_empty()
        || policy.classes.ids().any(|class| policy.classes.get(class).thresholds.quarantine.is_some())
}
