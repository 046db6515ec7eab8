//! Sources of bytes that are made of other sources.

use std::io;
use std::sync::Arc;

use crate::disc::sector::RAW_LEN;
use crate::disc::{Buffer, ByteSource, Wait};

/// A range of a source.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub(super) source: Arc<dyn ByteSource>,
    pub(super) offset: u64,
    pub(super) len: u64,
}

impl Piece {
    pub(super) fn new(source: Arc<dyn ByteSource>, offset: u64, len: u64) -> Self {
        Self { source, offset, len }
    }

    pub(super) fn zeros(len: u64) -> Self {
        Self::new(Arc::new(Zeros), 0, len)
    }

    /// Up to `len` bytes from `start` on.
    pub(super) fn part(&self, start: u64, len: u64) -> Self {
        let start = start.min(self.len);
        Self::new(Arc::clone(&self.source), self.offset + start, len.min(self.len - start))
    }

    /// Applies `transform` to the first 2352 bytes of every `stride` bytes.
    pub(super) fn transformed(self, stride: usize, transform: fn(&mut [u8])) -> Self {
        let len = self.len;
        Self::new(Arc::new(Transformed { piece: self, stride, transform }), 0, len)
    }

    pub(super) fn joining(pieces: Vec<Self>) -> Self {
        if let [only] = &pieces[..] {
            return only.clone();
        }
        let mut len = 0;
        let mut place = |piece: Self| {
            len += piece.len;
            (len - piece.len, piece)
        };
        let joined = Joined(pieces.into_iter().map(&mut place).collect());
        Self::new(Arc::new(joined), 0, len)
    }
}

/// Converts between big-endian and little-endian audio.
pub(super) fn swap_samples(bytes: &mut [u8]) {
    bytes.chunks_exact_mut(2).for_each(|sample| sample.swap(0, 1));
}

#[derive(Debug)]
struct Zeros;

impl ByteSource for Zeros {
    fn read(
        &self,
        _: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        _: Wait,
    ) -> io::Result<usize> {
        buffer.zero(at, len);
        Ok(len)
    }
}

#[derive(Debug)]
struct Transformed {
    piece: Piece,
    stride: usize,
    transform: fn(&mut [u8]),
}

impl ByteSource for Transformed {
    fn decode_ahead(&self, offset: u64, len: usize) -> bool {
        self.piece.source.decode_ahead(self.piece.offset.saturating_add(offset), len)
    }

    /// Reads from at most one sector.
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let skipped = (offset % self.stride as u64) as usize;
        let sector = self.piece.part(offset - skipped as u64, self.stride as u64);
        let mut bytes = vec![0; sector.len as usize];
        sector.source.read_exact(sector.offset, &mut bytes, wait)?;
        let main_len = bytes.len().min(RAW_LEN);
        (self.transform)(&mut bytes[..main_len]);
        bytes.read(skipped as u64, len, buffer, at, wait)
    }
}

/// Pieces, each with the offset at which it begins.
#[derive(Debug)]
struct Joined(Vec<(u64, Piece)>);

impl Joined {
    /// As much of a range as lies in one piece.
    fn part(&self, offset: u64, len: usize) -> Option<Piece> {
        let index = self.0.partition_point(|(start, piece)| start + piece.len <= offset);
        self.0.get(index).map(|(start, piece)| piece.part(offset - start, len as u64))
    }
}

impl ByteSource for Joined {
    fn decode_ahead(&self, offset: u64, len: usize) -> bool {
        self.part(offset, len)
            .is_some_and(|part| part.source.decode_ahead(part.offset, part.len as usize))
    }

    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let Some(part) = self.part(offset, len) else { return Ok(0) };
        part.source.read(part.offset, part.len as usize, buffer, at, wait)
    }
}
