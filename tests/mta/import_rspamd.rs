//! Debian's rbl.conf, imported, against rspamd running the same file.

use std::{
    collections::BTreeSet,
    fs,
    process::{Command, Stdio},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use crate::support::dns::Dns;
use crate::{
    support::daemon::{PROGRAM, Process, run},
    *,
};

#[test]
fn debians_rspamd_configuration_imports() {
    let imported =
        run(Command::new(PROGRAM).args(["import", "rspamd", "/etc/rspamd/modules.d/rbl.conf"]), "");
    assert_contains(&imported.stderr, "nixspam is disabled, and stops no mail: the zone is dead");
    let lists = Rbldnsd::start(&[
        ("zen.spamhaus.org", "ip4set", "192.0.2.0/24 :2\n192.0.2.0/24 :9"),
        ("list.dnswl.org", "ip4set", "192.0.2.2 :127.0.5.3"),
    ]);
    let site = Site::new(lists.address, &imported.stdout);
    assert_contains(&site.run("check 192.0.2.1").stdout, "Score:   11 (quarantine at 6, reject at 15)");
    assert_contains(&site.run("check 192.0.2.2").stdout, "Score:   -0.5 ");
}

/// rspamd tries to download its maps on a timer. It answers that name itself, so that only a message's queries are seen.
const NO_MAP_SERVER: &str = r#"fake_records = [{ name = "maps.rspamd.com"; type = "a"; rcode = "nxdomain"; },
    { name = "maps.rspamd.com"; type = "aaaa"; rcode = "nxdomain"; }];"#;

/// Its workers outlive a main process that is killed outright.
struct Rspamd(Process);

impl Drop for Rspamd {
    fn drop(&mut self) {
        self.0.signal(nix::sys::signal::Signal::SIGTERM);
        self.0.exit_code();
    }
}

#[test]
fn scores_and_queries_agree_with_a_running_rspamd() {
    let mut random = StdRng::seed_from_u64(25);
    let dns = Dns::start(&[]);
    let (port, folder) = (lab::port(), lab::folder());
    let path = folder.path().display();
    let config = format!(
        r#"options {{ filters = ""; disable_hyperscan = true; disable_monitoring = true; cache_file = "{path}/cache";
             url_tld = "/usr/share/rspamd/effective_tld_names.dat"; dns {{ nameserver = ["{}"]; {NO_MAP_SERVER} }} }}
           logging {{ type = "file"; filename = "{path}/log"; }}
           lang_detection {{ languages_enable = ["en"]; }}
           actions {{ reject = 999; }}
           group "rbl" {{ .include "/etc/rspamd/scores.d/rbl_group.conf" }}
           group "surbl" {{ .include "/etc/rspamd/scores.d/surbl_group.conf" }}
           .include "/etc/rspamd/modules.d/rbl.conf"
           modules {{ path = "/usr/share/rspamd/plugins/rbl.lua"; }}
           worker "normal" {{ bind_socket = "127.0.0.1:{port}"; count = 1; }}"#,
        dns.address
    );
    fs::write(folder.path().join("rspamd.conf"), config).unwrap();
    let mut command = Command::new("rspamd");
    command.args(["--no-fork", "--insecure", "-c", &format!("{path}/rspamd.conf")]);
    command.args([format!("--var=DBDIR={path}"), format!("--var=RUNDIR={path}")]);
    let _rspamd = Rspamd(Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null())));
    lab::wait_for_port(port);
    let imported =
        run(Command::new(PROGRAM).args(["import", "rspamd", "/etc/rspamd/modules.d/rbl.conf"]), "");
    let site = Site::new(dns.address, &imported.stdout);

    let mut scored = 0;
    for n in 1..=40 {
        for (name, answer) in [
            (format!("{n}.2.0.192.zen.spamhaus.org"), "127.0.0.3"),
            (format!("{n}.100.51.198.zen.spamhaus.org"), "127.0.0.2"),
            (format!("{n}.2.0.192.rep.mailspike.net"), "127.0.0.11"),
            (format!("shop{n}.com.dbl.spamhaus.org"), "127.0.1.2"),
            (format!("www.shop{n}.com.dbl.spamhaus.org"), "127.0.1.4"),
            (format!("shop{n}.com.multi.uribl.com"), "127.0.0.4"),
            (format!("{n}.113.0.203.multi.surbl.org"), "127.0.0.24"),
            (format!("re.ply{n}.org.dbl.spamhaus.org"), "127.0.1.5"),
        ] {
            random.random_bool(0.3).then(|| dns.set(&name, answer));
        }
        let text = format!(
            "Received: from a (a [198.51.100.{n}]) by b; Sun, 13 Sep 2020 12:26:40 +0000\nReply-To: a@re.ply{n}.org\nSubject: x\n\
             Content-Type: text/html\n\n<a href='https://www.shop{n}.com/x'>one</a> <a href='http://203.0.113.{n}/'>two</a>\n"
        );
        let request = ureq::post(format!("http://127.0.0.1:{port}/checkv2")).config().proxy(None).build();
        let request = request
            .header("IP", format!("192.0.2.{n}"))
            .header("Hostname", format!("ptr.host{n}.net"))
            .header("Helo", format!("mx.helo{n}.net"));
        let before = dns.total();
        let theirs: Value =
            serde_json::from_str(&request.send(&text).unwrap().body_mut().read_to_string().unwrap()).unwrap();
        let theirs_asked: BTreeSet<_> =
            dns.asked()[before..].iter().map(|query| query.name.clone()).collect();
        site.write("m", &text);
        let ours: Value = serde_json::from_str(
            &site
                .run(&format!(
                    "check 192.0.2.{n} --helo mx.helo{n}.net --client-name ptr.host{n}.net --message m --json"
                ))
                .stdout,
        )
        .unwrap();
        // Without a group's max_score, which the import notes as left out.
        let weights = theirs["symbols"]
            .as_object()
            .unwrap()
            .values()
            .map(|symbol| symbol["metric_score"].as_f64().unwrap());
        assert!((ours["score"].as_f64().unwrap() - weights.sum::<f64>()).abs() < 0.001, "{ours}\n{theirs}");
        scored += usize::from(ours["score"] != 0.0);

        // Rules that read addresses only in the text now read Reply-To too, and a dead zone is not asked.
        let ours_asked: BTreeSet<_> = ours["lookups"]
            .as_array()
            .unwrap()
            .iter()
            .map(|lookup| lookup["query"].as_str().unwrap().to_string())
            .collect();
        let missing: Vec<_> =
            theirs_asked.difference(&ours_asked).filter(|name| !name.ends_with("manitu.net")).collect();
        let extra: Vec<_> = ours_asked
            .difference(&theirs_asked)
            .filter(|name| !name.contains("ply") && !name.ends_with("uribl.rspamd.com"))
            .collect();
        assert!(missing.is_empty() && extra.is_empty() && theirs_asked.len() > 15, "{missing:?} {extra:?}");
    }
    assert!(scored > 20);
}
