//! The header of a recorded disc's file, and the two copies of its metadata.

use std::io;

use crate::disc::binary::{le_u32, le_u64};
use crate::disc::recording::DiscMetadata;
use crate::image::error::{Cause, refuse};

const MAGIC: &[u8; 16] = b"vhost-cdrom disc";
const VERSION: u32 = 1;
pub(super) const HEADER_LEN: usize = MAGIC.len() + 4;

/// This byte is 1 from a write until the flush that covers it. It is never synced itself: it is for
/// a guest that outlives its backend.
pub(super) const UNSYNCED_MARK_AT: u64 = HEADER_LEN as u64;

/// The offsets of the two copies. The first is written first, so it is used if its checksum is
/// valid.
pub(super) const OFFSETS: [u64; 2] = [1 << 12, 1 << 20];
pub(super) const DATA_OFFSET: u64 = 2 << 20;
const MAX_LEN: usize = (OFFSETS[1] - OFFSETS[0]) as usize;

// A record: its checksum, the length of its JSON, the file's minimum length, and the JSON.
const JSON_LEN_AT: usize = 4;
const FILE_LEN_AT: usize = 8;
pub(super) const PREFIX_LEN: usize = 16;

pub(super) fn header() -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes()].concat()
}

pub(super) fn has_magic(header: &[u8]) -> bool {
    header.starts_with(MAGIC)
}

pub(super) fn check_version(header: &[u8]) -> Result<(), Cause> {
    match header.get(..HEADER_LEN).map(|header| le_u32(header, MAGIC.len())) {
        Some(VERSION) => Ok(()),
        None | Some(0) => {
            refuse!("it is a recorded disc whose header is damaged; restore it from a copy")
        }
        Some(newer) => refuse!(
            "it is a recorded disc of format version {newer}, and this program reads version \
             {VERSION}; upgrade it"
        ),
    }
}

pub(super) fn encode(metadata: &DiscMetadata, file_len: u64) -> io::Result<Vec<u8>> {
    let json = serde_json::to_vec(metadata)?;
    if PREFIX_LEN + json.len() > MAX_LEN {
        return Err(io::Error::other("the disc's metadata has outgrown its place"));
    }
    let covered = [&(json.len() as u32).to_le_bytes()[..], &file_len.to_le_bytes(), &json].concat();
    Ok([&crc32fast::hash(&covered).to_le_bytes()[..], &covered].concat())
}

/// The length of the record that begins with `prefix`.
pub(super) fn len(prefix: &[u8]) -> usize {
    (PREFIX_LEN + le_u32(prefix, JSON_LEN_AT) as usize).min(MAX_LEN)
}

pub(super) fn has_valid_checksum(record: &[u8]) -> bool {
    crc32fast::hash(&record[JSON_LEN_AT..]) == le_u32(record, 0)
}

/// Decodes a record with a valid checksum into the metadata and the file's minimum length.
pub(super) fn decode(record: &[u8]) -> Option<(DiscMetadata, u64)> {
    let metadata =
        serde_json::from_slice(&record[PREFIX_LEN..]).ok().filter(DiscMetadata::is_valid)?;
    Some((metadata, le_u64(record, FILE_LEN_AT)))
}
