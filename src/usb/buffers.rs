//! A command's data, which passes through the backend's own memory on this bus.

use std::fs::File;
use std::io;
use std::ops::Range;

use parking_lot::{Mutex, MutexGuard};

use crate::disc::{Buffer, Wait};
use crate::target::{Buffers, DataBuffer};

/// Its memory is reused for the next command, and grows only as far as a drive writes to it.
#[derive(Default)]
pub(crate) struct Data {
    bytes: Mutex<Vec<u8>>,
    in_len: usize,
    out_len: usize,
}

impl Data {
    /// Empties it, and gives it room for `in_len` bytes from a drive.
    pub(super) fn reset(&mut self, in_len: usize) {
        (self.in_len, self.out_len) = (in_len, 0);
    }

    pub(super) fn out_len(&self) -> usize {
        self.out_len
    }

    /// Adds to the data for the drive.
    pub(super) fn append(&mut self, bytes: &[u8]) {
        let own = self.bytes.get_mut();
        own.truncate(self.out_len);
        own.extend_from_slice(bytes);
        self.out_len = own.len();
    }

    /// A part of what the drive has written.
    pub(super) fn get(&mut self, range: Range<usize>) -> &[u8] {
        grown_to(self.bytes.get_mut(), range)
    }
}

fn grown_to(bytes: &mut Vec<u8>, range: Range<usize>) -> &mut [u8] {
    bytes.resize(bytes.len().max(range.end), 0);
    &mut bytes[range]
}

impl Buffers for Data {
    fn data_in(&self) -> impl DataBuffer {
        View { bytes: &self.bytes, len: self.in_len }
    }

    fn data_out(&self) -> impl DataBuffer {
        View { bytes: &self.bytes, len: self.out_len }
    }
}

struct View<'a> {
    bytes: &'a Mutex<Vec<u8>>,
    len: usize,
}

impl View<'_> {
    fn part(&self, at: usize, len: usize) -> impl std::ops::DerefMut<Target = [u8]> {
        MutexGuard::map(self.bytes.lock(), |bytes| grown_to(bytes, at..at + len))
    }
}

impl Buffer for View<'_> {
    fn len(&self) -> usize {
        self.len
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        self.part(at, bytes.len()).copy_from_slice(bytes);
    }

    fn read_file(
        &mut self,
        at: usize,
        len: usize,
        file: &File,
        offset: u64,
        wait: Wait,
    ) -> io::Result<usize> {
        (&mut *self.part(at, len)).read_file(0, len, file, offset, wait)
    }
}

impl DataBuffer for View<'_> {
    fn read(&self, bytes: &mut [u8]) {
        let len = bytes.len().min(self.len);
        bytes[..len].copy_from_slice(&self.part(0, len));
    }
}
