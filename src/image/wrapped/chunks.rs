//! The bytes of a file that is decoded one chunk at a time, through a small cache.

use std::collections::VecDeque;
use std::{fmt, io};

use parking_lot::Mutex;

use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::adapters::Piece;
use crate::image::decoded::{self, Decode};
use crate::image::guard;

/// The cache's size in bytes. It always has room for two chunks.
const CACHE_LEN: usize = 256 << 10;

pub(super) struct Chunk {
    /// The offset of its first byte in the decoded file.
    pub(super) start: u64,
    pub(super) bytes: Vec<u8>,
}

impl Chunk {
    fn holds(&self, offset: u64) -> bool {
        (self.start..self.start + self.bytes.len() as u64).contains(&offset)
    }
}

pub(super) trait DecodeChunk: Send + 'static {
    /// Decodes the chunk that holds `offset`. No call may rely on what an earlier one left behind,
    /// as that one may have panicked.
    fn decode(&mut self, offset: u64) -> io::Result<Chunk>;
}

/// The `len` bytes that `decoder` yields.
pub(super) fn decoded(decoder: impl DecodeChunk, len: u64) -> Piece {
    let cache = Cache { decoder: Box::new(decoder), chunks: VecDeque::new(), len: 0 };
    decoded::piece(Mutex::new(cache), len)
}

/// The error for a chunk that cannot be decoded.
pub(super) fn damaged(what: impl fmt::Display) -> io::Error {
    io::Error::other(format!("it is damaged: {what}; download or create the image again"))
}

struct Cache {
    decoder: Box<dyn DecodeChunk>,
    /// The newest is last.
    chunks: VecDeque<Chunk>,
    /// The bytes in all of them.
    len: usize,
}

impl Cache {
    fn get(&mut self, offset: u64) -> io::Result<&Chunk> {
        if let Some(position) = self.chunks.iter().rposition(|chunk| chunk.holds(offset)) {
            return Ok(&self.chunks[position]);
        }
        while self.len >= CACHE_LEN && self.chunks.len() > 1 {
            self.len -= self.chunks.pop_front().map_or(0, |oldest| oldest.bytes.len());
        }
        let chunk = guard::catch_panic(|| self.decoder.decode(offset))?;
        self.len += chunk.bytes.len();
        self.chunks.push_back(chunk);
        Ok(&self.chunks[self.chunks.len() - 1])
    }
}

impl Decode for Mutex<Cache> {
    fn decode(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
    ) -> io::Result<usize> {
        let mut cache = self.lock();
        let chunk = cache.get(offset)?;
        chunk.bytes.read(offset - chunk.start, len, buffer, at, Wait::Yes)
    }
}
