//! Follows the frames that the MTA sends, and fixes the connect frame before indymilter parses it.
//!
//! Sendmail writes an IPv6 client as `IPv6:0:0:0:0:0:0:0:1`, on which indymilter hangs up.

use crate::policy::ip::parse_literal;

/// The length of a frame, and its command.
const HEAD: usize = 5;
/// The protocol's largest frame.
const MAX_FRAME: usize = 1 << 20;
const MAX_CONNECT_FRAME: usize = 4096;
const COMMANDS: &[u8] = b"ABCDEHKLMNOQRTU";

#[derive(Default)]
pub struct Frames {
    /// A head or a connect frame that is not complete yet.
    partial: Vec<u8>,
    /// What remains of a frame that passes as it is.
    passing: usize,
    pub count: u64,
    pub quit: bool,
}

impl Frames {
    /// Whether the input so far ends with a whole frame.
    pub fn at_boundary(&self) -> bool {
        self.partial.is_empty() && self.passing == 0
    }

    /// Appends what indymilter is to read to `output`, or says why the input is no milter protocol.
    pub fn feed(&mut self, mut input: &[u8], output: &mut Vec<u8>) -> Result<(), &'static str> {
        while !input.is_empty() {
            if self.passing > 0 {
                self.passing -= transfer(&mut input, output, self.passing);
                continue;
            }
            let missing = HEAD.saturating_sub(self.partial.len());
            transfer(&mut input, &mut self.partial, missing);
            let Some(&[a, b, c, d, command]) = self.partial.first_chunk() else { break };
            let length = u32::from_be_bytes([a, b, c, d]) as usize;
            let longest = if command == b'C' { MAX_CONNECT_FRAME } else { MAX_FRAME };
            if length == 0 || length > longest {
                return Err("a frame of an impossible length");
            }
            let skips_negotiation = self.count == 0 && command != b'O';
            if !COMMANDS.contains(&command) || skips_negotiation {
                return Err("an unexpected command");
            }
            if command == b'C' {
                let missing = 4 + length - self.partial.len();
                if transfer(&mut input, &mut self.partial, missing) < missing {
                    break;
                }
                let payload = fix_connect(&self.partial[HEAD..]).ok_or("a malformed connect event")?;
                output.extend((payload.len() as u32 + 1).to_be_bytes());
                output.push(command);
                output.extend(payload);
            } else {
                output.extend_from_slice(&self.partial);
                self.passing = length - 1;
            }
            self.partial.clear();
            self.count += 1;
            self.quit = command == b'Q';
        }
        Ok(())
    }
}

/// Moves up to `most` bytes, and returns how many.
fn transfer(from: &mut &[u8], to: &mut Vec<u8>, most: usize) -> usize {
    let (moved, rest) = from.split_at(most.min(from.len()));
    to.extend_from_slice(moved);
    *from = rest;
    moved.len()
}

/// The payload is a host name, a family, a port and an address. An address that makes no sense turns
/// into the family "unknown", which leaves the client unchecked but served.
fn fix_connect(payload: &[u8]) -> Option<Vec<u8>> {
    let (host, rest) = payload.split_at(payload.iter().position(|&byte| byte == 0)? + 1);
    let known = match rest {
        [b'4' | b'6', high, low, address @ ..] => str::from_utf8(address)
            .ok()
            .and_then(|text| parse_literal(text.trim_matches('\0')))
            .map(|address| (address, [*high, *low])),
        _ => None,
    };
    let Some((address, port)) = known else { return Some([host, b"U"].concat()) };
    let family = if address.is_ipv4() { b"4" } else { b"6" };
    Some([host, family, &port, address.to_string().as_bytes(), b"\0"].concat())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn frame(command: u8, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32 + 1).to_be_bytes()[..], &[command], payload].concat()
    }

    fn dialogue(connect: &[u8]) -> Vec<u8> {
        [frame(b'O', &[0; 12]), frame(b'C', connect), frame(b'H', b"IPv6:x\0"), frame(b'Q', b"")].concat()
    }

    fn feed(input: &[u8], step: usize) -> Result<Vec<u8>, &'static str> {
        let mut frames = Frames::default();
        let mut output = Vec::new();
        input.chunks(step).try_for_each(|chunk| frames.feed(chunk, &mut output)).map(|()| output)
    }

    #[test]
    fn the_connect_frame_is_fixed_however_it_is_split() {
        for (sent, fixed) in [
            (&b"h\x006ppIPv6:0:0:0:0:0:0:0:1\0"[..], &b"h\x006pp::1\0"[..]),
            (b"h\x006ppfe80::1%eth0\0", b"h\x006ppfe80::1\0"),
            (b"h\x006pp192.0.2.1\0", b"h\x004pp192.0.2.1\0"),
            (b"h\x004ppunknown\0", b"h\0U"),
        ] {
            for step in 1..70 {
                assert_eq!(feed(&dialogue(sent), step), Ok(dialogue(fixed)));
            }
        }
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn damaged_input_gives_one_result_however_it_is_split(
            damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..4),
            step in 1..20usize,
        ) {
            let mut input = dialogue(b"h\x006ppIPv6:2001:db8::1\0");
            for (index, byte) in damage {
                *index.get_mut(&mut input) = byte;
            }
            prop_assert_eq!(feed(&input, step), feed(&input, input.len()));
        }
    }
}
