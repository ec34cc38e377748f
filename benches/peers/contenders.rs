//! The milters that are compared. Those that check anything log one line a message to a file.

use std::{
    env, fs,
    net::SocketAddr,
    process::{self, Command, Stdio},
};

use indymilter::{Callbacks, Status};
use tempfile::TempDir;

use crate::{
    lab,
    support::{
        daemon::{Daemon, Process, Site},
        milter::{Milter, mail},
    },
    workload::{LINK_ZONE, LISTS, zone},
};

/// Makes this program the idle milter.
pub const IDLE_PORT: &str = "IDLE_MILTER_PORT";

/// The reply text and the class of config.toml.example.
pub const SHIPPED: &str = "message = '$rbl_what blocked using $rbl_domain; $rbl_reason'\n[[class]]\nrecipients = ['postmaster@', 'abuse@']\nexempt = true\n";

pub enum Contender {
    Ours(Daemon),
    Rspamd(Process, u16, TempDir),
    Idle(Process, u16),
}

impl Contender {
    /// With its defaults, health probes included. `rules` is the number of responses in each list, and `more` goes on
    /// from `[policy]`.
    pub fn ours(resolver: SocketAddr, lists: usize, rules: usize, more: &str) -> Self {
        let responses: Vec<_> =
            (2..rules + 2).map(|code| format!("{{ codes = '127.0.0.{code}', score = 6 }}")).collect();
        let list =
            |list| format!("[[list]]\nzone = '{}'\nresponse = [{}]\n", zone(list), responses.join(", "));
        let config =
            format!("[policy]\nreject_threshold = 6\n{more}\n{}", (0..lists).map(list).collect::<String>());
        let daemon = Site::new(resolver, &config).start();
        daemon.wait_for_metric(&format!("list_verified{{list='{}'}}", zone(lists - 1)), 1);
        Self::Ours(daemon)
    }

    pub fn ours_for_links(resolver: SocketAddr) -> Self {
        let list = format!("[[list]]\nzone = '{LINK_ZONE}'\ncheck = 'link_domain'\nscore = 6");
        let daemon = Site::new(resolver, &format!("[policy]\nreject_threshold = 6\n{SHIPPED}{list}")).start();
        daemon.wait_for_metric(&format!("list_verified{{list='{LINK_ZONE}'}}"), 1);
        Self::Ours(daemon)
    }

    pub fn rspamd(resolver: SocketAddr) -> Self {
        Self::rspamd_with(resolver, &(0..LISTS).map(zone).collect::<Vec<_>>(), "from")
    }

    pub fn rspamd_for_links(resolver: SocketAddr) -> Self {
        Self::rspamd_with(resolver, &[LINK_ZONE.into()], "urls")
    }

    /// One worker that scans by itself, with the RBL module alone.
    fn rspamd_with(resolver: SocketAddr, zones: &[String], check: &str) -> Self {
        let (port, folder) = (lab::port(), lab::folder());
        let path = folder.path().display();
        let rule = |(n, zone)| {
            format!(
                "l{n} {{ rbl = \"{zone}\"; checks = [\"{check}\"]; returncodes {{ L{n} = \"127.0.0.2\"; }} }}\n"
            )
        };
        let rules: String = zones.iter().enumerate().map(rule).collect();
        let weights: String = (0..zones.len()).map(|n| format!("L{n} {{ weight = 6; }}\n")).collect();
        let config = format!(
            r#"options {{ filters = ""; disable_hyperscan = true; cache_file = "{path}/cache"; url_tld = "/usr/share/rspamd/effective_tld_names.dat";
                 dns {{ nameserver = ["{resolver}"]; timeout = 1s; retransmits = 3; sockets = 16; }} }}
               logging {{ type = "file"; filename = "{path}/log"; level = "notice"; log_format = "ip: $ip, from: $smtp_from, [$action] [$scores] [$symbols]"; }}
               lang_detection {{ languages_enable = ["en"]; }}
               actions {{ reject = 6; }}
               group "rbl" {{ symbols {{ {weights} }} }}
               rbl {{ rbls {{ {rules} }} }}
               modules {{ path = "/usr/share/rspamd/plugins/rbl.lua"; }}
               worker "rspamd_proxy" {{ bind_socket = "127.0.0.1:{port}"; milter = yes; count = 1; upstream "local" {{ default = yes; self_scan = yes; }} }}
            "#
        );
        fs::write(folder.path().join("rspamd.conf"), config).unwrap();
        let mut command = Command::new("rspamd");
        command.args([
            "--no-fork",
            "--insecure",
            "-c",
            &format!("{path}/rspamd.conf"),
            &format!("--var=DBDIR={path}"),
            &format!("--var=RUNDIR={path}"),
        ]);
        let rspamd =
            Self::Rspamd(Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null())), port, folder);
        lab::wait_for_port(port);
        Milter::open(&rspamd.endpoint()).unwrap().play(mail("192.0.2.1"));
        rspamd
    }

    pub fn idle() -> Self {
        let port = lab::port();
        let process =
            Process::spawn(Command::new(env::current_exe().unwrap()).env(IDLE_PORT, port.to_string()));
        lab::wait_for_port(port);
        Self::Idle(process, port)
    }

    pub fn process(&self) -> &Process {
        match self {
            Self::Ours(Daemon { process, .. }) | Self::Rspamd(process, ..) | Self::Idle(process, _) => {
                process
            }
        }
    }

    pub fn endpoint(&self) -> String {
        match self {
            Self::Ours(daemon) => daemon.endpoints[0].clone(),
            Self::Rspamd(_, port, _) | Self::Idle(_, port) => format!("inet:127.0.0.1:{port}"),
        }
    }

    pub fn checks(&self) -> bool {
        !matches!(self, Self::Idle(..))
    }

    /// A look-up that was dropped for a client that is not listed leaves its verdict right by luck.
    pub fn assert_no_failed_lookup(&self) {
        let failed = match self {
            Self::Ours(daemon) => {
                daemon.log().contains("look-up failed")
                    || daemon.metric("log_lines_dropped_total") != Some(0.0)
            }
            Self::Rspamd(.., folder) => {
                fs::read_to_string(folder.path().join("log")).unwrap().contains("_FAIL")
            }
            Self::Idle(..) => false,
        };
        assert!(!failed, "a look-up or a log line was lost");
    }
}

/// rspamd's workers outlive a main process that is killed outright.
impl Drop for Contender {
    fn drop(&mut self) {
        if let Self::Rspamd(process, ..) = self {
            process.signal(nix::sys::signal::Signal::SIGTERM);
            process.exit_code();
        }
    }
}

/// The floor: plain indymilter on one thread, which hears connect and HELO and accepts at MAIL FROM.
pub fn run_idle_milter(port: &str) -> ! {
    let callbacks = Callbacks::<()>::new()
        .on_connect(|_, _, _| Box::pin(async { Status::Continue }))
        .on_helo(|_, _| Box::pin(async { Status::Continue }))
        .on_mail(|_, _| Box::pin(async { Status::Accept }));
    let serve = async {
        let listener = tokio::net::TcpListener::bind(format!("127.0.0.1:{port}")).await?;
        indymilter::run(listener, callbacks, indymilter::Config::default(), std::future::pending::<()>())
            .await
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(serve).unwrap();
    process::exit(0)
}
