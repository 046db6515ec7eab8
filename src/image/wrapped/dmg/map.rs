//! The block tables in a DMG's property list, which say where each run of sectors is stored.

use std::ops::Range;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::codec::Codec;
use crate::disc::binary::be;
use crate::image::error::{Cause, refuse};

pub(super) const SECTOR_LEN: u64 = 512;
pub(super) const CONVERT: &str =
    "convert it with `dmg2img`, or with `hdiutil convert -format UDTO` on a Mac";

const TABLE_SIGNATURE: &[u8] = b"mish";
const TABLE_FIRST_SECTOR: Range<usize> = 8..16;
const TABLE_DATA_OFFSET: Range<usize> = 24..32;
const TABLE_ENTRY_COUNT: Range<usize> = 200..204;
const TABLE_HEADER_LEN: usize = 204;

const ENTRY_TYPE: Range<usize> = 0..4;
const ENTRY_FIRST_SECTOR: Range<usize> = 8..16;
const ENTRY_SECTOR_COUNT: Range<usize> = 16..24;
const ENTRY_DATA_OFFSET: Range<usize> = 24..32;
const ENTRY_DATA_LEN: Range<usize> = 32..40;
const ENTRY_LEN: usize = 40;

const COMMENT: u64 = 0x7fff_fffe;
const TERMINATOR: u64 = 0xffff_ffff;
const STORAGE_TYPES: &[(u64, Storage)] = &[
    (0, Storage::Zeros),
    (1, Storage::Raw),
    (2, Storage::Zeros),
    (0x8000_0004, Storage::Packed(Codec::Adc)),
    (0x8000_0005, Storage::Packed(Codec::Zlib)),
    (0x8000_0006, Storage::Packed(Codec::Bzip2)),
    (0x8000_0007, Storage::Packed(Codec::Lzfse)),
    (0x8000_0008, Storage::Packed(Codec::Xz)),
];

/// It holds for a chunk both packed and unpacked. Apple's tools write chunks of 1 MiB.
const MAX_CHUNK_LEN: u64 = 64 << 20;

#[derive(Clone, Copy)]
pub(super) enum Storage {
    Zeros,
    Raw,
    Packed(Codec),
}

/// A range of bytes in the DMG, and the range of the decoded file that it holds.
pub(super) struct Extent {
    pub(super) storage: Storage,
    pub(super) stored: Range<u64>,
    pub(super) decoded: Range<u64>,
}

/// The extents in order. They begin at zero, and leave no gap.
pub(super) fn read(plist: &[u8], data_fork: u64) -> Result<Vec<Extent>, Cause> {
    let plist = String::from_utf8_lossy(plist);
    let array = between(&plist, "<key>blkx</key>", "</array>").next();
    let array = array.ok_or(Cause::damaged("its DMG property list has no block table"))?;
    let mut extents = Vec::new();
    for text in between(array, "<data>", "</data>") {
        let table = BASE64_STANDARD.decode(text.split_ascii_whitespace().collect::<String>());
        read_table(&table.map_err(|_| invalid_table())?, data_fork, &mut extents)?;
    }
    extents.sort_unstable_by_key(|extent| extent.decoded.start);
    let follow = |end, extent: &Extent| (extent.decoded.start == end).then_some(extent.decoded.end);
    match extents.iter().try_fold(0, follow) {
        Some(_) => Ok(extents),
        None => Err(Cause::damaged("its DMG block tables overlap or leave a gap")),
    }
}

fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).filter_map(move |rest| Some(rest.split_once(end)?.0))
}

fn invalid_table() -> Cause {
    Cause::damaged("a DMG block table makes no sense")
}

fn read_table(table: &[u8], data_fork: u64, extents: &mut Vec<Extent>) -> Result<(), Cause> {
    let parts = table.split_at_checked(TABLE_HEADER_LEN);
    let (header, entries) =
        parts.filter(|_| table.starts_with(TABLE_SIGNATURE)).ok_or_else(invalid_table)?;
    for entry in entries.chunks_exact(ENTRY_LEN).take(be(&header[TABLE_ENTRY_COUNT]) as usize) {
        let code = be(&entry[ENTRY_TYPE]);
        if code == COMMENT || code == TERMINATOR || be(&entry[ENTRY_SECTOR_COUNT]) == 0 {
            continue;
        }
        let Some(&(_, storage)) = STORAGE_TYPES.iter().find(|(known, _)| *known == code) else {
            refuse!("it is a DMG with chunks of the unknown type {code:#x}; {CONVERT}");
        };
        let extent = extent(header, entry, storage, data_fork).ok_or_else(invalid_table)?;
        let lens = [&extent.stored, &extent.decoded].map(|range| range.end - range.start);
        match (storage, lens) {
            (Storage::Raw, [stored, decoded]) if stored < decoded => return Err(invalid_table()),
            (Storage::Packed(_), [stored, decoded]) if stored.max(decoded) > MAX_CHUNK_LEN => {
                refuse!("it is a DMG with a chunk of over {} MiB; {CONVERT}", MAX_CHUNK_LEN >> 20)
            }
            _ => extents.push(extent),
        }
    }
    Ok(())
}

/// `None` if a number overflows.
fn extent(header: &[u8], entry: &[u8], storage: Storage, data_fork: u64) -> Option<Extent> {
    let first = be(&header[TABLE_FIRST_SECTOR]).checked_add(be(&entry[ENTRY_FIRST_SECTOR]))?;
    let end = first.checked_add(be(&entry[ENTRY_SECTOR_COUNT]))?;
    let decoded = first.checked_mul(SECTOR_LEN)?..end.checked_mul(SECTOR_LEN)?;
    if matches!(storage, Storage::Zeros) {
        return Some(Extent { storage, stored: 0..0, decoded });
    }
    let base = data_fork.checked_add(be(&header[TABLE_DATA_OFFSET]))?;
    let offset = base.checked_add(be(&entry[ENTRY_DATA_OFFSET]))?;
    Some(Extent {
        storage,
        stored: offset..offset.checked_add(be(&entry[ENTRY_DATA_LEN]))?,
        decoded,
    })
}
