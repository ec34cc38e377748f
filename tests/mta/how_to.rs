//! Each task of docs/how-to.md, with its own snippets, on real Postfix. Each runs on the shipped configuration
//! and on an imported one.

use std::{fs, process::Command};

use crate::{
    support::{
        assert_lacks,
        daemon::{Output, PROGRAM, run},
        wait_for,
    },
    *,
};

const PAGE: &str = include_str!("../../docs/how-to.md");
const REJECTED: &str = "192.0.2.1";
const CLEAN: &str = "192.0.2.2";
const HELD: &str = "192.0.2.3";
/// It is listed, and its confirmed name is mx.partner.example.
const PROVIDER: &str = "198.18.200.12";
const ZEN: &str =
    "127.0.0.2\n198.18.200.12\n192.0.2.1 :2:see https://zen.example/$\n192.0.2.3 :3\n203.0.113.25";
const DBL: &str = "dbltest.com :127.0.1.2";

/// The blocks of one language under a heading.
fn snippets(heading: &str, language: &str) -> Vec<&'static str> {
    blocks(PAGE, heading, language)
}

/// The shipped lists, as postscreen and smtpd would ask them.
const MAIN_CF: &str = "postscreen_dnsbl_action = enforce\npostscreen_dnsbl_threshold = 6\n\
    postscreen_dnsbl_sites = zen.spamhaus.org=127.0.0.2*6 zen.spamhaus.org=127.0.0.3*4 bl.spamcop.net*2\n\
    smtpd_sender_restrictions = reject_rhsbl_sender dbl.spamhaus.org";

/// Where a server's configuration came from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Shipped,
    Imported,
}

fn on_both(task: impl Fn(Server)) {
    for origin in [Origin::Shipped, Origin::Imported] {
        task(Server::start(origin));
    }
}

/// A mail server just after the steps of the README or of docs/migration.md.
struct Server {
    origin: Origin,
    lists: Rbldnsd,
    daemon: Daemon,
    postfix: Postfix,
}

impl Server {
    fn start(origin: Origin) -> Self {
        let lists = Rbldnsd::start(&[
            ("zen.spamhaus.org", "ip4set", ZEN),
            ("dbl.spamhaus.org", "dnset", DBL),
            ("your-key.zen.dq.spamhaus.net", "ip4set", ZEN),
            ("your-key.dbl.dq.spamhaus.net", "dnset", DBL),
            ("bl.spamcop.net", "ip4set", "127.0.0.2"),
            ("list.dnswl.org", "ip4set", "127.0.0.2 :127.0.10.0"),
            (
                "signer.example",
                "generic",
                &format!("ed25519._domainkey TXT \"{}\"", include_str!("../data/ed25519.txt").trim()),
            ),
            ("bl.blocklist.de", "ip4set", "127.0.0.2\n192.0.2.3"),
        ]);
        let config: String = match origin {
            Origin::Shipped => include_str!("../../config.toml.example").into(),
            // With the keys that the page asks for.
            Origin::Imported => {
                let imported = run(Command::new(PROGRAM).args(["import", "postfix", "-"]), MAIN_CF).stdout;
                imported.replace(
                    "[policy]\n",
                    "[policy]\nquarantine_threshold = 4\nquarantine_digest = \"postmaster\"\n",
                )
            }
        };
        let daemon = Site::new(lists.address, &config.replace(":8898", ":0").replace(":9898", ":0")).start();
        let postfix = postfix(&daemon, "myorigin = example.net");
        let server = Self { origin, lists, daemon, postfix };
        server.edit(&format!("[health]\nnotify_server = '127.0.0.1:{}'\n", server.postfix.port));
        server
    }

    /// The name that the configuration has for a list of the shipped one.
    fn list(&self, preset: &'static str) -> &'static str {
        match (self.origin, preset) {
            (Origin::Imported, "spamhaus-zen") => "zen.spamhaus.org",
            (Origin::Imported, "spamcop") => "bl.spamcop.net",
            _ => preset,
        }
    }

    fn config(&self) -> String {
        fs::read_to_string(self.daemon.site.path("config.toml")).unwrap()
    }

    /// Adds a snippet as the top of the page says.
    fn edit(&self, snippet: &str) {
        let mut config = self.config();
        for table in snippet.split("\n\n") {
            let heading = format!("\n{}\n", table.lines().next().unwrap());
            if !table.starts_with("[[") && config.contains(&heading) {
                for (key, _) in table.lines().filter_map(|line| line.split_once(" = ")) {
                    config = config.replace(&format!("\n{key} = "), &format!("\n# {key} = "));
                }
                config = config.replace(&heading, &format!("\n{table}\n"));
            } else {
                config += &format!("\n{table}\n");
            }
        }
        self.daemon.site.write("config.toml", config);
    }

    /// Runs commands with this server's paths in place of the package's.
    fn shell(&self, commands: &str) -> Output {
        let folder = self.daemon.site.folder.path().to_str().unwrap();
        let commands = commands
            .replace("sudo ", "")
            .replace("-g dnsbl-milter", "")
            .replace("/usr/share/doc/dnsbl-milter", env!("CARGO_MANIFEST_DIR"))
            .replace("/etc/dnsbl-milter", folder)
            .replace("/etc/dovecot", folder);
        let script = format!(
            "dnsbl-milter() {{ '{PROGRAM}' -c config.toml \"$@\"; }}\njournalctl() {{ cat log; }}\nsystemctl() {{ :; }}\n{commands}"
        );
        run(Command::new("bash").args(["-ec", &script]).current_dir(folder), "")
    }

    fn reload(&self) {
        let output = self.shell(snippets("How to", "sh")[0]);
        assert_eq!((output.code, output.stderr.as_str()), (0, ""));
        assert!(self.daemon.reload());
    }

    fn follow(&self, heading: &str) {
        self.edit(snippets(heading, "toml")[0]);
        self.reload();
    }

    fn fate(&self, mail: Mail<'_>) -> &'static str {
        match smtp::send(self.postfix.port, mail) {
            Ok(id) if self.postfix.is_held(&id) => "held",
            Ok(_) => "accepted",
            Err(reply) if reply.starts_with("55") => "rejected",
            Err(reply) => panic!("{reply}"),
        }
    }

    /// Waits for a queued message from the daemon to this user.
    fn notice(&self, user: &str, part: &str) -> String {
        wait_for(part, || {
            let ids = ["active", "deferred"].map(|queue| self.postfix.queued(queue)).concat();
            let mut messages = ids.into_iter().map(|id| self.postfix.postcat("-q", &id));
            messages
                .find(|text| text.contains(&format!("recipient: {user}@example.net")) && text.contains(part))
        })
    }
}

#[test]
fn find_a_missing_message() {
    on_both(|server| {
        let to_bob = |client| Mail {
            from: "ann@example.org",
            to: &["c@example.net", "bob@example.net"],
            ..mail(client)
        };
        assert_eq!(server.fate(Mail { to: &["bob@example.net"], ..to_bob(REJECTED) }), "rejected");
        let held = smtp::send(server.postfix.port, to_bob(HELD)).unwrap();
        server.daemon.logged("verdict=quarantine");
        let output = server.shell(&snippets("Find a missing message", "sh").concat());
        for part in ["verdict=reject", "verdict=quarantine", &format!("queue_id=\"{held}\"")] {
            assert_contains(&output.stdout, part);
        }
        for part in [&format!("hits=\"{}/", server.list("spamhaus-zen")), "Verdict: reject", "blocked using"]
        {
            assert_contains(&output.stdout, part);
        }
        assert_eq!(
            output.stdout.contains("see https://zen.example/192.0.2.1"),
            server.origin == Origin::Shipped
        );
    });
}

#[test]
fn let_a_blocked_sender_through() {
    on_both(|server| {
        server.follow("Let a blocked sender through");
        assert_eq!(server.fate(mail(REJECTED)), "accepted");
        assert_eq!(server.fate(Mail { from: "a@other.example", ..mail(REJECTED) }), "rejected");
        assert_eq!(server.fate(mail(HELD)), "held");
    });
}

#[test]
fn let_a_whole_domain_through_by_the_clients_name() {
    on_both(|server| {
        let rule = snippets("Let a blocked sender through", "toml")[1];
        server.edit(&rule.replace("provider.example", "partner.example"));
        server.reload();
        for (client, from, fate) in [
            (PROVIDER, "a@example.org", "accepted"),
            (PROVIDER, "a@news.example.org", "accepted"),
            (PROVIDER, "a@notexample.org", "rejected"),
            (REJECTED, "a@example.org", "rejected"),
        ] {
            assert_eq!(server.fate(Mail { from, ..mail(client) }), fate, "{client} {from}");
        }
    });
}

#[test]
fn let_a_whole_domain_through_by_its_signature() {
    const TASK: &str = "Let a blocked sender through";
    on_both(|server| {
        let signed = support::signed::ed25519();
        let tampered = format!("{signed}more\r\n");
        assert_eq!(server.shell(snippets(TASK, "sh")[0]).code, 0);
        server.edit(snippets(TASK, "toml")[2]);
        server.reload();
        assert_eq!(server.fate(Mail { text: &signed, ..mail(REJECTED) }), "rejected");

        server.shell(&snippets(TASK, "sh")[0].replace("example.org", "signer.example"));
        server.reload();
        for (client, text, fate) in [
            (REJECTED, signed.as_str(), "accepted"),
            (HELD, &signed, "accepted"),
            (REJECTED, &tampered, "rejected"),
            (REJECTED, mail("").text, "rejected"),
        ] {
            assert_eq!(server.fate(Mail { text, ..mail(client) }), fate, "{client} {text}");
        }
    });
}

#[test]
fn release_held_mail() {
    on_both(|mut server| {
        server.reload();
        let [released, deleted] = [(); 2].map(|()| smtp::send(server.postfix.port, mail(HELD)).unwrap());
        let command = |task: &str| {
            let row = PAGE.lines().find(|line| line.starts_with(&format!("| {task} |"))).unwrap();
            row.split('`').nth(1).unwrap()
        };
        server.postfix.shell(&format!("{} | grep -F '{released}!'", command("List")));
        server.postfix.shell(&format!(
            "{} | grep -F 'sender: a@example.org'",
            command("Read").replace("ID", &released)
        ));
        server.postfix.shell(&command("Delete").replace("ID", &deleted));
        assert_eq!(server.postfix.queued("hold"), [released.as_str()]);
        server.postfix.release(&released);
        assert!(!server.postfix.is_held(&released));

        server.daemon.process.signal(nix::sys::signal::Signal::SIGTERM);
        assert_eq!(server.daemon.process.exit_code(), Some(0));
        assert_contains(&server.notice("postmaster", &released), command("Release"));
    });
}

#[test]
fn deliver_to_junk_instead_of_holding() {
    const TASK: &str = "Deliver to Junk instead of holding";
    on_both(|server| {
        server.follow(TASK);
        let installed = server.shell(snippets(TASK, "sh")[0]);
        assert_eq!(installed.code, 0, "{}", installed.stderr);

        let site = &server.daemon.site;
        let folder = site.folder.path().to_str().unwrap();
        let for_dovecot_2_3 = snippets(TASK, "")[0].replace("/etc/dovecot", folder);
        let dovecot = "ssl = no\nlog_path = /dev/stderr\nstats_writer_socket_path =\nmail_location = maildir:~/Maildir\n\
        mail_plugins = sieve\npostmaster_address = postmaster@example.net";
        site.write("dovecot.conf", format!("{dovecot}\n{for_dovecot_2_3}"));
        assert_eq!(server.shell("install -d -o nobody home").code, 0);
        let postfix = Postfix::start_with(
            &format!(
                "smtpd_milters = {}\ndefer_transports =\nrelay_transport = dovecot",
                server.daemon.endpoints[0]
            ),
            &format!(
                "inet n - n - - smtpd\ndovecot unix - n n - - pipe user=nobody \
             argv=/usr/bin/env HOME={folder}/home USER=nobody /usr/lib/dovecot/dovecot-lda -c {folder}/dovecot.conf"
            ),
        );
        let forged = "X-DNSBL: quarantine; score=9\r\n\r\nhello\r\n";
        for mail in [mail(HELD), mail(CLEAN), Mail { text: forged, ..mail(CLEAN) }] {
            smtp::send(postfix.port, mail).unwrap();
            postfix.settle();
        }
        let count = |mailbox| fs::read_dir(site.path(mailbox)).unwrap().count();
        assert_eq!(["home/Maildir/.Junk/new", "home/Maildir/new"].map(count), [1, 2]);
    });
}

/// tests/package/inside runs the whole task, under systemd.
#[test]
fn get_the_lists_to_answer_changes_the_servers_of_either_file() {
    let imported = run(Command::new(PROGRAM).args(["import", "postfix", "-"]), MAIN_CF).stdout;
    let commands = snippets("Get the lists to answer", "sh")[0];
    let edit = commands.lines().find(|line| line.contains(" sed ")).unwrap();
    let edit = edit.replace("sudo ", "").replace("/etc/dnsbl-milter/", "");
    for config in [include_str!("../../config.toml.example"), &imported] {
        let site = Site::offline("");
        site.write("config.toml", config);
        assert_eq!(run(Command::new("sh").args(["-c", &edit]).current_dir(site.folder.path()), "").code, 0);
        assert_contains(
            &fs::read_to_string(site.path("config.toml")).unwrap(),
            "\nservers = [\"127.0.0.1\"]\n",
        );
        assert_eq!(site.run("validate").code, 0);
    }
}

#[test]
fn use_a_spamhaus_key() {
    on_both(|server| {
        server.lists.replace("zen.spamhaus.org", "ip4set", ":127.255.255.254\n0.0.0.0/1\n128.0.0.0/1");
        support::wait_until("the refusal", || {
            server.daemon.site.run(&format!("probe {}", server.list("spamhaus-zen"))).code == 1
        });
        assert_eq!(server.fate(mail(REJECTED)), "accepted");

        let output = server.shell(snippets("Use a Spamhaus key", "sh")[0]);
        let keyed = output.stdout.lines().filter(|line| line.contains(".dq.") && line.contains("healthy"));
        assert_eq!((output.code, keyed.count()), (0, 2), "{}{}", output.stdout, output.stderr);
        let once = server.config();
        server.shell(snippets("Use a Spamhaus key", "sh")[0]);
        assert_eq!(server.config(), once);
        server.reload();
        assert_eq!(server.fate(mail(REJECTED)), "rejected");
        assert_lacks(&(output.stdout + &server.daemon.log()).to_lowercase(), "your-key");
    });
}

#[test]
fn add_a_list_and_try_it_safely() {
    const TASK: &str = "Add a list and try it safely";
    on_both(|server| {
        server.follow(TASK);
        assert_eq!(server.fate(mail(HELD)), "held");
        server.daemon.logged("verdict=quarantine");
        let [watch, replay] = snippets(TASK, "sh")[..] else { panic!() };
        assert_contains(&server.shell(watch).stdout, "client=192.0.2.3");

        server.daemon.site.write("config.toml", server.config().replace("observe = true", ""));
        assert_contains(
            &server.shell(replay).stdout,
            "1 message in the log's last day; 1 would be treated differently",
        );
        server.reload();
        assert_eq!(server.fate(mail(HELD)), "rejected");
    });
}

#[test]
fn run_behind_a_backup_mx_or_forwarder() {
    on_both(|server| {
        server.follow("Run behind a backup MX or forwarder");
        let backup = Postfix::start(&format!(
            "myhostname = mx2.example.net\ndefer_transports =\nrelayhost = [127.0.0.1]:{}\nsmtp_bind_address = 192.0.2.25",
            server.postfix.port
        ));
        for client in [REJECTED, CLEAN] {
            smtp::send(backup.port, mail(client)).unwrap();
        }
        support::wait_until("both deliveries", || backup.log().matches("status=sent").count() == 2);
        assert_eq!(server.postfix.queued("hold").len(), 1);
        assert_contains(&server.daemon.logged("verdict=quarantine"), "client=192.0.2.1 relay=192.0.2.25");
    });
}

#[test]
fn check_links() {
    on_both(|server| {
        let with_link = Mail { text: "Subject: x\r\n\r\nhttp://dbltest.com/\r\n", ..mail(CLEAN) };
        assert_eq!(server.fate(with_link), "accepted");
        server.follow("Check links");
        assert_contains(&server.shell(snippets("Check links", "sh")[0]).stdout, "Verdict: quarantine");
        assert_eq!([with_link, mail(CLEAN)].map(|mail| server.fate(mail)), ["held", "accepted"]);
    });
}

#[test]
fn get_told_when_a_list_breaks_or_we_are_listed() {
    on_both(|server| {
        server.follow("Get told when a list breaks or we are listed");
        server.notice("ops", &format!("203.0.113.25 is listed by {}", server.list("spamhaus-zen")));
        server.lists.replace("bl.spamcop.net", "ip4set", "0.0.0.0/1\n128.0.0.0/1");
        support::wait_until("the wildcard", || {
            server.daemon.site.run(&format!("probe {}", server.list("spamcop"))).code == 1
        });
        assert_eq!(server.fate(mail(CLEAN)), "accepted");
        server
            .notice("ops", &format!("The DNS list {} (bl.spamcop.net) is suspended", server.list("spamcop")));
    });
}
