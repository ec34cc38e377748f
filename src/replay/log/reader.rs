//! Hands each line to the program that it is from, and each message to the caller.

use std::io::{self, BufRead, Read};

use serde::Serialize;

use super::{
    message::{LoggedMessage, Logger, Time},
    own::Own,
    postfix::Postfix,
    prefix,
    reading::Reading,
    sendmail::Sendmail,
    time::Clock,
};
use crate::config::{feed::unpack, reader::text};

/// Lines between two sweeps. A message that is silent for twice as many is taken to be over.
const SWEEP: usize = 50_000;
/// No log line that tells of a message is longer.
const MAX_LINE: usize = 64 << 10;
const NO_BREAK_SPACE: char = '\u{a0}';

#[derive(Clone, Copy, Default, Serialize)]
pub struct LineTally {
    pub all: usize,
    /// Those of Postfix, Sendmail or this daemon.
    pub known: usize,
    /// Known ones that are cut short or odd.
    pub odd: usize,
    /// Messages from this host itself, or back from a content filter.
    pub local: usize,
    #[serde(skip)]
    pub latest: Option<Time>,
}

#[derive(Default)]
pub struct LogReader {
    clock: Clock,
    postfix: Postfix,
    sendmail: Sendmail,
    own: Own,
    /// What the MTAs' lines and our own have finished.
    done: [Vec<LoggedMessage>; 2],
    /// The local messages in each.
    local: [usize; 2],
    pub tally: LineTally,
}

impl LogReader {
    /// `input` may be gzipped. After an error, what was read before it still counts.
    pub fn read(
        &mut self,
        input: impl Read,
        mut take: impl FnMut(Logger, LoggedMessage),
        progress: impl Fn(usize),
    ) -> io::Result<()> {
        let mut input = io::BufReader::with_capacity(1 << 16, text::decoded(unpack::unbounded(input)?)?);
        let mut bytes = Vec::new();
        while read_line(&mut input, &mut bytes)? {
            let text = text::lossy(&bytes);
            self.line(text.trim_start_matches(['\u{feff}', '\0']).trim_ascii_end());
            if self.tally.all.is_multiple_of(SWEEP) {
                self.sweep();
                progress(self.tally.all);
            }
            self.hand_over(&mut take);
        }
        Ok(())
    }

    fn line(&mut self, text: &str) {
        // No logger writes these. They come from a web page.
        let is_mangled = text.contains(NO_BREAK_SPACE);
        let text = if is_mangled { &text.replace(NO_BREAK_SPACE, " ") } else { text };
        let unwrapped = text.starts_with('{').then(|| prefix::from_json(text, &mut self.clock)).flatten();
        let line = prefix::split(unwrapped.as_deref().unwrap_or(text), &mut self.clock);
        let time = self.clock.last.unwrap_or_default();
        let [of_mta, of_milter] = &mut self.done;
        let reading = self
            .postfix
            .line(line, time, of_mta)
            .or_else(|| self.own.line(line.text, &mut self.clock, of_milter))
            .or_else(|| self.sendmail.line(line, time, of_mta));
        for message in of_milter.iter().filter(|message| message.was_stopped_at_end) {
            self.postfix.add_recipients(message);
        }
        self.tally.all += 1;
        self.tally.known += usize::from(reading != Reading::Foreign);
        self.tally.odd +=
            usize::from(reading == Reading::Odd || (reading == Reading::Understood && is_mangled));
        self.tally.latest = self.tally.latest.max(self.clock.last);
    }

    fn sweep(&mut self) {
        let [of_mta, of_milter] = &mut self.done;
        self.postfix.sweep(of_mta);
        self.sendmail.sweep(of_mta);
        self.own.sweep(of_milter);
    }

    fn hand_over(&mut self, take: &mut impl FnMut(Logger, LoggedMessage)) {
        for (origin, done) in [Logger::Mta, Logger::Milter].into_iter().zip(&mut self.done) {
            for message in done.drain(..).filter(|message| message.fate.is_some()) {
                if message.is_local() {
                    self.local[origin as usize] += usize::from(message.sender.is_some());
                } else {
                    take(origin, message);
                }
            }
        }
    }

    /// Ends the messages that are still open.
    pub fn finish(mut self, mut take: impl FnMut(Logger, LoggedMessage)) -> LineTally {
        self.sweep();
        self.sweep();
        self.hand_over(&mut take);
        // A log that has both kinds of line has each message twice.
        let [of_mta, of_milter] = self.local;
        LineTally { local: of_milter.max(of_mta + self.postfix.returned), ..self.tally }
    }
}

/// Reads up to LF, CR LF or CR, and says whether there was a line. The rest of a long line is dropped, so that it
/// cannot pass for a line of its own.
fn read_line(input: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    loop {
        let chunk = input.fill_buf()?;
        if chunk.is_empty() {
            return Ok(!line.is_empty());
        }
        let end = memchr::memchr2(b'\n', b'\r', chunk);
        let length = end.unwrap_or(chunk.len());
        line.extend_from_slice(&chunk[..length.min(MAX_LINE - line.len())]);
        let ending = end.map(|end| chunk[end]);
        input.consume(length + usize::from(ending.is_some()));
        if ending == Some(b'\r') && input.fill_buf()?.starts_with(b"\n") {
            input.consume(1);
        }
        if ending.is_some() {
            return Ok(true);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{damaged, seeded};

    const LOG: &str = "Jan  3 06:50:09 mx postfix/smtpd[1]: 4A: client=a.example[192.0.2.1]:25, sasl_method=PLAIN, sasl_username=é
a | 2026-01-03T06:50:09.5+01:00 mx postfix/postscreen[2]: NOQUEUE: reject: RCPT from [::1]:2: 550 5.7.1 no; from=<a@b>, to=<\"c\"@d>, proto=ESMTP, helo=<e>
Jan 03 06:50:09 mx postfix/smtp[3]: 4A: to=<a@b>, orig_to=<c@d>, status=sent (250 queued as 4A)
<22>Jan 3 06:50:09 mx sm-mta[4]: s1P819mk027713: ruleset=check_rcpt, arg1=<a@b>, relay=[IPv6:::2] (may be forged), reject=550 5.7.1 <a@b>... no
{\"MESSAGE\":\"s1P819mk027713: from=<a@b>, size=1, nrcpts=1, relay=x [192.0.2.1]\",\"__REALTIME_TIMESTAMP\":\"1\"}
2026-01-03T06:50:09Z  INFO verdict=reject stage=rcpt client=192.0.2.1 sender=\"a\\\"\" recipient=\"b\" score=1
";

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn a_damaged_log_gives_no_more_messages_than_lines(text in damaged(LOG)) {
            let mut reader = LogReader::default();
            let mut messages = 0;
            reader.read(text.as_bytes(), |_, _| messages += 1, drop).unwrap();
            let tally = reader.finish(|_, _| messages += 1);
            prop_assert!(messages <= tally.known && tally.odd <= tally.known);
        }
    }
}
