//! The settings of one Postfix instance, as they are or as an edit would leave them.

use std::{
    collections::BTreeMap,
    env,
    path::{Path, PathBuf},
    process::Command,
};

use crate::{
    config::reader::endpoint::Endpoint,
    doctor::finding::{open, quoted},
    foreign_config::{
        expand::expand,
        files::File,
        maincf::{MainCf, USUAL_FOLDER, items},
        mastercf::{self, Service},
    },
};

const USUAL_QUEUE: &str = "/var/spool/postfix";

pub fn postconf() -> Option<PathBuf> {
    program("postconf")
}

/// Where one of Postfix's programs is installed.
pub fn program(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin", "/usr/local/sbin"].map(PathBuf::from));
    folders.map(|folder| folder.join(name)).find(|program| program.is_file())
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

/// Without a master.cf, there is taken to be one SMTP server.
fn read_services(folder: &Path) -> Result<Vec<Service>, String> {
    let path = folder.join("master.cf");
    let master = if path.try_exists().unwrap_or(true) {
        open(&path)?
    } else {
        File { name: "master.cf".into(), path: None, text: "smtp inet n - - - - smtpd".into() }
    };
    let mut services = Vec::<Service>::new();
    for service in mastercf::read(&master, &mut Vec::new()).map_err(|problem| problem.to_string())? {
        // Of two lines for one service, Postfix uses the last.
        services.retain(|earlier| !earlier.is_same(&service));
        services.push(service);
    }
    Ok(services)
}

/// Where a setting is written, or from where it is seen.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    Main,
    Service(&'a Service),
}

impl Scope<'_> {
    /// The setting `name`, in words for a finding.
    pub fn describe(self, name: &str) -> String {
        match self {
            Self::Main => format!("{name} in main.cf"),
            Self::Service(service) => format!("{name} of the service {} in master.cf", service.name),
        }
    }
}

#[derive(Clone)]
pub struct Site {
    pub folder: PathBuf,
    /// The values of main.cf, not yet expanded.
    pub main: BTreeMap<String, String>,
    pub services: Vec<Service>,
}

impl Site {
    pub fn read(folder: &Path, main: &MainCf<'_>) -> Result<Self, String> {
        let names = main.names().map(|(name, _)| name).chain(["config_directory"]);
        Ok(Self {
            folder: std::path::absolute(folder).map_err(|error| error.to_string())?,
            main: names.filter_map(|name| Some((name.into(), main.raw(name)?))).collect(),
            services: read_services(folder)?,
        })
    }

    /// The services that run `program`.
    pub fn running<'a>(&'a self, program: &'a str) -> impl Iterator<Item = &'a Service> {
        self.services.iter().filter(move |service| service.command == program)
    }

    /// Where the value that `service` sees for `name` is written.
    pub fn origin<'a>(service: &'a Service, name: &str) -> Scope<'a> {
        if service.raw(name).is_some() { Scope::Service(service) } else { Scope::Main }
    }

    /// A value as it is written.
    pub fn raw<'a>(&'a self, scope: Scope<'a>, name: &str) -> &'a str {
        match scope {
            Scope::Service(service) if let Some(value) = service.raw(name) => value,
            _ => self.main.get(name).map_or("", String::as_str),
        }
    }

    /// `text` with its variables written out. A malformed text is returned as it is.
    pub fn expand(&self, scope: Scope<'_>, text: &str) -> String {
        match expand(text, &|name| Some(self.raw(scope, name).into())) {
            Ok((expanded, _)) => expanded.trim().into(),
            Err(_) => text.into(),
        }
    }

    pub fn get(&self, scope: Scope<'_>, name: &str) -> String {
        self.expand(scope, self.raw(scope, name))
    }

    /// `None` if neither the files nor postconf have it.
    pub fn get_if_set(&self, scope: Scope<'_>, name: &str) -> Option<String> {
        let is_overridden = matches!(scope, Scope::Service(service) if service.raw(name).is_some());
        (is_overridden || self.main.contains_key(name)).then(|| self.get(scope, name))
    }

    /// Whether `inet_protocols` lets Postfix connect there.
    pub fn can_reach(&self, scope: Scope<'_>, endpoint: &Endpoint) -> bool {
        let Endpoint::Tcp(address) = endpoint else { return true };
        let family = if address.is_ipv4() { "ipv4" } else { "ipv6" };
        let protocols = self.list(scope, "inet_protocols");
        protocols.is_empty() || protocols.iter().any(|name| name == family || name == "all")
    }

    /// The items of a setting that is a list.
    pub fn list(&self, scope: Scope<'_>, name: &str) -> Vec<String> {
        items(&self.get(scope, name)).map(String::from).collect()
    }

    pub fn is_on(&self, scope: Scope<'_>, name: &str) -> bool {
        self.get(scope, name).eq_ignore_ascii_case("yes")
    }

    pub fn queue(&self) -> PathBuf {
        let path = self.get(Scope::Main, "queue_directory");
        if path.is_empty() { USUAL_QUEUE.into() } else { path.into() }
    }

    pub fn is_chrooted(&self, service: &Service) -> bool {
        let by_default = || matches!(self.get(Scope::Main, "compatibility_level").as_str(), "" | "0");
        service.chroot.unwrap_or_else(by_default)
    }

    /// The start of a command that runs one of Postfix's programs for this instance.
    pub fn tool(&self, name: &str) -> String {
        if self.folder == Path::new(USUAL_FOLDER) {
            format!("sudo {name}")
        } else {
            format!("sudo {name} -c {}", quoted(&self.folder.to_string_lossy()))
        }
    }
}
