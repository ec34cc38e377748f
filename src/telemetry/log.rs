//! The log, on standard error. A thread of its own writes it, so a reader that stalls never holds up mail.

use std::{
    io::{self, Write},
    sync::Arc,
    thread,
    time::Duration,
};

use parking_lot::{Condvar, Mutex};
use prometheus::IntCounter;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Registry, filter::Targets, fmt, prelude::*, reload};

use crate::config::section::log::{LogFormat, LogSettings};

/// Lines that would grow the backlog past this are dropped and counted.
const MAX_BACKLOG: usize = 4 << 20;
/// The pause after a write, in which lines gather without each waking the thread.
const BATCH: Duration = Duration::from_millis(5);
/// How long the daemon's exit waits for the reader.
const LAST_CALL: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Backlog {
    bytes: Vec<u8>,
    writing: bool,
}

struct Queue {
    backlog: Mutex<Backlog>,
    filled: Condvar,
    written: Condvar,
    dropped: IntCounter,
}

impl Queue {
    fn write_forever(&self) {
        let mut batch = Vec::new();
        loop {
            let mut backlog = self.backlog.lock();
            backlog.writing = false;
            self.written.notify_all();
            self.filled.wait_while(&mut backlog, |backlog| backlog.bytes.is_empty());
            backlog.writing = true;
            std::mem::swap(&mut backlog.bytes, &mut batch);
            drop(backlog);
            // With standard error closed there is nowhere left to complain.
            let _ = io::stderr().write_all(&batch);
            batch.clear();
            thread::sleep(BATCH);
        }
    }
}

/// The formatter hands over each line in one call.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut backlog = self.backlog.lock();
        if backlog.bytes.len() + line.len() > MAX_BACKLOG {
            self.dropped.inc();
        } else {
            backlog.bytes.extend_from_slice(line);
            self.filled.notify_one();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The running log. Dropping it writes out what is left.
pub struct Log {
    queue: Arc<Queue>,
    filter: reload::Handle<Targets, Registry>,
}

/// Libraries stay silent: their lines could hold a query name, and with it a key.
fn filter(level: LevelFilter) -> Targets {
    Targets::new().with_target(env!("CARGO_CRATE_NAME"), level)
}

impl Log {
    pub fn start(settings: LogSettings, dropped: IntCounter) -> io::Result<Self> {
        let queue = Arc::new(Queue {
            backlog: Mutex::default(),
            filled: Condvar::new(),
            written: Condvar::new(),
            dropped,
        });
        let writer = queue.clone();
        thread::Builder::new().name("log".into()).spawn(move || writer.write_forever())?;

        let layer = fmt::layer().with_writer(queue.clone()).with_target(false);
        let layer = match settings.format {
            LogFormat::Text => layer.boxed(),
            LogFormat::Json => layer.json().flatten_event(true).boxed(),
        };
        let (filter, handle) = reload::Layer::new(filter(settings.level));
        tracing_subscriber::registry().with(filter).with(layer).try_init().map_err(io::Error::other)?;
        // The default hook writes to standard error itself, and would block with it.
        std::panic::set_hook(Box::new(|panic| tracing::error!(panic = panic.to_string(), "internal error")));
        Ok(Self { queue, filter: handle })
    }

    pub fn set_level(&self, level: LevelFilter) {
        // This fails only if the log is gone.
        let _ = self.filter.reload(filter(level));
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let busy = |backlog: &mut Backlog| backlog.writing || !backlog.bytes.is_empty();
        self.queue.written.wait_while_for(&mut self.queue.backlog.lock(), busy, LAST_CALL);
    }
}
