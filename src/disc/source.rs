//! Where sector data comes from, and where it goes.

use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// Whether a read may wait for storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// Deliver only what is at hand. After any error, the caller tries again with `Yes`.
    No,
    Yes,
}

/// The destination of a read. It takes a file, so that guest memory is filled with one copy.
///
/// Callers stay within `len`.
pub(crate) trait Buffer {
    fn len(&self) -> usize;

    fn write(&mut self, at: usize, bytes: &[u8]);

    /// Reads up to `len` bytes at `offset` of `file` to `at`, and says how many there were.
    fn read_file(
        &mut self,
        at: usize,
        len: usize,
        file: &File,
        offset: u64,
        wait: Wait,
    ) -> io::Result<usize>;
}

impl Buffer for &mut [u8] {
    fn len(&self) -> usize {
        <[u8]>::len(self)
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        self[at..at + bytes.len()].copy_from_slice(bytes);
    }

    fn read_file(
        &mut self,
        at: usize,
        len: usize,
        file: &File,
        offset: u64,
        wait: Wait,
    ) -> io::Result<usize> {
        match wait {
            Wait::No => Err(io::ErrorKind::WouldBlock.into()),
            Wait::Yes => file.read_at(&mut self[at..at + len], offset),
        }
    }
}

/// Stored bytes with random access.
pub(crate) trait ByteSource: Debug + Send + Sync {
    /// Reads up to `len` bytes at `offset` to `at` in `buffer`. Zero means the end of the source.
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize>;
}

impl ByteSource for Vec<u8> {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        _: Wait,
    ) -> io::Result<usize> {
        let rest = usize::try_from(offset).ok().and_then(|start| self.get(start..)).unwrap_or(&[]);
        let len = len.min(rest.len());
        buffer.write(at, &rest[..len]);
        Ok(len)
    }
}
