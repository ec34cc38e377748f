//! However an address is spelt, the verdict is that of the address which the MTA queues.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::*;

const CONFIG: &str = "
[policy]
reject_threshold = 1
dry_run = DRY
[[list]]
zone = 'bl.example'
[[list]]
zone = 'dbl.example'
check = 'sender_domain'
[[access]]
senders = 'joe@good.example'
action = 'allow'
[[class]]
recipients = 'postmaster@'
exempt = true
";
const LISTED: &str = "192.0.2.1";
const CLEAN: &str = "192.0.2.2";

/// `{}` is the address, `{l}` and `{d}` its parts, and `{o}` another one that may pass for it.
const FORMS: [&str; 36] = [
    "Al <{}>",
    "\"{o}\" <{}>",
    "{o}<{}>",
    "postmaster+<{}>",
    "<{}>",
    "<{}>{o}",
    "<{o}><{}>",
    "{}(x)",
    "({o}){}",
    "{}({o})",
    "{l}(x)@{d}",
    "{l}@(x(y)){d}",
    "@r.example:{}",
    "@r.example,@mx.example.net:{}",
    "{d}!{l}",
    "{l}%{d}",
    "{l}%{d}@mx.example.net",
    "{d}!{l}@mx.example.net",
    "\"{}\"@mx.example.net",
    "{}@mx.example.net",
    "\"{}\"",
    "\"{l}\"@{d}",
    "{l}@\"{d}\"",
    "\\{}",
    " {} ",
    "{l} @ {d}",
    "{}.",
    "{};",
    "{},",
    ",{}",
    "g:{};",
    "{}@",
    "{})",
    "{l}+x@{d}",
    "{l}+{o}",
    "{l}+x%{o}",
];

/// Each form once, then forms within forms.
fn spellings(addresses: [&str; 2]) -> Vec<String> {
    let fill = |form: &str, address: &str, other: &str| {
        let (local, domain) = address.rsplit_once('@').unwrap_or((address, "example.net"));
        form.replace("{}", address).replace("{l}", local).replace("{d}", domain).replace("{o}", other)
    };
    let [first, second] = addresses;
    let mut all: Vec<_> =
        FORMS.iter().flat_map(|form| [fill(form, first, second), fill(form, second, first)]).collect();
    let mut random = StdRng::seed_from_u64(5321);
    for _ in 0..80 {
        let index = random.random_range(0..2 * FORMS.len());
        all.push(fill(FORMS.choose(&mut random).unwrap(), &all[index], addresses[1 - index % 2]));
    }
    all
}

struct Bench {
    lists: Rbldnsd,
    daemon: Daemon,
}

impl Bench {
    /// In a dry run, so that each message reaches the queue.
    fn start() -> Self {
        let lists =
            Rbldnsd::start(&[("bl.example", "ip4set", LISTED), ("dbl.example", "dnset", "spam.example")]);
        let daemon = Site::new(lists.address, &CONFIG.replace("DRY", "true")).start();
        Self { lists, daemon }
    }

    /// The queue id and the log line, unless the MTA refuses the spelling.
    fn send(&self, mta: &dyn Mta, mail: Mail<'_>, tag: &str) -> Option<(String, String)> {
        let helo = format!("{tag}.p{}.example", mta.port());
        let id = smtp::send(mta.port(), Mail { helo: &helo, ..mail }).ok()?;
        Some((id, self.daemon.logged(&format!("helo=\"{helo}\""))))
    }

    /// Whether `check`, which has no MTA to ask, lets it pass.
    fn check_passes(&self, arguments: &[&str]) -> bool {
        support::daemon::run(self.daemon.site.command().args(["check", LISTED]).args(arguments), "").code == 0
    }
}

fn is_for(address: &str, user: &str, domain: &str) -> bool {
    let (local, rest) = address.rsplit_once('@').unwrap_or((address, ""));
    local.split('+').next() == Some(user) && (domain.is_empty() || rest == domain)
}

#[test]
fn a_recipient_is_exempt_only_if_the_mail_goes_to_it() {
    let bench = Bench::start();
    with_both(&bench.daemon, |mta| {
        let mut counts = [0, 0];
        for (number, spelling) in spellings(["bob@example.net", "postmaster@example.net"]).iter().enumerate()
        {
            let mail = Mail { to: &[spelling], ..mail(LISTED) };
            let Some((id, line)) = bench.send(mta, mail, &format!("r{number}")) else { continue };
            let queued = mta.envelope(&id).1;
            let exempt = is_for(&queued, "postmaster", "");
            assert_eq!(line.contains("verdict=continue"), exempt, "{spelling} is {queued}: {line}");
            assert!(exempt || !bench.check_passes(&["--rcpt", spelling]), "{spelling} is {queued}");
            counts[usize::from(exempt)] += 1;
        }
        assert!(counts.iter().all(|&count| count > 25), "{counts:?}");
    });
}

#[test]
fn lists_and_rules_see_the_sender_that_is_queued() {
    let bench = Bench::start();
    with_both(&bench.daemon, |mta| {
        let mut counts = [0, 0];
        for (number, spelling) in spellings(["a@spam.example", "joe@good.example"]).iter().enumerate() {
            let mail = |client| Mail { from: spelling, ..mail(client) };
            let Some((id, clean)) = bench.send(mta, mail(CLEAN), &format!("c{number}")) else { continue };
            let queued = mta.envelope(&id).0;
            let blocked = queued.ends_with("@spam.example");
            assert_eq!(clean.contains("verdict=reject"), blocked, "{spelling} is {queued}: {clean}");

            let (_, listed) = bench.send(mta, mail(LISTED), &format!("l{number}")).unwrap();
            let allowed = is_for(&queued, "joe", "good.example");
            assert_eq!(listed.contains("verdict=continue"), allowed, "{spelling} is {queued}: {listed}");
            assert!(allowed || !bench.check_passes(&["--from", spelling]), "{spelling} is {queued}");
            counts[0] += usize::from(blocked);
            counts[1] += usize::from(allowed);
        }
        assert!(counts.iter().all(|&count| count > 25), "{counts:?}");
    });
}

#[test]
fn the_reply_and_the_log_show_that_address() {
    let lists = Bench::start().lists;
    let daemon = Site::new(lists.address, &CONFIG.replace("DRY", "false")).start();
    with_both(&daemon, |mta| {
        let disguised =
            Mail { from: "Al <a@example.org(x)>", to: &["postmaster+<bob@example.net>"], ..mail(LISTED) };
        assert_contains(&smtp::send(mta.port(), disguised).unwrap_err(), "554 ");
        smtp::send(mta.port(), Mail { from: "", to: &["postmaster@example.net"], ..mail(LISTED) }).unwrap();
    });
    assert_contains(
        &daemon.logged("verdict=reject"),
        "sender=\"a@example.org\" recipient=\"bob@example.net\"",
    );
}
