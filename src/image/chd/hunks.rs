//! The decompressed bytes of a CHD, through a small cache of its hunks.

use std::collections::VecDeque;
use std::sync::Arc;
use std::{fmt, io};

use chd::Chd;
use chd::map::{CompressionTypeLegacy, CompressionTypeV5, MapEntry};
use parking_lot::Mutex;

use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::adapters::Piece;
use crate::image::cursor::FileCursor;
use crate::image::file::FileSource;
use crate::image::guard;

/// The cache's size in bytes. It always has room for two hunks.
const CACHE_LEN: usize = 256 << 10;

pub(super) struct ChdSource(Mutex<Hunks>);

impl ChdSource {
    /// `parent` is the decompressed parent, if the file has one.
    pub(super) fn open(file: &Arc<FileSource>, parent: Option<Piece>) -> io::Result<Self> {
        let chd = guard::catch_panic(|| {
            Chd::open(FileCursor::new(file), None).map_err(io::Error::other)
        })?;
        Ok(Self(Mutex::new(Hunks { chd, parent, compressed: Vec::new(), cache: VecDeque::new() })))
    }
}

struct Hunks {
    chd: Chd<FileCursor>,
    /// The library is not given it, so that its hunks pass the same checks as these.
    parent: Option<Piece>,
    compressed: Vec<u8>,
    /// The cached hunks with their numbers, the newest last.
    cache: VecDeque<(u32, Vec<u8>)>,
}

impl Hunks {
    fn get(&mut self, number: u32) -> io::Result<&Vec<u8>> {
        if let Some(position) = self.cache.iter().rposition(|(cached, _)| *cached == number) {
            return Ok(&self.cache[position].1);
        }
        let mut hunk = self.chd.get_hunksized_buffer();
        let original = self.original_of(number)?;
        if let Some(part) = self.part_of_parent(original) {
            part.source.read_exact(part.offset, &mut hunk[..part.len as usize], Wait::Yes)?;
        } else {
            guard::catch_panic(|| {
                let read = self
                    .chd
                    .hunk(original)
                    .and_then(|mut h| h.read_hunk_in(&mut self.compressed, &mut hunk));
                read.map_err(io::Error::other)
            })?;
        }
        if self.cache.len() >= (CACHE_LEN / hunk.len()).max(2) {
            self.cache.pop_front();
        }
        self.cache.push_back((number, hunk));
        Ok(&self.cache[self.cache.len() - 1].1)
    }

    /// The bytes of the parent that a hunk stands for. Those past the parent's end are zeros.
    fn part_of_parent(&self, number: u32) -> Option<Piece> {
        let (parent, header) = (self.parent.as_ref()?, self.chd.header());
        let hunk_len = u64::from(header.hunk_size());
        let offset = match self.chd.map().get_entry(number as usize)? {
            MapEntry::V5Compressed(entry) => {
                matches!(entry.hunk_type(), Ok(CompressionTypeV5::CompressionParent))
                    .then(|| entry.block_offset().saturating_mul(header.unit_bytes().into()))
            }
            MapEntry::LegacyEntry(entry) => {
                matches!(entry.hunk_type(), Ok(CompressionTypeLegacy::ParentHunk))
                    .then(|| entry.block_offset().saturating_mul(hunk_len))
            }
            MapEntry::V5Uncompressed(entry) => {
                (entry.block_offset() == 0).then(|| u64::from(number) * hunk_len)
            }
        };
        Some(parent.part(offset?, hunk_len))
    }

    /// A hunk may be a copy of another. The library would follow a loop of them for ever.
    fn original_of(&self, number: u32) -> io::Result<u32> {
        let copied_from = |number: u32| match self.chd.map().get_entry(number as usize)? {
            MapEntry::V5Compressed(entry) => {
                matches!(entry.hunk_type(), Ok(CompressionTypeV5::CompressionSelf))
                    .then(|| entry.block_offset() as u32)
            }
            MapEntry::LegacyEntry(entry) => {
                matches!(entry.hunk_type(), Ok(CompressionTypeLegacy::SelfHunk))
                    .then(|| entry.block_offset() as u32)
            }
            MapEntry::V5Uncompressed(_) => None,
        };
        let original = copied_from(number).unwrap_or(number);
        let stored_len = self.chd.map().get_entry(original as usize).map(|entry| match entry {
            MapEntry::V5Compressed(entry) => entry.block_size(),
            MapEntry::V5Uncompressed(entry) => entry.block_size(),
            MapEntry::LegacyEntry(entry) => entry.block_size(),
        });
        let is_valid = copied_from(original).is_none()
            && stored_len <= Some(2 * self.chd.header().hunk_size());
        if is_valid { Ok(original) } else { Err(io::Error::other("the map of hunks is damaged")) }
    }
}

impl fmt::Debug for ChdSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ChdSource")
    }
}

impl ByteSource for ChdSource {
    fn decode_ahead(&self, offset: u64, len: usize) -> bool {
        (self as &dyn ByteSource).decode_ahead_by_reading(offset, len)
    }

    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        if wait == Wait::No {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let mut hunks = self.0.lock();
        let hunk_len = u64::from(hunks.chd.header().hunk_size());
        hunks.get((offset / hunk_len) as u32)?.read(offset % hunk_len, len, buffer, at, wait)
    }
}
