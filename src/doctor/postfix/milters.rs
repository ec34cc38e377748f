//! Which of Postfix's servers ask this milter, and whether they ask it in the right way.

use super::{
    milter_edits::{LOCAL_MILTERS, MilterEdits},
    server::{Chain, MILTER_MAPS, MILTERS, Milter, NO_MILTERS, OPTIONS, PROXY_FILTER, Role, Server},
    site::{Scope, Site},
};
use crate::{
    config::{Config, reader::endpoint::Endpoint},
    doctor::{
        finding::{Level, Report},
        socket,
    },
    policy::{Policy, QuarantineAction, ip},
};

pub fn examine(site: &Site, config: &Config, report: &mut Report) {
    let edits = MilterEdits { site, config };
    let servers = Server::all(site, &config.milter.listen);
    let incoming = incoming_servers(&servers);
    if incoming.is_empty() {
        let text = "master.cf has no SMTP server that takes mail from anyone, so nothing asks this milter.";
        let remedy = "If this host should receive mail, turn on the service smtp in master.cf.";
        report.add("not-attached", Level::Error, text.into(), remedy.into());
    }
    for server in incoming {
        examine_attachment(server, &edits, report);
    }
    for server in servers.iter().filter(|server| server.asks_us()) {
        for endpoint in server.chains.iter().flat_map(Chain::ours) {
            if site.can_reach(server.scope(), endpoint) {
                socket::examine(endpoint, &site.get(Scope::Main, "mail_owner"), report);
            } else {
                let text = format!("Postfix cannot reach {endpoint}, so no mail is checked.");
                report.add("not-answering", Level::Error, text, other_family_remedy(server, site, endpoint));
            }
        }
        if server.role == Role::FilterReturn {
            report_second_pass(server, &edits, report);
            continue;
        }
        for chain in &server.chains {
            examine_order(server, chain, &edits, report);
        }
        examine_logins(server, &edits, report);
        examine_proxy_filter(server, site, &config.policy, report);
    }
    examine_local_mail(&edits, report);
}

/// The servers that must ask this milter: the public ones on port 25.
/// A site that has none gets its mail on some other port, so one server stands for it.
fn incoming_servers<'a>(servers: &'a [Server<'a>]) -> Vec<&'a Server<'a>> {
    let on_smtp_port: Vec<_> =
        servers.iter().filter(|server| server.role == Role::Public && server.is_on_smtp_port()).collect();
    if !on_smtp_port.is_empty() {
        return on_smtp_port;
    }
    let candidates = servers.iter().filter(|server| matches!(server.role, Role::Public | Role::Internal));
    let likeliest =
        candidates.min_by_key(|server| (!server.is_on_smtp_port(), server.role, !server.asks_us()));
    likeliest.into_iter().collect()
}

/// The setting `name` that `server` uses, in words.
fn setting(server: &Server<'_>, name: &str) -> String {
    Site::origin(server.service, name).describe(name)
}

/// For a TCP socket whose address family Postfix does not use.
fn other_family_remedy(server: &Server<'_>, site: &Site, endpoint: &Endpoint) -> String {
    let other = match endpoint {
        Endpoint::Tcp(address) if address.is_ipv4() => format!("inet:[::1]:{}", address.port()),
        Endpoint::Tcp(address) => format!("inet:127.0.0.1:{}", address.port()),
        Endpoint::Unix(_) => endpoint.to_string(),
    };
    format!(
        "Postfix has inet_protocols = {}. Add \"{other}\" to [milter] listen, and restart the daemon.\n\
         If {} has {endpoint}, write {other} in its place. Then run doctor again.",
        site.get(server.scope(), "inet_protocols"),
        setting(server, MILTERS)
    )
}

fn examine_attachment(server: &Server<'_>, edits: &MilterEdits<'_>, report: &mut Report) {
    let name = &server.service.name;
    let not_asked = format!("Postfix's service {name} does not ask this milter");
    let caution = report.caution_before_attaching();
    let obstacle = report.obstacle_to_attaching(&edits.config.policy);
    if server.has_milters_off {
        let options = setting(server, OPTIONS);
        let remedy = obstacle.or_else(|| edits.turn_milters_on(server)).unwrap_or_else(|| {
            format!("Decide whether you can remove {NO_MILTERS} from {options}. Removing it also turns on the service's other milters.")
        });
        let text = format!("{not_asked}, because {options} has {NO_MILTERS}.{caution}");
        return report.add("not-attached", Level::Error, text, remedy);
    }

    let left_out_by = |name| {
        server
            .chains
            .iter()
            .any(|chain| chain.setting == name && chain.has_public_clients && !chain.asks_us())
    };
    let is_asked =
        server.chains.iter().any(|chain| chain.serves_ipv4 && chain.has_public_clients && chain.asks_us());
    let level = if is_asked { Level::Warning } else { Level::Error };
    let maps = setting(server, MILTER_MAPS);
    let map_remedy = obstacle.clone().unwrap_or_else(|| {
        format!(
            "An entry of {MILTER_MAPS} takes the place of {MILTERS} for its clients.\n\
         Add this milter at the end of each entry whose clients should be checked."
        )
    });
    if left_out_by(MILTERS) {
        let text = format!("{not_asked}: {} names none of its sockets.{caution}", setting(server, MILTERS));
        report.add("not-attached", level, text, obstacle.unwrap_or_else(|| attach_remedy(server, edits)));
    }
    if left_out_by(MILTER_MAPS) {
        let whom = if is_asked { " about some clients" } else { "" };
        let text = format!("{not_asked}{whom}, because of {maps}.");
        report.add("not-attached", level, text, map_remedy);
    } else if !server.unread_maps.is_empty() {
        let tables = server.unread_maps.join(", ");
        let text = format!("{maps} may leave this milter out: doctor cannot read {tables}.");
        report.add("not-attached", Level::Warning, text, map_remedy);
    }
}

fn attach_remedy(server: &Server<'_>, edits: &MilterEdits<'_>) -> String {
    let Some(socket) = edits.reachable_socket(server) else {
        if let Some(tcp) =
            edits.config.milter.listen.iter().find(|endpoint| matches!(endpoint, Endpoint::Tcp(_)))
        {
            return other_family_remedy(server, edits.site, tcp);
        }
        return format!(
            "The service runs in a chroot, and cannot reach the socket in [milter] listen.\n\
             Use an inet: socket, or a path under {}. Then run doctor again.",
            edits.site.queue().display()
        );
    };
    edits.attach(server, &socket).unwrap_or_else(|| {
        format!(
            "Add {{ {socket}, default_action=accept }} at the end of {}.\n\
             If users log in on a port that uses this setting, turn check_early off first.",
            setting(server, MILTERS)
        )
    })
}

fn examine_order(server: &Server<'_>, chain: &Chain, edits: &MilterEdits<'_>, report: &mut Report) {
    let is_editable = chain.setting == MILTERS;
    let setting = setting(server, chain.setting);
    let setting = if is_editable { setting } else { format!("an entry in a table of {setting}") };
    if chain.has_other_after_ours() && can_hold(&edits.config.policy) {
        let text = format!(
            "Another milter comes after this one in {setting}. Postfix does not show held mail to later milters, so held mail skips their checks. The mail that is on hold now has skipped them already. Put this milter last:"
        );
        let command = if is_editable { edits.move_to_end(server) } else { None };
        let remedy = command.unwrap_or_else(|| format!("Move this milter to the end of {setting}."));
        report.add("milter-order", Level::Error, text, remedy);
    }
    if chain.ours().count() > 1 {
        let text = format!(
            "This milter is named more than once in {setting}, so each message is judged and counted twice. Keep the last:"
        );
        let command = if is_editable { edits.keep_last_mention(server) } else { None };
        let remedy = command.unwrap_or_else(|| format!("Remove all but the last mention from {setting}."));
        report.add("named-twice", Level::Warning, text, remedy);
    }
}

fn detach_remedy(server: &Server<'_>, edits: &MilterEdits<'_>) -> String {
    edits.detach(server).unwrap_or_else(|| {
        format!(
            "Give the service {} its own {MILTERS} and {MILTER_MAPS} in master.cf, and name only the other milters in them.",
            server.service.name
        )
    })
}

fn report_second_pass(server: &Server<'_>, edits: &MilterEdits<'_>, report: &mut Report) {
    let text = format!(
        "A content filter returns mail through {}, which asks this milter a second time. Take the milter off that port:",
        server.service.name
    );
    report.add("second-pass", Level::Warning, text, detach_remedy(server, edits));
}

fn examine_local_mail(edits: &MilterEdits<'_>, report: &mut Report) {
    if edits.local_milters(edits.site).iter().all(Milter::is_other) {
        return;
    }
    let text = format!(
        "{LOCAL_MILTERS} has this milter, so Postfix also asks it about local mail, from sendmail(1). Such mail has no client to look up, and some of it has been judged before. Remove this milter there:"
    );
    let remedy = edits.detach_from_local_mail().unwrap_or_else(|| {
        format!("Remove this milter from {LOCAL_MILTERS} in main.cf, but keep it in {MILTERS}.")
    });
    report.add("second-pass", Level::Warning, text, remedy);
}

fn examine_logins(server: &Server<'_>, edits: &MilterEdits<'_>, report: &mut Report) {
    if !edits.config.policy.check_early || !server.takes_logins {
        return;
    }
    let (advice, remedy) = if server.role == Role::Submission {
        ("Take the milter off that port", detach_remedy(server, edits))
    } else {
        ("Set this under [policy], and reload", "check_early = false".into())
    };
    let text = format!(
        "Users log in on the service {}, but check_early rejects a listed address before they can. {advice}:",
        server.service.name
    );
    report.add("early-submission", Level::Error, text, remedy);
}

/// There is no command: the change alters what senders see, and depends on the filter and on the smtp transport.
fn examine_proxy_filter(server: &Server<'_>, site: &Site, policy: &Policy, report: &mut Report) {
    let proxy = site.get(server.scope(), PROXY_FILTER);
    let decides_at_the_end = policy.add_header || policy.reads_messages() || can_quarantine(policy);
    if proxy.is_empty() || !decides_at_the_end || server.role == Role::Submission {
        return;
    }
    let text = format!(
        "With {}, milters never see the end of a message. So no mail is held, marked or rejected there. \
         You can run the filter after the queue instead, but then the filter's rejections become bounces.",
        setting(server, PROXY_FILTER)
    );
    let (host, port) = proxy.trim_start_matches("inet:").rsplit_once(':').unwrap_or(("HOST", "PORT"));
    let remedy = format!(
        "Either keep {PROXY_FILTER}, and use no quarantine, header, trusted relay or list on the message.\n\
         Or remove it, and give the service {0} these options:\n  \
         -o content_filter=smtp:[{1}]:{port}\n  \
         -o {OPTIONS}=no_address_mappings,no_header_body_checks\n\
         Without the second option, aliases are expanded twice and some recipients get two copies.\n\
         Leave the filter's return port as it is, because its milters may sign your users' mail.\n\
         If another milter is on both ports, take it off the service {0}, or it sees each message twice.\n\
         Then run doctor again. If the return port has this milter, doctor shows how to take only this one off.",
        server.service.name,
        ip::bare(host)
    );
    report.add("proxy-filter", Level::Error, text, remedy);
}

fn can_quarantine(policy: &Policy) -> bool {
    let has_threshold =
        policy.classes.ids().any(|class| policy.classes.get(class).thresholds.quarantine.is_some());
    let spares_relays = !policy.trusted_relays.is_empty() && !policy.reject_relayed;
    // A message that only some of its recipients would reject is quarantined for all.
    let recipients_can_disagree = policy.classes.ids().count() > 1 && policy.reads_messages();
    has_threshold || spares_relays || recipients_can_disagree
}

/// A dry run counts too, since it will end.
fn can_hold(policy: &Policy) -> bool {
    policy.quarantine_action == QuarantineAction::Hold && can_quarantine(policy)
}
