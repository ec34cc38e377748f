//! The admin listener, as a browser without scripts or a program sees it.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use super::{
    daemon::{Daemon, Site},
    dns::Dns,
};

pub const TOKEN: &str = "0123456789abcdef-token";
pub const TABLE: &str = "[admin]\nlisten = '127.0.0.1:0'\ntoken_file = 'token'\n";

pub fn start(dns: &Dns, config: &str) -> Daemon {
    let site = Site::new(dns.address, &format!("{config}\n{TABLE}"));
    site.write("token", format!("{TOKEN}\n"));
    site.start()
}

pub struct Reply {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Reply {
    /// The value of the first field with this name.
    pub fn field(&self, name: &str) -> &str {
        let (_, rest) = self.body.split_once(&format!("name=\"{name}\"")).expect(name);
        rest.split_once("value=\"").unwrap().1.split('"').next().unwrap()
    }

    /// The error beside a field.
    #[track_caller]
    pub fn error(&self, name: &str) -> &str {
        let found = self.body.split_once(&format!("id=\"{name}-note\" role=\"alert\">"));
        found.unwrap_or_else(|| panic!("no error for {name}: {}", self.body)).1.split('<').next().unwrap()
    }
}

/// `line` is the method and the target. Each of `headers` ends in CR LF.
pub fn request(daemon: &Daemon, line: &str, headers: &str, body: &str) -> Reply {
    let (mut stream, mut response) = (TcpStream::connect(&daemon.admin).unwrap(), Vec::new());
    let head =
        format!("{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n{headers}\r\n", body.len());
    // A server that refuses a request may close before it has read all of it.
    let _ = stream.write_all((head + body).as_bytes());
    let _ = stream.read_to_end(&mut response);
    let response = String::from_utf8(response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
}

pub fn api(daemon: &Daemon, target: &str) -> Reply {
    request(daemon, &format!("GET {target}"), &format!("Authorization: Bearer {TOKEN}\r\n"), "")
}

pub struct Operator<'a> {
    daemon: &'a Daemon,
    /// The header.
    pub cookie: String,
}

impl<'a> Operator<'a> {
    pub fn log_in(daemon: &'a Daemon) -> Self {
        let reply = request(daemon, "POST /login", "", &format!("token={TOKEN}"));
        let cookie = reply.head.split_once("set-cookie: ").unwrap().1.split(';').next().unwrap();
        Self { daemon, cookie: format!("Cookie: {cookie}\r\n") }
    }

    pub fn get(&self, target: &str) -> Reply {
        request(self.daemon, &format!("GET {target}"), &self.cookie, "")
    }

    /// Posts `fields`, which are encoded, from a page that has just been loaded.
    pub fn post(&self, path: &str, fields: &str) -> Reply {
        self.post_from(&self.get("/"), path, fields)
    }

    pub fn post_from(&self, page: &Reply, path: &str, fields: &str) -> Reply {
        let body = format!("csrf={}&version={}&{fields}", page.field("csrf"), page.field("version"));
        request(self.daemon, &format!("POST {path}"), &self.cookie, &body)
    }

    #[track_caller]
    pub fn save(&self, path: &str, fields: &str) {
        let reply = self.post(path, fields);
        assert_eq!(reply.status, 303, "{}", reply.body);
    }
}
