//! The MTA's side of one milter connection.

use std::{
    io::{self, BufReader, Read, Write},
    net::TcpStream,
    os::unix::net::UnixStream,
};

use super::PATIENCE;

pub trait Socket: Read + Write + Send {}
impl<S: Read + Write + Send> Socket for S {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Continue,
    Accept,
    /// No more of the body.
    Skip,
    /// With the SMTP reply, as the milter sent it.
    Refuse(String),
}

/// What became of a message.
#[derive(Clone, Debug, Default)]
pub struct Fate {
    /// The event of the last refusal.
    pub stage: &'static str,
    /// Why the message as a whole was refused.
    pub reply: String,
    /// For each recipient that was offered: its refusal, or an empty string.
    pub recipients: Vec<String>,
    pub quarantine: Option<String>,
    pub added: Vec<String>,
    /// Each as `name#index`.
    pub removed: Vec<String>,
}

impl Fate {
    pub fn verdict(&self) -> &'static str {
        match (self.reply.chars().next(), &self.quarantine) {
            (Some('4'), _) => "tempfail",
            (Some(_), _) => "reject",
            (None, Some(_)) => "quarantine",
            (None, None) => "continue",
        }
    }
}

/// One connection's worth of SMTP. Empty strings are left out.
#[derive(Clone, Copy)]
pub struct Mail<'a> {
    pub client: &'a str,
    pub name: &'a str,
    /// The reverse name, if it differs from `name`.
    pub ptr: &'a str,
    pub helo: &'a str,
    pub from: &'a str,
    pub user: &'a str,
    pub to: &'a [&'a str],
    /// Headers and body, with CR LF.
    pub text: &'a str,
}

pub fn mail(client: &str) -> Mail<'_> {
    let (to, text) = (&["b@example.net"], "Subject: hello\r\n\r\nhello\r\n");
    Mail { client, name: "", ptr: "", helo: "mx.example.org", from: "a@example.org", user: "", to, text }
}

pub struct Milter {
    socket: BufReader<Box<dyn Socket>>,
    /// Like a real MTA, this sends nothing until it needs an answer.
    output: Vec<u8>,
    pub options: u32,
    pub fate: Fate,
}

pub const NO_HEADERS: u32 = 0x20;
pub const NO_BODY: u32 = 0x10;
const LEADING_SPACE: u32 = 0x10_0000;

/// Command, name, the option that skips it, and the option that drops its reply.
const EVENTS: [(u8, &str, u32, u32); 9] = [
    (b'C', "connect", 0x1, 0x1000),
    (b'H', "helo", 0x2, 0x2000),
    (b'M', "mail", 0x4, 0x4000),
    (b'R', "rcpt", 0x8, 0x8000),
    (b'T', "data", 0x200, 0x10000),
    (b'L', "header", NO_HEADERS, 0x80),
    (b'N', "eoh", 0x40, 0x40000),
    (b'B', "body", NO_BODY, 0x80000),
    (b'E', "eom", 0, 0),
];

impl Milter {
    /// `endpoint` is `inet:address:port` or `unix:path`.
    pub fn open(endpoint: &str) -> io::Result<Self> {
        Self::open_as(endpoint, [6, 0x1ff, 0x1f_ffff])
    }

    /// `offer` is the MTA's protocol version, actions and options.
    pub fn open_as(endpoint: &str, offer: [u32; 3]) -> io::Result<Self> {
        let socket = BufReader::with_capacity(1024, connect(endpoint)?);
        let mut milter = Self { socket, output: Vec::new(), options: 0, fate: Fate::default() };
        milter.send(b'O', &offer.map(u32::to_be_bytes).concat());
        milter.options = u32::from_be_bytes(milter.read()?.1[8..12].try_into().unwrap());
        Ok(milter)
    }

    pub fn send(&mut self, command: u8, payload: &[u8]) {
        self.output.extend([&(payload.len() as u32 + 1).to_be_bytes()[..], &[command], payload].concat());
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.get_mut().write_all(&std::mem::take(&mut self.output))
    }

    pub fn read(&mut self) -> io::Result<(u8, Vec<u8>)> {
        self.flush()?;
        let mut head = [0; 5];
        self.socket.read_exact(&mut head)?;
        let mut payload = vec![0; u32::from_be_bytes(head[..4].try_into().unwrap()) as usize - 1];
        self.socket.read_exact(&mut payload)?;
        Ok((head[4], payload))
    }

    fn macros(&mut self, command: u8, macros: &[(&str, &str)]) {
        let pairs = macros
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| format!("{name}\0{value}\0"));
        self.send(b'D', &[&[command], pairs.collect::<String>().as_bytes()].concat());
    }

    pub fn event(&mut self, command: u8, payload: &[u8]) -> Answer {
        let &(_, stage, skip, silent) = EVENTS.iter().find(|event| event.0 == command).unwrap();
        if self.options & skip == 0 {
            self.send(command, payload);
        }
        if self.output.len() > 60_000 {
            self.flush().unwrap();
        }
        if self.options & (skip | silent) != 0 {
            return Answer::Continue;
        }
        loop {
            let (kind, payload) = self.read().unwrap_or_else(|error| panic!("no answer to {stage}: {error}"));
            let (index, text) = payload.split_at(if matches!(kind, b'i' | b'm') { 4 } else { 0 });
            let text = String::from_utf8_lossy(text);
            let (first, second) =
                text.trim_end_matches('\0').split_once('\0').unwrap_or((text.trim_end_matches('\0'), ""));
            let space = if self.options & LEADING_SPACE == 0 { " " } else { "" };
            match kind {
                b'c' => return Answer::Continue,
                b's' => return Answer::Skip,
                b'a' => return Answer::Accept,
                b'y' | b'r' | b't' => {
                    self.fate.stage = stage;
                    return Answer::Refuse(
                        if kind == b'y' {
                            first
                        } else if kind == b'r' {
                            "550"
                        } else {
                            "451"
                        }
                        .into(),
                    );
                }
                b'p' => {}
                b'q' => self.fate.quarantine = Some(first.into()),
                b'm' if second.is_empty() => {
                    self.fate
                        .removed
                        .push(format!("{first}#{}", u32::from_be_bytes(index.try_into().unwrap())));
                }
                b'h' | b'i' => self.fate.added.push(format!("{first}:{space}{second}")),
                other => panic!("unexpected reply {:?}", char::from(other)),
            }
        }
    }

    pub fn connect(&mut self, mail: Mail<'_>) -> Answer {
        let Mail { client, name, ptr, .. } = mail;
        let origin = match (name, ptr) {
            ("", "") => format!("unknown [{client}]"),
            (_, "") => format!("{name} [{client}]"),
            _ => format!("{ptr} [{client}] (may be forged)"),
        };
        self.macros(b'C', &[("j", "mx.example.net"), ("_", &origin)]);
        let host = if name.is_empty() { &format!("[{client}]") } else { name };
        let family = if client.starts_with('/') {
            'L'
        } else if client.contains(':') {
            '6'
        } else {
            '4'
        };
        self.event(b'C', format!("{host}\0{family}\x01\x01{client}\0").as_bytes())
    }

    pub fn helo(&mut self, name: &str) -> Answer {
        self.event(b'H', format!("{name}\0").as_bytes())
    }

    pub fn greet(&mut self, mail: Mail<'_>) -> Answer {
        match self.connect(mail) {
            Answer::Continue if !mail.helo.is_empty() => self.helo(mail.helo),
            answer => answer,
        }
    }

    pub fn mail_from(&mut self, mail: Mail<'_>) -> Answer {
        self.fate = Fate::default();
        self.macros(b'M', &[("{auth_authen}", mail.user)]);
        self.event(b'M', format!("<{}>\0SIZE=100\0", mail.from).as_bytes())
    }

    pub fn recipients(&mut self, mail: Mail<'_>) -> Answer {
        let mut last = Answer::Continue;
        for recipient in mail.to {
            last = self.event(b'R', format!("<{recipient}>\0").as_bytes());
            assert_ne!(last, Answer::Accept, "accepting at RCPT would accept the whole message");
            self.fate.recipients.push(if let Answer::Refuse(reply) = &last {
                reply.clone()
            } else {
                String::new()
            });
        }
        if self.fate.recipients.iter().any(String::is_empty) { Answer::Continue } else { last }
    }

    pub fn content(&mut self, text: &str) -> Answer {
        let (head, body) = text.split_once("\r\n\r\n").unwrap_or((text, ""));
        let mut events = vec![(b'T', Vec::new())];
        for field in head.replace("\r\n ", "\n ").replace("\r\n\t", "\n\t").split("\r\n") {
            let (name, value) = field.split_once(':').unwrap();
            let value = if self.options & LEADING_SPACE == 0 { value.trim_start() } else { value };
            events.push((b'L', format!("{name}\0{value}\0").into()));
        }
        events.push((b'N', Vec::new()));
        events.extend(body.as_bytes().chunks(65_535).map(|chunk| (b'B', chunk.into())));
        let mut answers = events.iter().map(|(command, payload)| self.event(*command, payload));
        answers
            .find(|answer| *answer != Answer::Continue)
            .filter(|answer| *answer != Answer::Skip)
            .unwrap_or(Answer::Continue)
    }

    pub fn end(&mut self) -> Answer {
        self.macros(b'E', &[("i", "4QUEUE1D")]);
        self.event(b'E', b"")
    }

    /// Plays what follows MAIL FROM, to which `answer` was the answer.
    pub fn finish(&mut self, mut answer: Answer, mail: Mail<'_>) -> Fate {
        let steps: [&dyn Fn(&mut Self) -> Answer; 3] =
            [&|m| m.recipients(mail), &|m| m.content(mail.text), &Self::end];
        for step in steps {
            if answer == Answer::Continue {
                answer = step(self);
            }
        }
        if let Answer::Refuse(reply) = answer {
            self.fate.reply = reply;
        }
        self.send(b'A', b"");
        self.fate.clone()
    }

    pub fn message(&mut self, mail: Mail<'_>) -> Fate {
        let answer = self.mail_from(mail);
        self.finish(answer, mail)
    }

    /// Plays a whole connection.
    pub fn play(mut self, mail: Mail<'_>) -> Fate {
        match self.greet(mail) {
            Answer::Continue => self.message(mail),
            answer => self.finish(answer, mail),
        }
    }
}

impl Drop for Milter {
    fn drop(&mut self) {
        self.send(b'Q', b"");
        let _ = self.flush();
    }
}

pub fn connect(endpoint: &str) -> io::Result<Box<dyn Socket>> {
    if let Some(path) = endpoint.strip_prefix("unix:") {
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        return Ok(Box::new(socket));
    }
    let socket = TcpStream::connect(endpoint.trim_start_matches("inet:"))?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok(Box::new(socket))
}
