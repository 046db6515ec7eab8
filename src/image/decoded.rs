//! A source whose bytes have to be decoded, which is never done for a read that must not wait.

use std::sync::Arc;
use std::{fmt, io};

use super::adapters::Piece;
use crate::disc::{Buffer, ByteSource, Wait};

/// A decoder that keeps what it has last decoded.
pub(super) trait Decode: Send + Sync + 'static {
    /// Writes from 1 to `len` bytes at `at`. The range from `offset` lies within the source.
    fn decode(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
    ) -> io::Result<usize>;
}

/// The `len` bytes that `decoder` yields.
pub(super) fn piece(decoder: impl Decode, len: u64) -> Piece {
    Piece::new(Arc::new(Decoded { decoder, len }), 0, len)
}

struct Decoded<D> {
    decoder: D,
    len: u64,
}

impl<D> Decoded<D> {
    fn len_within(&self, offset: u64, len: usize) -> usize {
        self.len.saturating_sub(offset).min(len as u64) as usize
    }
}

impl<D> fmt::Debug for Decoded<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Decoded")
    }
}

impl<D: Decode> ByteSource for Decoded<D> {
    fn decode_ahead(&self, offset: u64, len: usize) -> bool {
        (self as &dyn ByteSource).decode_ahead_by_reading(offset, self.len_within(offset, len))
    }

    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        match (wait, self.len_within(offset, len)) {
            (Wait::No, _) => Err(io::ErrorKind::WouldBlock.into()),
            (_, 0) => Ok(0),
            (_, len) => self.decoder.decode(offset, len, buffer, at),
        }
    }
}
