//! CSO versions 1 and 2, and ZSO: an index, and blocks that are packed with deflate or LZ4.

use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;

use flate2::{Decompress, FlushDecompress};

use super::chunks::{self, Chunk, DecodeChunk, damaged};
use crate::disc::binary::{le_u32, le_u64};
use crate::disc::{ByteSource, Wait};
use crate::image::adapters::Piece;
use crate::image::error::{Cause, refuse};
use crate::image::file::FileSource;

const CSO_SIGNATURE: &[u8] = b"CISO";
const ZSO_SIGNATURE: &[u8] = b"ZISO";
const UNPACKED_LEN: usize = 8;
const BLOCK_LEN: usize = 16;
const VERSION: usize = 20;
const INDEX_SHIFT: usize = 21;
/// The header's own length field is often wrong, and the index always follows here.
const HEADER_LEN: usize = 24;

const ENTRY_LEN: usize = size_of::<u32>();
/// It marks a stored block or, in CSO version 2, an LZ4 block.
const ENTRY_FLAG: u32 = 1 << 31;

const BLOCK_LENS: RangeInclusive<u32> = 512..=1 << 20;
const MAX_INDEX_SHIFT: u8 = 20;

#[derive(Clone, Copy)]
enum Variant {
    Cso1,
    Cso2,
    Zso,
}

pub(super) fn recognise(file: &FileSource) -> io::Result<bool> {
    let head = file.peek(0, HEADER_LEN)?;
    Ok(head.starts_with(ZSO_SIGNATURE) || head.starts_with(CSO_SIGNATURE) && !is_wii_ciso(&head))
}

/// A format for Wii discs has the same signature. A map of zeros and ones follows its block size.
fn is_wii_ciso(head: &[u8]) -> bool {
    head.get(UNPACKED_LEN..).is_some_and(|map| map.starts_with(&[1]) && map.iter().all(|&b| b <= 1))
}

/// Index entries are read as they are needed, so opening takes the same time for any size.
pub(super) fn open(file: &Arc<FileSource>) -> Result<Piece, Cause> {
    file.require_len(HEADER_LEN as u64)?;
    let header = file.peek(0, HEADER_LEN)?;
    let (len, block_len) = (le_u64(&header, UNPACKED_LEN), le_u32(&header, BLOCK_LEN));
    let shift = header[INDEX_SHIFT];
    let variant = match (header.starts_with(ZSO_SIGNATURE), header[VERSION]) {
        (true, 0 | 1) => Variant::Zso,
        (false, 0 | 1) => Variant::Cso1,
        (false, 2) => Variant::Cso2,
        (_, version) => refuse!(
            "it is a CSO or ZSO of the unknown version {version}; convert it to ISO with the \
             program that made it"
        ),
    };
    if !BLOCK_LENS.contains(&block_len) || shift > MAX_INDEX_SHIFT {
        refuse!(
            "it is a CSO or ZSO with blocks of {block_len} bytes and an index shift of {shift}, \
             and the limits are {BLOCK_LENS:?} and {MAX_INDEX_SHIFT}; convert it to ISO with the \
             program that made it"
        );
    }
    let (file, block_len) = (Arc::clone(file), u64::from(block_len));
    let cso = Cso { file, variant, len, block_len, shift, inflater: Decompress::new(false) };
    let last_entry = entry_offset(len.div_ceil(block_len));
    cso.file.require_len(last_entry + ENTRY_LEN as u64)?;
    let end = cso.position(le_u32(&cso.file.peek(last_entry, ENTRY_LEN)?, 0));
    // Some writers leave out the padding after the last block.
    cso.file.require_len(end.saturating_sub((1 << shift) - 1))?;
    Ok(chunks::decoded(cso, len))
}

fn entry_offset(block: u64) -> u64 {
    HEADER_LEN as u64 + block * ENTRY_LEN as u64
}

struct Cso {
    file: Arc<FileSource>,
    variant: Variant,
    len: u64,
    block_len: u64,
    shift: u8,
    inflater: Decompress,
}

impl Cso {
    fn position(&self, entry: u32) -> u64 {
        u64::from(entry & !ENTRY_FLAG) << self.shift
    }

    /// A block's bytes with their padding, and whether its entry has the flag.
    fn read_block(&self, block: u64) -> io::Result<(Vec<u8>, bool)> {
        let mut entries = [0; 2 * ENTRY_LEN];
        (&*self.file as &dyn ByteSource).read_exact(
            entry_offset(block),
            &mut entries,
            Wait::Yes,
        )?;
        let [entry, next] = [0, ENTRY_LEN].map(|at| le_u32(&entries, at));
        let (start, end) = (self.position(entry), self.position(next));
        let len = end.checked_sub(start).ok_or_else(|| damaged("its index runs backwards"))?;
        // No codec doubles a block, so the rest can only be padding.
        let bytes = self.file.peek(start, len.min(2 * self.block_len) as usize)?;
        Ok((bytes, entry & ENTRY_FLAG != 0))
    }

    fn inflate(&mut self, packed: &[u8]) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.block_len as usize];
        self.inflater.reset(false);
        self.inflater.decompress(packed, &mut bytes, FlushDecompress::Finish).map_err(damaged)?;
        bytes.truncate(self.inflater.total_out() as usize);
        Ok(bytes)
    }
}

impl DecodeChunk for Cso {
    fn decode(&mut self, offset: u64) -> io::Result<Chunk> {
        let block = offset / self.block_len;
        let start = block * self.block_len;
        let len = self.block_len.min(self.len - start) as usize;
        let (packed, has_flag) = self.read_block(block)?;
        let mut bytes = match (self.variant, has_flag) {
            (Variant::Cso1 | Variant::Zso, true) => packed,
            (Variant::Cso2, _) if packed.len() as u64 >= self.block_len => packed,
            (Variant::Cso1 | Variant::Cso2, false) => self.inflate(&packed)?,
            (Variant::Cso2, true) | (Variant::Zso, false) => {
                let packed = without_lz4_padding(&packed, len).unwrap_or(&packed);
                lz4_flex::decompress(packed, self.block_len as usize).map_err(damaged)?
            }
        };
        if bytes.len() < len {
            return Err(damaged(format_args!("block {block} is too short")));
        }
        bytes.truncate(len);
        Ok(Chunk { start, bytes })
    }
}

/// An LZ4 block has no end mark, and the decoder would take padding for another sequence. This
/// cuts the block after the literals that complete `unpacked_len` bytes.
fn without_lz4_padding(block: &[u8], unpacked_len: usize) -> Option<&[u8]> {
    const NIBBLE: u8 = 0x0f;
    const MATCH_OFFSET_LEN: usize = 2;
    const MIN_MATCH_LEN: usize = 4;

    let length = |nibble: u8, rest: &mut &[u8]| {
        let (mut len, mut goes_on) = (usize::from(nibble), nibble == NIBBLE);
        while goes_on {
            let byte = *rest.split_off_first()?;
            (len, goes_on) = (len + usize::from(byte), byte == u8::MAX);
        }
        Some(len)
    };
    let (mut rest, mut done) = (block, 0);
    loop {
        let token = *rest.split_off_first()?;
        let literals = length(token >> NIBBLE.count_ones(), &mut rest)?;
        (rest, done) = (rest.get(literals..)?, done + literals);
        if done >= unpacked_len {
            return Some(&block[..block.len() - rest.len()]);
        }
        rest = rest.get(MATCH_OFFSET_LEN..)?;
        done += MIN_MATCH_LEN + length(token & NIBBLE, &mut rest)?;
    }
}
