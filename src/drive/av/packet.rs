//! A stream's bytes, which are the same on the bus and on the disc. docs/av.md has the layout.

use crate::drive::time::Time;

/// Serial Bus begins a cycle this often.
pub(crate) const CYCLES_PER_SECOND: u64 = 8000;
pub(super) const QUADLET: usize = 4;
/// What a cycle has room for. This bounds the rate of any stream.
pub(super) const CYCLE_LEN: usize = 8192;
/// The most that an isochronous packet carries at 400 Mbit/s.
const MAX_PAYLOAD: usize = 4096;

pub(super) const MAX_CHANNEL: u8 = 0x3f;
const CHANNEL_BYTE: usize = 2;
const CYCLE_MARK: u8 = 0x8;
const DATA: u8 = 0xa;

/// The number of the cycle that is under way, on the drive's clock.
pub(crate) fn cycle_at(time: Time) -> u64 {
    const MICROSECONDS_IN_CYCLE: u128 = 1_000_000 / CYCLES_PER_SECOND as u128;

    (time.since_power_on().as_micros() / MICROSECONDS_IN_CYCLE).try_into().unwrap_or(u64::MAX)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Mark,
    Data {
        channel: u8,
        sy: u8,
    },
    /// Any other quadlet, which is passed over.
    Filler,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Packet {
    pub(super) kind: Kind,
    pub(super) len: usize,
}

impl Packet {
    /// Parses the packet at the start of `bytes`. `None` if it is incomplete.
    pub(super) fn at_start_of(bytes: &[u8]) -> Option<Self> {
        let &[high, low, tag_and_channel, code_and_sy] = bytes.first_chunk()?;
        let payload = usize::from(u16::from_be_bytes([high, low]));
        let (kind, len) = match code_and_sy >> 4 {
            CYCLE_MARK => (Kind::Mark, QUADLET),
            DATA if payload <= MAX_PAYLOAD => (
                Kind::Data { channel: tag_and_channel & MAX_CHANNEL, sy: code_and_sy & 0x0f },
                QUADLET + payload.next_multiple_of(QUADLET),
            ),
            _ => (Kind::Filler, QUADLET),
        };
        (len <= bytes.len()).then_some(Self { kind, len })
    }
}

/// Whether these bytes look like the start of a played stream: packets, with a valid cycle mark.
#[cfg(feature = "backend")]
pub(crate) fn is_stream_start(mut bytes: &[u8]) -> bool {
    let is_true = |mark: &[u8]| mark[2] & 0x0f == 0 && mark[3] == CYCLE_MARK << 4;
    let mut has_mark = false;
    while let Some(Packet { kind, len }) = Packet::at_start_of(bytes) {
        match kind {
            Kind::Mark if is_true(&bytes[..len]) => has_mark = true,
            Kind::Data { .. } => {}
            Kind::Mark | Kind::Filler => return false,
        }
        bytes = &bytes[len..];
    }
    has_mark
}

/// A cycle mark, in the format of the CYCLE_TIME register: 7 bits of seconds and 13 of cycles.
pub(super) fn mark_of(cycle: u64) -> [u8; QUADLET] {
    let (seconds, count) = ((cycle / CYCLES_PER_SECOND) as u32, (cycle % CYCLES_PER_SECOND) as u32);
    (seconds << 25 | count << 12 | u32::from(CYCLE_MARK) << 4).to_be_bytes()
}

pub(super) fn set_channel(packet: &mut [u8], channel: u8) {
    packet[CHANNEL_BYTE] = packet[CHANNEL_BYTE] & !MAX_CHANNEL | channel;
}
