//! An SMTP client that connects from an address of its choice.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream},
};

use socket2::{Domain, Socket, Type};

use crate::support::{PATIENCE, assert_contains, milter::Mail};

pub struct Smtp(BufReader<TcpStream>);

impl Smtp {
    pub fn open(port: u16, client: &str) -> Self {
        let client: IpAddr = client.parse().unwrap();
        let server: IpAddr =
            if client.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
        Self::open_at(SocketAddr::new(server, port), client)
    }

    pub fn open_at(server: SocketAddr, client: IpAddr) -> Self {
        let socket = Socket::new(Domain::for_address(server), Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::new(client, 0).into()).unwrap();
        socket.connect(&server.into()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_tcp_nodelay(true).unwrap();
        Self(BufReader::new(socket.into()))
    }

    /// Connects and says EHLO.
    pub fn greet(port: u16, mail: Mail<'_>) -> Self {
        let mut smtp = Self::open(port, mail.client);
        assert_contains(&smtp.reply(), "220 ");
        assert_contains(&smtp.say(&format!("EHLO {}", mail.helo)), "250 ");
        smtp
    }

    /// The last line of the next reply, which is empty if the server hung up.
    pub fn reply(&mut self) -> String {
        let mut lines = self.0.by_ref().lines().map(|line| line.unwrap());
        lines.find(|line| line.as_bytes().get(3) != Some(&b'-')).unwrap_or_default()
    }

    pub fn say(&mut self, line: &str) -> String {
        self.0.get_mut().write_all(format!("{line}\r\n").as_bytes()).unwrap();
        self.reply()
    }

    /// The queue id, or the reply that refused the message.
    pub fn data(&mut self, text: &str) -> Result<String, String> {
        assert_contains(&self.say("DATA"), "354 ");
        let reply = self.expect(&format!("{text}."))?;
        let id = reply.split_once("queued as ").map(|(_, id)| id).or_else(|| reply.split(' ').nth(2));
        Ok(id.unwrap().into())
    }

    pub fn expect(&mut self, line: &str) -> Result<String, String> {
        let reply = self.say(line);
        if reply.starts_with('2') { Ok(reply) } else { Err(reply) }
    }

    /// The queue id, or the first refusal.
    pub fn message(&mut self, mail: Mail<'_>) -> Result<String, String> {
        self.expect(&format!("MAIL FROM:<{}>", mail.from))?;
        mail.to.iter().try_for_each(|recipient| self.expect(&format!("RCPT TO:<{recipient}>")).map(drop))?;
        self.data(mail.text)
    }
}

impl Drop for Smtp {
    fn drop(&mut self) {
        let _ = self.0.get_mut().write_all(b"QUIT\r\n");
    }
}

pub fn send(port: u16, mail: Mail<'_>) -> Result<String, String> {
    Smtp::greet(port, mail).message(mail)
}
