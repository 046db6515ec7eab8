//! A file in memory that notes each change, and can fail at one.

use std::io;

use parking_lot::Mutex;

use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::recorded::backing_file::BackingFile;

#[derive(Clone, Debug)]
pub(super) enum Change {
    Write(usize, Vec<u8>),
    Zero(usize, usize),
    Truncate(usize),
    Sync,
}

impl Change {
    pub(super) fn apply(&self, file: &mut Vec<u8>) {
        match *self {
            Self::Write(at, ref bytes) => {
                file.resize(file.len().max(at + bytes.len()), 0);
                file[at..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Zero(at, len) => file.iter_mut().skip(at).take(len).for_each(|byte| *byte = 0),
            Self::Truncate(len) => file.resize(len, 0),
            Self::Sync => {}
        }
    }

    pub(super) fn torn(&self) -> Self {
        match self {
            Self::Write(at, bytes) => Self::Write(*at, bytes[..bytes.len() / 2].into()),
            other => other.clone(),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Simulated {
    pub(super) file: Mutex<Vec<u8>>,
    pub(super) log: Mutex<Vec<Change>>,
    /// The change with this number is half done, and fails.
    pub(super) fails_at: Option<usize>,
}

impl Simulated {
    fn make(&self, change: Change) -> io::Result<()> {
        let fails = self.fails_at == Some(self.log.lock().len());
        if fails { change.torn() } else { change.clone() }.apply(&mut self.file.lock());
        self.log.lock().push(change);
        if fails { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

impl ByteSource for Simulated {
    fn read(
        &self,
        from: u64,
        len: usize,
        to: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        self.file.lock().read(from, len, to, at, wait)
    }
}

impl BackingFile for Simulated {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.lock().len() as u64)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.make(Change::Write(offset as usize, bytes.into()))
    }

    fn zero(&self, offset: u64, len: u64) -> io::Result<()> {
        self.make(Change::Zero(offset as usize, len as usize))
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.make(Change::Truncate(len as usize))
    }

    fn sync(&self) -> io::Result<()> {
        self.make(Change::Sync)
    }
}
