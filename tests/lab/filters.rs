//! The other programs of a mail site: a virus scanner, a content filter and the mail store. Each leaves its mark.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use super::smtp;
use crate::support::milter::{Mail, mail};

pub const SCANNED: &str = "X-Scanned";
pub const FILTERED: &str = "X-Filtered";
/// The scanner rejects a message with this word in its body.
pub const VIRUS: &str = "VIRUS";

/// Serves each connection to a new port on a thread of its own.
fn listen(serve: impl Fn(TcpStream) -> io::Result<()> + Clone + Send + 'static) -> u16 {
    let port = super::port();
    let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            stream.set_nodelay(true).unwrap();
            thread::spawn(move || serve(stream));
        }
    });
    port
}

/// Starts a milter that rejects viruses and marks all other mail. Returns its port.
pub fn start_scanner() -> u16 {
    listen(|mut stream| {
        let frame = |content: &[u8]| [&(content.len() as u32).to_be_bytes()[..], content].concat();
        let mut has_virus = false;
        loop {
            let mut length = [0; 4];
            stream.read_exact(&mut length)?;
            let mut event = vec![0; u32::from_be_bytes(length) as usize];
            stream.read_exact(&mut event)?;
            match event[0] {
                b'M' => has_virus = false,
                b'B' => has_virus |= String::from_utf8_lossy(&event).contains(VIRUS),
                _ => {}
            }
            let reply = match event[0] {
                // Version 6, which may add headers and wants every event.
                b'O' => frame(b"O\0\0\0\x06\0\0\0\x01\0\0\0\0"),
                b'D' | b'A' | b'Q' | b'K' => continue,
                b'E' if has_virus => frame(b"r"),
                b'E' => [frame(format!("h{SCANNED}\0yes\0").as_bytes()), frame(b"c")].concat(),
                _ => frame(b"c"),
            };
            stream.write_all(&reply)?;
        }
    })
}

/// Starts an SMTP server that gives the recipients and the text of each message to `take`.
fn start_smtp(take: impl Fn(&[String], &str) + Clone + Send + 'static) -> u16 {
    listen(move |mut stream| {
        let mut lines = BufReader::new(stream.try_clone()?).lines().map_while(Result::ok);
        let mut recipients = Vec::new();
        stream.write_all(b"220 ready\r\n")?;
        while let Some(line) = lines.next() {
            if let Some(path) = line.strip_prefix("RCPT TO:<").or(line.strip_prefix("RCPT To:<")) {
                recipients.push(path.split('>').next().unwrap().to_string());
            } else if line == "DATA" {
                stream.write_all(b"354 go on\r\n")?;
                let text: String =
                    lines.by_ref().take_while(|line| line != ".").map(|line| line + "\r\n").collect();
                take(&std::mem::take(&mut recipients), &text);
            }
            stream.write_all(b"250 2.0.0 ok\r\n")?;
        }
        Ok(())
    })
}

/// Starts a content filter that marks mail and hands it back at `return_port`. Returns its port.
pub fn start_content_filter(return_port: u16) -> u16 {
    start_smtp(move |recipients, text| {
        let to: Vec<_> = recipients.iter().map(String::as_str).collect();
        let text = format!("{FILTERED}: yes\r\n{text}");
        smtp::send(return_port, Mail { to: &to, text: &text, ..mail("127.0.0.1") }).unwrap();
    })
}

/// The marks of the scanner and the filter in a message, once for each pass.
pub fn marks(text: &str) -> Vec<&'static str> {
    [SCANNED, FILTERED].into_iter().flat_map(|mark| text.matches(mark).map(move |_| mark)).collect()
}

/// Where mail ends up.
pub struct Store {
    pub port: u16,
    deliveries: Arc<Mutex<Vec<String>>>,
}

impl Store {
    pub fn start() -> Self {
        let deliveries = Arc::<Mutex<Vec<String>>>::default();
        let shared = deliveries.clone();
        let port = start_smtp(move |recipients, text| {
            let copies = recipients.iter().map(|recipient| format!("{recipient} {:?}", marks(text)));
            shared.lock().unwrap().extend(copies);
        });
        Self { port, deliveries }
    }

    /// The recipient and the marks of each copy that came since the last call, sorted.
    pub fn take(&self) -> Vec<String> {
        let mut deliveries = std::mem::take(&mut *self.deliveries.lock().unwrap());
        deliveries.sort();
        deliveries
    }
}
