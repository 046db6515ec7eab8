//! Apple's UDIF, known as DMG: chunks of data, a property list that maps them, and a trailer.

mod codec;
mod map;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::chunks::{self, Chunk, DecodeChunk};
use crate::disc::binary::be;
use crate::image::adapters::Piece;
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;
use map::{CONVERT, Extent, SECTOR_LEN, Storage};

const TRAILER_LEN: usize = 512;
/// The signature, the version and the trailer's length.
const TRAILER_START: &[u8] = b"koly\0\0\0\x04\0\0\x02\0";
const DATA_FORK_OFFSET: Range<usize> = 24..32;
const SEGMENT_COUNT: Range<usize> = 60..64;
const PLIST_OFFSET: Range<usize> = 216..224;
const PLIST_LEN: Range<usize> = 224..232;
const SECTOR_COUNT: Range<usize> = 492..500;

const MAX_PLIST_LEN: u64 = 32 << 20;
/// An extent that is not packed may have any length, and is read in steps of this size.
const STEP_LEN: u64 = 64 << 10;

fn trailer(file: &FileSource) -> io::Result<Vec<u8>> {
    file.peek(file.len().saturating_sub(TRAILER_LEN as u64), TRAILER_LEN)
}

pub(super) fn recognise(file: &FileSource) -> io::Result<bool> {
    Ok(file.len() >= TRAILER_LEN as u64 && trailer(file)?.starts_with(TRAILER_START))
}

/// Refuses a file with no volume that is the start of a DMG. Without its trailer, nothing says where
/// its chunks belong.
pub(super) fn refuse_if_cut_short(file: &FileSource) -> Result<(), Cause> {
    /// The property list of a CD's worth of chunks is shorter than this.
    const TAIL_LEN: usize = 64 << 10;
    const TABLES_KEY: &[u8] = b"<key>blkx</key>";

    let tail = file.peek(file.len().saturating_sub(TAIL_LEN as u64), TAIL_LEN)?;
    let is_raw_image = file.len().is_multiple_of(SECTOR_LEN);
    let has_tables = || tail.windows(TABLES_KEY.len()).any(|bytes| bytes == TABLES_KEY);
    if codec::is_start_of_chunk(&file.peek(0, codec::HEAD_LEN)?)
        || (!is_raw_image && (file.has_extension(&["dmg"]) || has_tables()))
    {
        refuse!("it looks like a DMG that has lost its end; download or copy it again");
    }
    Ok(())
}

pub(super) fn open(file: &Arc<FileSource>) -> Result<Piece, Cause> {
    let trailer = trailer(file)?;
    let field = |range: Range<usize>| be(&trailer[range]);
    if field(SEGMENT_COUNT) > 1 {
        refuse!("it is one segment of a DMG; join them with `hdiutil convert` on a Mac");
    }
    let (offset, len) = (field(PLIST_OFFSET), field(PLIST_LEN));
    if len == 0 {
        refuse!("it is an old kind of DMG, with no property list; {CONVERT}");
    }
    if len > MAX_PLIST_LEN {
        refuse!("it is a DMG with a property list of over {} MiB; {CONVERT}", MAX_PLIST_LEN >> 20);
    }
    file.require_len(offset.saturating_add(len))?;
    let extents = map::read(&file.peek(offset, len as usize)?, field(DATA_FORK_OFFSET))?;
    let stored_end = |extent: &Extent| extent.stored.end;
    file.require_len(extents.iter().map(stored_end).max().unwrap_or(0))?;
    let len = extents.last().map_or(0, |last| last.decoded.end);
    if len == 0 || len / SECTOR_LEN < field(SECTOR_COUNT) {
        return Err(Cause::damaged("its DMG block tables do not reach its last sector"));
    }
    Ok(chunks::decoded(Dmg { file: Arc::clone(file), extents }, len))
}

struct Dmg {
    file: Arc<FileSource>,
    /// They are in order, and leave no gap.
    extents: Vec<Extent>,
}

impl DecodeChunk for Dmg {
    fn decode(&mut self, offset: u64) -> io::Result<Chunk> {
        let index = self.extents.partition_point(|extent| extent.decoded.end <= offset);
        let Extent { storage, stored, decoded } = &self.extents[index];
        let step = STEP_LEN.min(decoded.end - offset) as usize;
        Ok(match storage {
            Storage::Zeros => Chunk { start: offset, bytes: vec![0; step] },
            Storage::Raw => {
                let bytes = self.file.peek(stored.start + (offset - decoded.start), step)?;
                Chunk { start: offset, bytes }
            }
            Storage::Packed(codec) => {
                let packed = self.file.peek(stored.start, (stored.end - stored.start) as usize)?;
                let bytes = codec.unpack(&packed, (decoded.end - decoded.start) as usize)?;
                Chunk { start: decoded.start, bytes }
            }
        })
    }
}
