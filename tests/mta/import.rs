//! Imported configurations against the real thing.

use std::{fs, process::Command, thread};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{
    support::daemon::{PROGRAM, run},
    *,
};

const CLIENTS: usize = 300;
/// postscreen drops look-ups when over 100 wait at once, and each client needs four.
const AT_ONCE: usize = 20;
const ADDRESS_ZONES: [&str; 4] = ["a.example", "b.example", "w.example", "v.example"];

/// postscreen passes a client whose look-ups miss the wait. Without a banner, it waits only for as long as they take.
const SCREEN: &str = "
postscreen_greet_banner =
postscreen_greet_wait = 20s
postscreen_dnsbl_action = enforce
postscreen_dnsbl_threshold = 3
postscreen_dnsbl_sites = a.example=127.0.0.2*3, a.example=127.0.0.[3..4]*2
  # One answer can match several entries.
  a.example*1 b.example=127.0.[0;1].[2;4]*2 b.example
  ${postscreen_dnsbl_action?{w.example=127.0.0.[2;3]*-2}:{}}, v.example*-1
postscreen_access_list = permit_mynetworks, cidr:TABLE
";
const ONE_PERMIT: &str = "
postscreen_denylist_action = enforce
smtpd_helo_restrictions = reject_rhsbl_helo d.example=127.0.0.2
smtpd_recipient_restrictions = permit_mynetworks, reject_unauth_destination, reject_rbl_client b.example=127.0.0.3,
  permit_dnswl_client v.example=127.0.0.[2;3], reject_rbl_client a.example=127.0.0.4, reject_rhsbl_sender d.example
";
const SEVERAL_PERMITS: &str = "
smtpd_restriction_classes = late
late = permit_dnswl_client v.example, reject_rhsbl_sender d.example, reject_rbl_client b.example
smtpd_client_restrictions = warn_if_reject reject_rbl_client v.example, reject_rbl_client w.example=127.0.0.4
smtpd_recipient_restrictions = reject_rbl_client a.example=127.0.0.2, permit_mynetworks, reject_unauth_destination,
  permit_dnswl_client w.example=127.0.0.2, permit_dnswl_client w.example=127.0.0.3, reject_rbl_client a.example,
  reject_rhsbl_helo d.example, late
";

struct Client {
    address: String,
    helo: String,
    from: String,
}

impl Client {
    fn mail(&self) -> Mail<'_> {
        Mail { helo: &self.helo, from: &self.from, ..mail(&self.address) }
    }
}

/// Entries for a third of `keys`, some with two answers.
fn listings(random: &mut StdRng, keys: impl Iterator<Item = String>) -> String {
    let entries = keys.flat_map(|key| {
        [0.3, 0.1].map(|chance| {
            random.random_bool(chance).then(|| format!("{key} :{}\n", [2, 3, 4].choose(random).unwrap()))
        })
    });
    entries.flatten().collect()
}

#[test]
fn an_imported_main_cf_gives_the_verdicts_of_real_postscreen_and_smtpd() {
    let mut random = StdRng::seed_from_u64(5782);
    let client = |n| Client {
        address: format!("198.18.{}.{}", n / 100, n % 100),
        helo: format!("h{n}.example.org"),
        from: format!("a@s{n}.example.org"),
    };
    let clients: Vec<_> = (0..CLIENTS).map(client).collect();
    let by_address =
        ADDRESS_ZONES.map(|_| listings(&mut random, clients.iter().map(|client| client.address.clone())));
    let names = clients.iter().flat_map(|client| [client.helo.clone(), client.from[2..].into()]);
    let by_name = listings(&mut random, names.step_by(3));
    let mut datasets: Vec<_> =
        ADDRESS_ZONES.iter().zip(&by_address).map(|(zone, data)| (*zone, "ip4set", &data[..])).collect();
    datasets.push(("d.example", "dnset", &by_name));
    let lists = Rbldnsd::start_as_resolver(&datasets);

    let folder = lab::folder();
    let table = folder.path().join("access.cidr");
    fs::write(&table, "198.18.1.4/30 dunno\n198.18.1.8/29 reject\n198.18.1.0/27 permit\n198.18.0.8/29 reject\n198.18.2.0/28 reject\n").unwrap();
    let screen = SCREEN.replace("TABLE", table.to_str().unwrap());
    let setups = [
        screen.clone(),
        format!("{screen}postscreen_denylist_action = enforce"),
        format!("{screen}{ONE_PERMIT}"),
        SEVERAL_PERMITS.into(),
    ];
    thread::scope(|scope| {
        setups.iter().for_each(|settings| _ = scope.spawn(|| compare(settings, &clients, &lists)))
    });
}

fn compare(settings: &str, clients: &[Client], lists: &Rbldnsd) {
    let settings = format!("mynetworks = 127.0.0.0/8 !198.18.0.4/30 198.18.0.0/27\n{settings}");
    let postfix = if settings.contains("postscreen") {
        Postfix::start_screened(&settings)
    } else {
        Postfix::start(&settings)
    };
    let import = |path: &std::ffi::OsStr, input: &str| {
        run(Command::new(PROGRAM).args(["import", "postfix"]).arg(path), input).stdout
    };
    let configs = [
        import(postfix.folder.path().join("main.cf").as_ref(), ""),
        import("-".as_ref(), &lab::output(postfix.tool("postconf").arg("-n"))),
    ];
    let daemons =
        configs.each_ref().map(|config| Site::new(lists.address, &config.replace(":8898", ":0")).start());
    let mut rejected = 0;
    for batch in clients.chunks(AT_ONCE) {
        let replies: Vec<_> = thread::scope(|scope| {
            let dialogues: Vec<_> =
                batch.iter().map(|client| scope.spawn(|| smtp::send(postfix.port, client.mail()))).collect();
            dialogues.into_iter().map(|dialogue| dialogue.join().unwrap()).collect()
        });
        for (client, reply) in batch.iter().zip(replies) {
            let expected = reply
                .as_ref()
                .map_or_else(|reply| if reply.starts_with('5') { "reject" } else { reply }, |_| "continue");
            // postscreen goes on refusing the clients that its access list rejects.
            let is_denylisted =
                expected == "reject" && postfix.log().contains(&format!("DENYLISTED [{}]", client.address));
            let stays_with_postscreen = is_denylisted && settings.contains("smtpd_helo_restrictions");
            for daemon in daemons.iter().filter(|_| !stays_with_postscreen) {
                assert_eq!(
                    daemon.send(client.mail()).verdict(),
                    expected,
                    "{}: {reply:?}\n{}",
                    client.address,
                    configs[0]
                );
            }
            rejected += usize::from(reply.is_err());
        }
    }
    assert!(
        (CLIENTS / 10..CLIENTS * 9 / 10).contains(&rejected),
        "{rejected} were rejected, which shows little"
    );
}
