//! rbldnsd.

use std::{
    fs,
    net::{SocketAddr, UdpSocket},
    process::{Command, Stdio},
    time::Duration,
};

use tempfile::TempDir;

use crate::support::{daemon::Process, wait_for};

/// The bytes of the reply to one query, if one comes soon.
pub fn ask(server: SocketAddr, name: &str, kind: u16) -> Option<Vec<u8>> {
    let labels = name.split('.').flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat());
    let query = [
        &[0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0][..],
        &labels.collect::<Vec<_>>(),
        &[0],
        &kind.to_be_bytes(),
        &[0, 1],
    ];
    let (socket, mut reply) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 1500]);
    socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    socket.send_to(&query.concat(), server).unwrap();
    socket.recv(&mut reply).ok().map(|length| reply[..length].into())
}

/// Without it, "not listed" may not be cached.
pub const SOA: &str = "$SOA 1h ns.example. hostmaster.example. 1 1h 1h 1d 1h\n";

pub struct Rbldnsd {
    pub address: SocketAddr,
    pub process: Process,
    folder: TempDir,
}

impl Rbldnsd {
    /// Each dataset is a zone, a format and the data.
    pub fn start(datasets: &[(&str, &str, &str)]) -> Self {
        let (folder, port) = (super::folder(), super::port());
        let mut command = Command::new("rbldnsd");
        command.args(["-n", "-q", "-b", &format!("127.0.0.1/{port}"), "-w"]).arg(folder.path());
        for (zone, format, data) in datasets {
            fs::write(folder.path().join(format!("{zone}.{format}")), format!("{SOA}{data}\n")).unwrap();
            command.arg(format!("{zone}:{format}:{zone}.{format}"));
        }
        let process = Process::spawn(command.stdout(Stdio::null()));
        let address = ([127, 0, 0, 1], port).into();
        wait_for("rbldnsd", || ask(address, datasets[0].0, 6));
        Self { address, process, folder }
    }
}
