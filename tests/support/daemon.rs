//! The real program, in a scratch folder, on ports that the system chose.

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;

use super::{
    milter::{Fate, Mail, Milter, mail},
    wait_for, wait_until,
};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_dnsbl-milter");

/// A child process that ends with its owner.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(
            command.spawn().unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program())),
        )
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        wait_for("the exit", || self.0.try_wait().unwrap()).code()
    }

    /// The processor time of the process and of those under it that are still running.
    pub fn cpu(&self) -> Duration {
        fn of(process: &str) -> u64 {
            let threads = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
            let read = |thread: &fs::DirEntry, file| {
                fs::read_to_string(thread.path().join(file)).unwrap_or_default()
            };
            let own = |thread: &fs::DirEntry| {
                read(thread, "schedstat").split(' ').next().and_then(|ns| ns.parse().ok())
            };
            threads
                .map(|thread| {
                    own(&thread).unwrap_or(0)
                        + read(&thread, "children").split_whitespace().map(of).sum::<u64>()
                })
                .sum()
        }
        Duration::from_nanos(of(&self.0.id().to_string()))
    }

    /// A figure of /proc/PID/status, such as `VmHWM`, in MiB.
    pub fn memory(&self, figure: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(figure)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A folder with a configuration in it.
pub struct Site {
    pub folder: TempDir,
    resolver: SocketAddr,
    is_probed: bool,
}

impl Site {
    pub fn new(resolver: SocketAddr, config: &str) -> Self {
        Self::create(resolver, config, true)
    }

    /// With health checks off, for a test that counts queries, or whose list has everything on purpose.
    pub fn unprobed(resolver: SocketAddr, config: &str) -> Self {
        Self::create(resolver, config, false)
    }

    fn create(resolver: SocketAddr, config: &str, is_probed: bool) -> Self {
        let site = Self { folder: tempfile::tempdir().unwrap(), resolver, is_probed };
        site.configure(config);
        site
    }

    /// For commands that send no query.
    pub fn offline(config: &str) -> Self {
        Self::new(([127, 0, 0, 1], 1).into(), config)
    }

    /// Adds what keeps a test on loopback and off the well-known ports, unless `config` sets it.
    pub fn configure(&self, config: &str) {
        let mut config = format!("{config}\n");
        let servers = format!("'{}'", self.resolver);
        let settings = [
            ("milter", "listen", "'inet:127.0.0.1:0'"),
            ("http", "listen", "'127.0.0.1:0'"),
            ("dns", "servers", &servers),
            ("health", "notify_server", "'127.0.0.1:1'"),
        ];
        let without_probes = (!self.is_probed).then_some(("health", "enabled", "false"));
        for (table, key, value) in settings.into_iter().chain(without_probes) {
            let title = format!("[{table}]\n");
            if !config.contains(&title) {
                config += &title;
            }
            let (before, after) = config.split_once(&title).unwrap();
            if !after
                .lines()
                .map(str::trim)
                .take_while(|line| !line.starts_with('['))
                .any(|line| line.starts_with(key))
            {
                config = format!("{before}{title}{key} = {value}\n{after}");
            }
        }
        self.write("config.toml", config);
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Replaces a file in one step, as a careful operator would.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path("new"), content).unwrap();
        fs::rename(self.path("new"), self.path(name)).unwrap();
        self
    }

    pub fn command(&self) -> Command {
        // tests/package/cargo names an installed copy.
        let mut command = Command::new(std::env::var("DNSBL_MILTER").unwrap_or(PROGRAM.into()));
        command.arg("-c").arg(self.path("config.toml"));
        command
    }

    /// Runs a command whose arguments are separated by spaces.
    pub fn run(&self, arguments: &str) -> Output {
        run(self.command().current_dir(self.folder.path()).args(arguments.split_whitespace()), "")
    }

    pub fn start(self) -> Daemon {
        let mut command = self.command();
        self.start_with(&mut command)
    }

    pub fn start_with(self, command: &mut Command) -> Daemon {
        let mut process = Process::spawn(command.stderr(File::create(self.path("log")).unwrap()));
        let started = wait_for("the start", || {
            let exited = process.0.try_wait().unwrap().is_some();
            let log = fs::read_to_string(self.path("log")).unwrap();
            assert!(!exited, "the daemon did not start:\n{log}");
            log.split_inclusive('\n')
                .find(|line| line.contains("started") && line.ends_with('\n'))
                .map(String::from)
        });
        Daemon::new(process, self, &started)
    }
}

pub fn run(command: &mut Command, input: &str) -> Output {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Output { code: output.status.code().unwrap_or(-1), stdout, stderr }
}

pub struct Daemon {
    pub process: Process,
    pub site: Site,
    pub endpoints: Vec<String>,
    pub http: String,
    pub admin: String,
}

impl Daemon {
    pub fn start(dns: &super::dns::Dns, config: &str) -> Self {
        Site::new(dns.address, config).start()
    }

    /// See [`Site::unprobed`].
    pub fn unprobed(dns: &super::dns::Dns, config: &str) -> Self {
        Site::unprobed(dns.address, config).start()
    }

    /// `started` is the log line of that name, as text or JSON.
    pub fn new(process: Process, site: Site, started: &str) -> Self {
        let line = started.replace("\":\"", "=\"").replace(",\"", " ");
        let field = |name: &str| {
            line.split_once(&format!(" {name}=\"")).map_or("", |(_, rest)| rest.split('"').next().unwrap())
        };
        Self {
            process,
            site,
            endpoints: field("milter").split(' ').map(String::from).collect(),
            http: field("http").into(),
            admin: field("admin").into(),
        }
    }

    /// Kills the daemon, and starts it again.
    pub fn restart(self) -> Self {
        drop(self.process);
        self.site.start()
    }

    pub fn open(&self) -> Milter {
        Milter::open(&self.endpoints[0]).unwrap()
    }

    pub fn send(&self, mail: Mail<'_>) -> Fate {
        self.open().play(mail)
    }

    pub fn verdict(&self, client: &str) -> &'static str {
        self.send(mail(client)).verdict()
    }

    /// Sends SIGHUP, and says whether the reload succeeded.
    pub fn reload(&self) -> bool {
        let counts = || {
            ["success", "failure"]
                .map(|result| self.metric(&format!("config_reloads_total{{result='{result}'}}")))
        };
        let before = counts();
        self.process.signal(Signal::SIGHUP);
        wait_for("the reload", || Some(counts()).filter(|now| *now != before))[1] == before[1]
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.site.path("log")).unwrap()
    }

    /// Waits for a log line with `part` in it.
    #[track_caller]
    pub fn logged(&self, part: &str) -> String {
        wait_for(&format!("{part:?} in the log"), || {
            self.log().lines().find(|line| line.contains(part)).map(String::from)
        })
    }

    /// The whole HTTP response.
    pub fn request(&self, line: &str) -> String {
        let (mut stream, mut response) = (TcpStream::connect(&self.http).unwrap(), String::new());
        stream.write_all(format!("{line} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    /// `series` is written without the `dnsbl_milter_` prefix, and with `'` for `"`.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let prefix = format!("dnsbl_milter_{} ", series.replace('\'', "\""));
        self.request("GET /metrics").lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
    }

    #[track_caller]
    pub fn wait_for_metric(&self, series: &str, value: u32) {
        wait_until(&format!("{series} to be {value}"), || self.metric(series) == Some(value.into()));
    }
}
