//! Where sector data comes from, and where it goes.

use std::fmt::Debug;
use std::fs::File;
use std::io::{self, IoSliceMut};
use std::os::unix::fs::FileExt;

use rustix::io::{ReadWriteFlags, preadv2};

/// Whether a read may wait for storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Deliver only what is at hand. After any error, the caller tries again with `Yes`.
    No,
    /// Block until the data is there.
    Yes,
}

/// The destination of a read, such as a guest's scattered memory. Callers stay within `len`.
#[expect(clippy::len_without_is_empty, reason = "no caller asks, and implementors stay small")]
pub trait Buffer {
    /// How many bytes it has room for.
    fn len(&self) -> usize;

    /// Copies `bytes` to the offset `at`.
    fn write(&mut self, at: usize, bytes: &[u8]);

    /// Writes `len` zeros to the offset `at`.
    fn zero(&mut self, at: usize, len: usize) {
        const ZEROS: [u8; 512] = [0; 512];
        for start in (0..len).step_by(ZEROS.len()) {
            self.write(at + start, &ZEROS[..ZEROS.len().min(len - start)]);
        }
    }

    /// Reads up to `len` bytes at `offset` of `file` to `at`, and returns how many there were.
    ///
    /// This goes through a bounce buffer. Override it to read straight into guest memory.
    fn read_file(
        &mut self,
        at: usize,
        len: usize,
        file: &File,
        offset: u64,
        wait: Wait,
    ) -> io::Result<usize> {
        const BOUNCE_LEN: usize = 256 << 10;

        let len = len.min(BOUNCE_LEN);
        let mut bytes = vec![0; len];
        let len = Buffer::read_file(&mut &mut bytes[..], 0, len, file, offset, wait)?;
        self.write(at, &bytes[..len]);
        Ok(len)
    }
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
        let bytes = &mut self[at..at + len];
        match wait {
            Wait::No => {
                Ok(preadv2(file, &mut [IoSliceMut::new(bytes)], offset, ReadWriteFlags::NOWAIT)?)
            }
            Wait::Yes => file.read_at(bytes, offset),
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

    /// Decodes these bytes ahead of their read. `false` if that fails, or they need no decoding.
    fn decode_ahead(&self, _offset: u64, _len: usize) -> bool {
        false
    }
}

impl dyn ByteSource {
    /// [`ByteSource::decode_ahead`] for a source that keeps what it has last decoded.
    pub(crate) fn decode_ahead_by_reading(&self, offset: u64, len: usize) -> bool {
        self.read_exact(offset, &mut vec![0; len], Wait::Yes).is_ok()
    }

    pub(crate) fn read_exact(
        &self,
        offset: u64,
        mut bytes: &mut [u8],
        wait: Wait,
    ) -> io::Result<()> {
        read_fully(self, offset, bytes.len(), &mut bytes, 0, wait).map_err(|(_, error)| error)
    }
}

/// Reads all of `len` bytes. A failure comes with the number of good bytes before it.
pub(super) fn read_fully(
    source: &dyn ByteSource,
    offset: u64,
    len: usize,
    buffer: &mut dyn Buffer,
    at: usize,
    wait: Wait,
) -> Result<(), (usize, io::Error)> {
    let mut done = 0;
    while done < len {
        match source.read(offset.saturating_add(done as u64), len - done, buffer, at + done, wait) {
            Ok(0) => {
                let error = io::Error::new(io::ErrorKind::UnexpectedEof, "the image ends too soon");
                return Err((done, error));
            }
            Ok(more) => done += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err((done, error)),
        }
    }
    Ok(())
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
