//! One list of maddy's dnsbl module.

use std::net::Ipv6Addr;

use super::syntax::{Node, boolean, number};
use crate::{
    config::{
        list::catalogue,
        reader::problems::{Problem, excerpt},
    },
    foreign_config::files::Place,
    import::plan::{Keys, List, Plan, literal},
    policy::{codes::Code, score::Score, subject::Subject},
};

const DIRECTIVES: [&str; 7] =
    ["client_ipv4", "client_ipv6", "ehlo", "mailfrom", "score", "responses", "response"];
const DEFAULT_RESPONSES: &str = "127.0.0.0/24";

/// Whether a top-level block is a list's, and not some other module's such as `storage.imapsql`.
pub fn looks_like(node: &Node) -> bool {
    node.name.contains('.')
        && node.children.is_some()
        && node.children().iter().all(|child| DIRECTIVES.contains(&child.name.as_str()))
}

/// The sum of all positive scores in a block.
pub fn total(node: &Node) -> Score {
    let own = |child: &Node| {
        if child.name == "score" { number(child).unwrap_or_default().max(Score::ZERO) } else { total(child) }
    };
    node.children().iter().map(own).sum()
}

pub fn inline(place: &Place, zone: &str, plan: &mut Plan) -> Result<List, Problem> {
    let mut list = plan.draft(place, zone, false)?;
    list.keys.set("ipv6", false);
    plan.note(place, "mail on the inline zones will score 1, as maddy's manual says. maddy itself gives them 0, so this mail may have passed until now. Check these lists in a dry run");
    Ok(list)
}

/// The list, and the least that a hit can score.
pub fn read(node: &Node, zone: &str, plan: &mut Plan) -> Result<(List, Score), Problem> {
    let mut list = plan.draft(&node.place, zone, false)?;
    if let Some(unknown) = node.children().iter().find(|child| !DIRECTIVES.contains(&child.name.as_str())) {
        return Err(unknown.place.problem(format!("a list has no directive \"{}\"", excerpt(&unknown.name))));
    }
    let get = |name: &str| node.children().iter().rfind(|child| child.name == name);
    let switch = |name, default| get(name).map_or(Ok(default), boolean);
    let ipv4 = switch("client_ipv4", true)?;
    let ipv6 = switch("client_ipv6", true)?;
    let helo = switch("ehlo", false)?;
    let sender = switch("mailfrom", false)?;
    let mut addresses = ipv4 || ipv6;
    if addresses
        && (helo || sender)
        && catalogue::entry_for(&list.zone).is_some_and(|entry| !entry.takes(Subject::ClientIp))
    {
        plan.note(
            &node.place,
            format!("the client's address will not be looked up in {}, which lists only names", list.zone),
        );
        addresses = false;
    }
    let subjects = [(addresses, Subject::ClientIp), (helo, Subject::Helo), (sender, Subject::SenderDomain)];
    match subjects.into_iter().filter_map(|(on, subject)| on.then_some(subject)).collect::<Vec<_>>() {
        subjects if subjects.is_empty() => list.disabled = Some("it checks nothing".into()),
        subjects => list.subjects = subjects,
    }
    list.keys.switch("ipv4", ipv4 || !addresses, true).switch("ipv6", ipv6 || !addresses, true);
    if sender && let Some(mailfrom) = get("mailfrom") {
        plan.note(&mailfrom.place, "mail from listed senders will be stopped. maddy has ignored mailfrom since 0.7. To keep that, take sender_domain out of check");
    }

    let responses: Vec<_> = node.children().iter().filter(|child| child.name == "response").collect();
    if responses.is_empty() {
        let score = get("score").map_or(Ok(Score::ONE), number)?;
        set_filter(&mut list, get("responses"), plan)?;
        list.keys.set("score", score);
        return Ok((list, score));
    }
    for unused in [get("score"), get("responses")].into_iter().flatten() {
        plan.note(
            &unused.place,
            format!("{} is not carried over: the response blocks take its place", unused.name),
        );
    }
    if list.subjects.len() > 1 {
        plan.note(
            &node.place,
            "mail may score higher, because the responses for address, HELO and sender add up. maddy stops at the first that is listed. Check the thresholds in a dry run",
        );
    }
    let rules = responses.into_iter().map(|node| response(node, plan)).collect::<Result<Vec<_>, _>>()?;
    let least = rules.iter().map(|&(_, score)| score).min().unwrap_or_default();
    list.responses = rules.into_iter().map(|(keys, _)| keys).collect();
    Ok((list, least))
}

/// maddy filters the answers for addresses, and takes any answer for a name.
fn set_filter(list: &mut List, given: Option<&Node>, plan: &mut Plan) -> Result<(), Problem> {
    let addresses = list.subjects.contains(&Subject::ClientIp);
    let names = list.subjects != [Subject::ClientIp];
    match given {
        Some(node) if addresses => {
            list.keys.set("codes", &codes(node, plan)?[..]);
            if names {
                plan.note(
                    &node.place,
                    "a listed name will count only with one of these responses. maddy counts any answer for a name. Widen codes to keep that",
                );
            }
        }
        Some(node) => plan.note(
            &node.place,
            "a listed name will count with any answer, as in maddy, which does not apply responses to names. Set codes to narrow that",
        ),
        None if !names => _ = list.keys.set("codes", &[DEFAULT_RESPONSES][..]),
        None if addresses => plan.note(
            &list.place,
            format!(
                "a listed address will count with any answer in 127.0.0.0/8, not only {DEFAULT_RESPONSES}. Set codes to narrow that"
            ),
        ),
        None => {}
    }
    Ok(())
}

fn codes(node: &Node, plan: &mut Plan) -> Result<Vec<Code>, Problem> {
    let mut codes = Vec::new();
    for text in &node.arguments {
        match (text.parse(), text.split('/').next().unwrap_or_default().parse::<Ipv6Addr>()) {
            (Ok(code), _) => codes.push(code),
            (_, Ok(_)) => plan.note(
                &node.place,
                format!("the answer {text} is not carried over: only A records are asked for"),
            ),
            _ => {
                return Err(node.place.problem(format!("\"{}\" is no address or CIDR range", excerpt(text))));
            }
        }
    }
    if codes.is_empty() {
        Err(node.place.problem(format!("{} needs an IPv4 address or range", node.name)))
    } else {
        Ok(codes)
    }
}

fn response(node: &Node, plan: &mut Plan) -> Result<(Keys, Score), Problem> {
    let given = node.children().iter().rfind(|child| child.name == "score");
    let score = number(given.ok_or_else(|| node.place.problem("a response needs a score"))?)?;
    if score == Score::ZERO {
        plan.note(&node.place, "mail with this response will score 0, where maddy counts the list's own score. Give the response a score to keep that");
    }
    let mut keys = Keys::default().with("codes", &codes(node, plan)?[..]).with("score", score);
    for child in node.children().iter().filter(|child| child.name != "score") {
        match (child.name.as_str(), &child.arguments[..]) {
            ("message", [text]) => _ = keys.set("message", literal(text).as_str()),
            _ => {
                return Err(child
                    .place
                    .problem("a response takes score and message, the latter as one text in quotes"));
            }
        }
    }
    Ok((keys, score))
}
