//! One Postfix instance: the settings of each of its SMTP servers, and the commands that change them.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use crate::{
    config::reader::endpoint::{Endpoint, parse_host_port},
    doctor::{
        finding::{open, quoted},
        socket,
    },
    peer::{
        files::File,
        maincf::{MainCf, USUAL_FOLDER, items},
        mastercf::{self, Service},
    },
};

const USUAL_QUEUE: &str = "/var/spool/postfix";
const SUBMISSION: [&str; 6] = ["submission", "587", "submissions", "smtps", "ssmtp", "465"];

pub fn postconf() -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin", "/usr/local/sbin"].map(PathBuf::from));
    folders.map(|folder| folder.join("postconf")).find(|program| program.is_file())
}

/// main.cf with all defaults filled in, if there is a postconf that can read it, and else as it is.
pub fn read_main(folder: &Path) -> Result<File, String> {
    let file = open(&folder.join("main.cf"))?;
    let output = postconf().and_then(|program| Command::new(program).arg("-c").arg(folder).output().ok());
    Ok(match output.filter(|output| output.status.success()) {
        Some(output) => File { text: String::from_utf8_lossy(&output.stdout).into(), ..file },
        None => file,
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It takes mail from anyone.
    Mx,
    Submission,
    /// A content filter hands mail back here.
    Return,
}

pub struct Site<'a> {
    folder: PathBuf,
    pub main: MainCf<'a>,
    pub services: Vec<Service>,
}

impl<'a> Site<'a> {
    /// Without a master.cf, there is taken to be one SMTP server.
    pub fn read(folder: &Path, main: &'a File) -> Result<Self, String> {
        let path = folder.join("master.cf");
        let usual =
            || File { name: "master.cf".into(), path: None, text: "smtp inet n - - - - smtpd".into() };
        let master = if path.try_exists().unwrap_or(true) { open(&path)? } else { usual() };
        Ok(Self {
            folder: std::path::absolute(folder).map_err(|error| error.to_string())?,
            main: MainCf::parse(main, &mut Vec::new()).map_err(|problem| problem.to_string())?,
            services: mastercf::read(&master, &mut Vec::new()).map_err(|problem| problem.to_string())?,
        })
    }

    pub fn servers(&self) -> impl Iterator<Item = &Service> {
        self.services.iter().filter(|service| service.command == "smtpd")
    }

    /// As written. Without a service, that of main.cf.
    pub fn raw(&self, service: Option<&Service>, name: &str) -> String {
        let own = service.and_then(|service| service.raw(name)).map(String::from);
        own.or_else(|| self.main.raw(name)).unwrap_or_default()
    }

    pub fn get(&self, service: Option<&Service>, name: &str) -> String {
        let raw = self.raw(service, name);
        self.main.expand(&raw).unwrap_or(raw)
    }

    pub fn queue(&self) -> PathBuf {
        Some(self.get(None, "queue_directory"))
            .filter(|path| !path.is_empty())
            .unwrap_or(USUAL_QUEUE.into())
            .into()
    }

    fn filters(&self, service: &Service) -> bool {
        ["content_filter", "smtpd_proxy_filter"].iter().any(|name| !self.get(Some(service), name).is_empty())
    }

    pub fn takes_logins(&self, service: &Service) -> bool {
        self.get(Some(service), "smtpd_sasl_auth_enable").eq_ignore_ascii_case("yes")
    }

    pub fn role(&self, service: &Service) -> Role {
        let (host, port) = service.name.rsplit_once(':').unwrap_or(("", &service.name));
        let is_local = service.kind == "unix"
            || parse_host_port(host, Some(1)).is_ok_and(|address| address.ip().is_loopback());
        let clears_filter =
            ["content_filter", "smtpd_proxy_filter"].iter().any(|name| service.raw(name) == Some(""));
        let is_smtp = service.kind == "pass" || ["smtp", "25"].contains(&port);
        if SUBMISSION.contains(&port) || (!is_smtp && service.raw("smtpd_sasl_auth_enable") == Some("yes")) {
            Role::Submission
        } else if !is_smtp
            && !self.filters(service)
            && (clears_filter || is_local)
            && (clears_filter || self.servers().any(|other| self.filters(other)))
        {
            Role::Return
        } else {
            Role::Mx
        }
    }

    pub fn is_chrooted(&self, service: &Service) -> bool {
        service.chroot.unwrap_or_else(|| matches!(self.get(None, "compatibility_level").as_str(), "" | "0"))
    }

    /// Which of `ours` an item of a list of milters leads to.
    pub fn leads_to(&self, item: &str, chrooted: bool, ours: &[Endpoint]) -> Option<Endpoint> {
        match items(item.trim_matches(['{', '}'])).next()?.split_once(':')? {
            ("inet", address) => {
                address.rsplit_once(':').and_then(|(host, port)| socket::find_tcp(ours, host, port))
            }
            ("unix" | "local", path) => {
                let path = if chrooted { path.trim_start_matches('/') } else { path };
                socket::find_unix(ours, &self.queue().join(path))
            }
            _ => None,
        }
    }

    /// One of Postfix's programs, for this instance.
    pub fn tool(&self, name: &str) -> String {
        match self.folder == Path::new(USUAL_FOLDER) {
            true => format!("sudo {name}"),
            false => format!("sudo {name} -c {}", quoted(&self.folder.to_string_lossy())),
        }
    }

    /// The command that makes the changes, each for one service or for main.cf, and reloads Postfix.
    pub fn change(&self, service: Option<&Service>, settings: &[(&str, &str)]) -> String {
        let (mut in_main, mut in_master) = (Vec::new(), Vec::new());
        for &(name, value) in settings {
            let Some(service) = service else {
                in_main.push(quoted(format!("{name} = {value}").trim_end()));
                continue;
            };
            let mut value = value.to_string();
            // `postconf -P` takes no spaces, so such a value gets a name of its own in main.cf.
            if value.contains(char::is_whitespace) {
                let own =
                    format!("{}_{name}", service.name).replace(|c: char| !c.is_ascii_alphanumeric(), "_");
                in_main.push(quoted(&format!("own_{own} = {value}")));
                value = format!("$own_{own}");
            }
            in_master.push(quoted(&format!("{}/{}/{name}={value}", service.name, service.kind)));
        }
        let (in_main, in_master) = (in_main.join(" "), in_master.join(" "));
        match (in_main.is_empty(), in_master.is_empty()) {
            (_, true) => self.postconf(&in_main),
            (true, _) => self.postconf(&format!("-P {in_master}")),
            _ => format!(
                "{} {in_main} && {}",
                self.tool("postconf"),
                self.postconf(&format!("-P {in_master}"))
            ),
        }
    }

    pub fn postconf(&self, arguments: &str) -> String {
        format!("{} {arguments} && {} reload", self.tool("postconf"), self.tool("postfix"))
    }
}
