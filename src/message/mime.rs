//! Parses messages on threads of their own, so that a hostile one holds up no other connection.

use std::{sync::mpsc, thread, time::Duration};

use mail_parser::MessageParser;
use parking_lot::Mutex;
use tokio::{
    sync::{Semaphore, SemaphorePermit, oneshot},
    time::timeout,
};
use tracing::debug;

use super::{addresses, links};
use crate::policy::subject::{Subject, Subjects, Value};

/// The parser recurses into attached messages, and a mebibyte can nest 36,000 of them. Only the pages
/// that are touched take memory.
const STACK: usize = 256 << 20;
/// After a larger message the thread ends, and so gives back its stack.
const MAX_FOR_REUSE: usize = 128 << 10;
const DEADLINE: Duration = Duration::from_secs(5);

/// Bounds the memory and the processors that parsing takes from other mail.
static PARSERS: Semaphore = Semaphore::const_new(2);
static IDLE: Mutex<Vec<mpsc::Sender<Job>>> = Mutex::new(Vec::new());

type Values = Vec<(Subject, Value)>;

struct Job {
    message: Vec<u8>,
    wanted: Subjects,
    result: oneshot::Sender<Values>,
    /// The way to the thread, which ends once nobody has one.
    parser: mpsc::Sender<Self>,
    _turn: SemaphorePermit<'static>,
}

pub fn is_needed(wanted: Subjects) -> bool {
    wanted.iter().any(|subject| subject.needs_body() && subject != Subject::DkimDomain)
}

/// Empty if the message could not be parsed in time.
pub async fn find(message: Vec<u8>, wanted: Subjects) -> Values {
    let parsed = timeout(DEADLINE, async {
        let (turn, (result, receiver)) = (PARSERS.acquire().await.ok()?, oneshot::channel());
        let idle = IDLE.lock().pop();
        let parser = idle.or_else(start_parser)?;
        parser.clone().send(Job { message, wanted, result, parser, _turn: turn }).ok()?;
        receiver.await.ok()
    });
    parsed.await.ok().flatten().unwrap_or_else(|| {
        debug!("could not parse a message in time; its addresses and links go unchecked");
        Vec::new()
    })
}

fn start_parser() -> Option<mpsc::Sender<Job>> {
    let (sender, jobs) = mpsc::channel::<Job>();
    let work = move || {
        for job in jobs {
            let values = parse(&job.message, job.wanted);
            if job.message.len() <= MAX_FOR_REUSE {
                IDLE.lock().push(job.parser);
            }
            let _ = job.result.send(values);
        }
    };
    thread::Builder::new().name("mime".into()).stack_size(STACK).spawn(work).ok().map(|_| sender)
}

fn parse(bytes: &[u8], wanted: Subjects) -> Values {
    let mut values = Vec::new();
    let Some(message) = MessageParser::default().parse(bytes).filter(|message| !message.parts.is_empty())
    else {
        return values;
    };
    if wanted.contains(Subject::MessageAddress) || wanted.contains(Subject::MessageDomain) {
        for address in addresses::find(&message) {
            values.push((Subject::MessageDomain, Value::Domain(address.domain.clone())));
            values.push((Subject::MessageAddress, Value::Address(address)));
        }
    }
    if wanted.iter().any(Subject::is_link) {
        let subject =
            |host: &Value| if matches!(host, Value::Ip(_)) { Subject::LinkIp } else { Subject::LinkDomain };
        values.extend(links::find(&message).into_iter().map(|host| (subject(&host), host)));
    }
    values
}
