//! Streams and play lists, in the layouts of docs/av.md.

use std::ops::Range;

pub const CONFIGURE: u8 = 0x0c;
pub const PLAY: u8 = 0x0d;
pub const RECORD: u8 = 0x0e;
pub const STOP: u8 = 0x20;
pub const PAUSE: u8 = 0x21;
pub const RESUME: u8 = 0x22;

pub type Event = [u8; 8];
pub const NO_EVENT: Event = [0; 8];
pub const NOW: Event = [0, 0, 0, 0, 0x10, 0, 0, 0];
pub const FIRST_DATA: Event = [0, 0, 0, 0, 0x40, 0, 0, 0];

pub fn at_cycle(cycle: u32) -> Event {
    (u64::from(cycle / 8000) << 32 | 2 << 28 | u64::from(cycle % 8000)).to_be_bytes()
}

pub fn on_sy(sy: u8) -> Event {
    [0, 0, 0, 0, 0x30 | sy, 0, 0, 0]
}

pub fn mark(cycle: u32) -> Vec<u8> {
    ((cycle / 8000) << 25 | (cycle % 8000) << 12 | 0x80).to_be_bytes().into()
}

pub fn packet(channel: u8, sy: u8, payload: &[u8]) -> Vec<u8> {
    let header = [&(payload.len() as u16).to_be_bytes()[..], &[0x40 | channel, 0xa0 | sy]].concat();
    [&header, payload, &[0; 3][..payload.len().wrapping_neg() % 4]].concat()
}

/// The bytes of each cycle of [`stream`].
pub const CYCLE_LEN: u32 = 64;

/// One packet on channel 5 in each cycle.
pub fn stream(cycles: Range<u32>) -> Vec<u8> {
    let payload = |cycle: u32| cycle.wrapping_mul(0x9e37_79b9).to_le_bytes().repeat(14);
    cycles.flat_map(|cycle| [mark(cycle), packet(5, 0, &payload(cycle))].concat()).collect()
}

pub fn segment(lba: u64, len: u32) -> Vec<u8> {
    [&[0; 4][..], &len.to_be_bytes(), &lba.to_be_bytes()].concat()
}

/// STOP, PAUSE or RESUME as an element of a list.
pub fn embedded(opcode: u8, event: Event) -> Vec<u8> {
    [[(opcode - STOP + 2) << 4, 0, 0, 0, 0, 0, 0, 0], event].concat()
}

/// Each pair is a plug and an internal channel.
pub fn configuration(start: Event, stop: Event, map: &[[u8; 2]]) -> Vec<u8> {
    let len = if map.len() == 1 { 0 } else { 2 * map.len() as u8 };
    let mut bytes = [&start[..], &stop, &[0, len], map.as_flattened()].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

pub fn embedded_configuration(configuration: &[u8]) -> Vec<u8> {
    [&[0x10, 0, 0, configuration.len() as u8][..], &[0; 12], configuration].concat()
}

pub fn with_list(opcode: u8, list: &[u8]) -> Vec<u8> {
    [&[opcode][..], &(list.len() as u32).to_be_bytes(), &[0]].concat()
}

pub fn with_event(opcode: u8, event: Event) -> Vec<u8> {
    [&[opcode][..], &event, &[0]].concat()
}
