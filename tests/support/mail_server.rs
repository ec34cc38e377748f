//! An SMTP server that takes the daemon's mail to the operator, one at a time and only when asked to.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
};

pub struct MailServer {
    pub address: SocketAddr,
    listener: TcpListener,
}

impl MailServer {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { address: listener.local_addr().unwrap(), listener }
    }

    pub fn reject_next(&self) {
        super::wait_for("a mail", || self.listener.accept().ok()).0.write_all(b"421 busy\r\n").unwrap();
    }

    /// All that the client said, with soft line breaks taken out.
    pub fn next_mail(&self) -> String {
        self.next_dialogue(None)
    }

    /// The next mail that is taken, while each for `dead_address` gets 550.
    pub fn next_mail_rejecting(&self, dead_address: &str) -> String {
        let attempt =
            || Some(self.next_dialogue(Some(dead_address))).filter(|said| said.contains("\nDATA\n"));
        super::wait_for("a mail that is taken", attempt)
    }

    fn next_dialogue(&self, dead_address: Option<&str>) -> String {
        let mut stream = super::wait_for("a mail", || self.listener.accept().ok()).0;
        stream.set_nonblocking(false).unwrap();
        stream.write_all(b"220 ready\r\n").unwrap();
        let mut transcript = String::new();
        let mut in_data = false;
        for line in BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok) {
            transcript += &format!("{line}\n");
            in_data = (in_data || line == "DATA") && line != ".";
            let reply = match line.as_str() {
                "DATA" => "354 go on\r\n",
                _ if in_data => "",
                _ if dead_address.is_some_and(|address| line == format!("RCPT TO:<{address}>")) => {
                    "550 unknown\r\n"
                }
                _ => "250 ok\r\n",
            };
            let _ = stream.write_all(reply.as_bytes());
        }
        transcript.replace("=\n", "")
    }
}
