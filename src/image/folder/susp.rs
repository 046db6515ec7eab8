//! The System Use Sharing Protocol (SUSP 1.12), which puts Rock Ridge into directory records.

use super::fields::{both_u32, offset_within_sector};
use crate::disc::BLOCK_LEN;

const HEADER_LEN: usize = 4;
const ENTRY_VERSION: u8 = 1;
/// An entry's length is one byte, and counts its header (4.1).
pub(super) const MAX_DATA_LEN: usize = u8::MAX as usize - HEADER_LEN;
const CE_LEN: usize = 28;

/// A System Use Entry.
pub(super) struct Entry(Vec<u8>);

impl Entry {
    pub(super) fn new(signature: &[u8; 2], fields: &[&[u8]]) -> Self {
        let data = fields.concat();
        Self([signature, &[(HEADER_LEN + data.len()) as u8, ENTRY_VERSION], &data[..]].concat())
    }

    /// SP, which says that the volume uses the protocol (5.3).
    pub(super) fn indicator() -> Self {
        const CHECK_BYTES: [u8; 2] = [0xbe, 0xef];
        const BYTES_SKIPPED: u8 = 0;

        Self::new(b"SP", &[&CHECK_BYTES, &[BYTES_SKIPPED]])
    }

    /// ER, which names an extension (5.5).
    pub(super) fn extension(identifier: &str, descriptor: &str, source: &str, version: u8) -> Self {
        let texts = [identifier, descriptor, source];
        let lens = texts.map(|text| text.len() as u8);
        Self::new(b"ER", &[&lens, &[version], texts.concat().as_bytes()])
    }
}

/// The continuation areas of one directory.
pub(super) struct Continuation {
    first_sector: u32,
    bytes: Vec<u8>,
}

impl Continuation {
    pub(super) fn at(first_sector: u32) -> Self {
        Self { first_sector, bytes: Vec::new() }
    }

    /// Returns a System Use field of at most `room` bytes. The entries that do not fit in it go to
    /// a chain of continuation areas. Linux refuses an area that crosses the end of a sector.
    pub(super) fn place(&mut self, entries: Vec<Entry>, room: usize) -> Vec<u8> {
        let mut areas = split(entries, room);
        let mut offsets = Vec::new();
        for (index, area) in areas.iter().enumerate().skip(1) {
            let len = area.len() + if index + 1 < areas.len() { CE_LEN } else { 0 };
            let offset = offset_within_sector(self.bytes.len(), len);
            self.bytes.resize(offset + len, 0);
            offsets.push(offset);
        }
        // Each area ends with a pointer to the next, so the last is finished first.
        while let Some(offset) = offsets.pop() {
            let area = areas.pop().unwrap_or_default();
            self.bytes[offset..][..area.len()].copy_from_slice(&area);
            areas[offsets.len()].extend(self.pointer_to(offset, area.len()).0);
        }
        areas.pop().unwrap_or_default()
    }

    /// CE (5.1).
    fn pointer_to(&self, offset: usize, len: usize) -> Entry {
        let sector = self.first_sector + (offset / BLOCK_LEN) as u32;
        let fields = [sector, (offset % BLOCK_LEN) as u32, len as u32].map(both_u32);
        Entry::new(b"CE", &[fields.as_flattened()])
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

/// The first area has `room` bytes and the others a sector. All but the last leave room for a CE.
fn split(entries: Vec<Entry>, mut room: usize) -> Vec<Vec<u8>> {
    let mut rest: usize = entries.iter().map(|entry| entry.0.len()).sum();
    let (mut areas, mut area) = (Vec::new(), Vec::new());
    for Entry(bytes) in entries {
        if area.len() + rest.min(bytes.len() + CE_LEN) > room {
            areas.push(std::mem::take(&mut area));
            room = BLOCK_LEN;
        }
        rest -= bytes.len();
        area.extend(bytes);
    }
    areas.push(area);
    areas
}
