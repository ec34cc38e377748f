//! rbldnsd and unbound.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    process::{Command, Stdio},
    time::Duration,
};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{daemon::Process, dns::wire_name, wait_for};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The bytes of the reply to one query, if one comes soon.
pub fn ask(server: SocketAddr, name: &str, kind: u16) -> Option<Vec<u8>> {
    let query = [&[0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0][..], &wire_name(name), &kind.to_be_bytes(), &[0, 1]];
    let (socket, mut reply) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 1500]);
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    socket.send_to(&query.concat(), server).unwrap();
    socket.recv(&mut reply).ok().map(|length| reply[..length].into())
}

/// Without it, "not listed" may not be cached.
pub const SOA: &str = "$SOA 1h ns.example. hostmaster.example. 1 1h 1h 1d 1h\n";

fn with_soa(data: &str) -> String {
    format!("{}{data}\n", if data.starts_with("$SOA") { "" } else { SOA })
}

/// rbldnsd listens here too, where the daemon takes it for a server on another host.
pub const OFF_LOOPBACK: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 53);

/// One test at a time may use port 53 and the daemon's usual ports.
pub fn turn_at_usual_ports() -> MutexGuard<'static, ()> {
    static PORTS: Mutex<()> = Mutex::new(());
    PORTS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Rbldnsd {
    pub address: SocketAddr,
    pub process: Process,
    folder: TempDir,
    /// Its turn at port 53.
    turn: Option<MutexGuard<'static, ()>>,
}

impl Rbldnsd {
    /// Each dataset is a zone, a format and the data.
    pub fn start(datasets: &[(&str, &str, &str)]) -> Self {
        Self::start_on(super::port(), datasets)
    }

    /// On port 53, where it is the resolver of all that runs in the namespace. One test has it at a time.
    pub fn start_as_resolver(datasets: &[(&str, &str, &str)]) -> Self {
        let turn = Some(turn_at_usual_ports());
        Self { turn, ..Self::start_on(53, datasets) }
    }

    pub fn start_on(port: u16, datasets: &[(&str, &str, &str)]) -> Self {
        assert!(super::is_inside());
        let folder = super::folder();
        let mut command = Command::new("rbldnsd");
        command.args(["-n", "-q", "-b", &format!("127.0.0.1/{port}"), "-w"]).arg(folder.path());
        command.args(["-b", &format!("{OFF_LOOPBACK}/{port}")]);
        for (zone, format, data) in datasets {
            fs::write(folder.path().join(format!("{zone}.{format}")), with_soa(data)).unwrap();
            command.arg(format!("{zone}:{format}:{zone}.{format}"));
        }
        let process = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
        let address = ([127, 0, 0, 1], port).into();
        wait_for("rbldnsd", || ask(address, datasets[0].0, 6));
        Self { address, process, folder, turn: None }
    }

    pub fn replace(&self, zone: &str, format: &str, data: &str) {
        // rbldnsd must never read half a file.
        let new = self.folder.path().join("new");
        fs::write(&new, with_soa(data)).unwrap();
        fs::rename(new, self.folder.path().join(format!("{zone}.{format}"))).unwrap();
        self.process.signal(Signal::SIGHUP);
    }
}

/// A caching resolver that knows of one zone's server alone.
pub struct Unbound {
    pub address: SocketAddr,
    _process: Process,
    _folder: TempDir,
}

impl Unbound {
    /// `settings` go into the `server:` clause.
    pub fn start(zone: &str, server: SocketAddr, settings: &str) -> Self {
        Self::start_for(&[zone], server, settings)
    }

    pub fn start_for(zones: &[&str], server: SocketAddr, settings: &str) -> Self {
        let (folder, port) = (super::folder(), super::port());
        let stub = |zone: &&str| {
            format!("stub-zone:\n name: {zone}\n stub-addr: {}@{}\n", server.ip(), server.port())
        };
        let config = format!(
            "server:\n interface: 127.0.0.1\n port: {port}\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n verbosity: 0\n \
             module-config: iterator\n do-not-query-localhost: no\n {settings}\n{}",
            zones.iter().map(stub).collect::<String>()
        );
        fs::write(folder.path().join("unbound.conf"), config).unwrap();
        let process = Process::spawn(
            Command::new("unbound").args(["-d", "-c"]).arg(folder.path().join("unbound.conf")),
        );
        let address = ([127, 0, 0, 1], port).into();
        wait_for("unbound", || ask(address, zones[0], 6));
        Self { address, _process: process, _folder: folder }
    }
}

/// Whether `server` has an address for `name`.
pub fn is_listed(server: SocketAddr, name: &str) -> bool {
    wait_for("an answer", || ask(server, name, 1))[7] > 0
}

/// An authoritative server for one zone, with wildcards as RFC 4592 has them.
pub struct Nsd {
    pub address: SocketAddr,
    process: Process,
    folder: TempDir,
}

impl Nsd {
    /// `records` are lines of a zone file.
    pub fn start(zone: &str, records: &str) -> Self {
        let (folder, port) = (super::folder(), super::port());
        let config = format!(
            "server:\n ip-address: 127.0.0.1@{port}\n username: \"\"\n pidfile: \"\"\n database: \"\"\n zonesdir: {0}\n \
             zonelistfile: {0}/list\n xfrdfile: \"\"\n xfrdir: {0}\n logfile: {0}/log\n rrl-ratelimit: 0\n\
             remote-control:\n control-enable: no\nzone:\n name: {zone}\n zonefile: zone\n",
            folder.path().display()
        );
        fs::write(folder.path().join("nsd.conf"), config).unwrap();
        Self::write(&folder, records);
        let process =
            Process::spawn(Command::new("nsd").args(["-d", "-c"]).arg(folder.path().join("nsd.conf")));
        let address = ([127, 0, 0, 1], port).into();
        wait_for("NSD", || ask(address, zone, 6));
        Self { address, process, folder }
    }

    fn write(folder: &TempDir, records: &str) {
        let head = "$TTL 3600\n@ SOA ns.example. hostmaster.example. 1 1h 1h 1d 1h\n@ NS ns.example.";
        fs::write(folder.path().join("zone"), format!("{head}\n{records}\n")).unwrap();
    }

    pub fn replace(&self, records: &str) {
        Self::write(&self.folder, records);
        self.process.signal(Signal::SIGHUP);
    }
}
