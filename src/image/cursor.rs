//! A file as a stream with a position of its own, for libraries that want one.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use super::file::FileSource;
use crate::disc::{ByteSource, Wait};

pub(super) struct FileCursor {
    source: Arc<FileSource>,
    position: u64,
    end: u64,
}

impl FileCursor {
    pub(super) fn new(source: &Arc<FileSource>) -> Self {
        Self { source: Arc::clone(source), position: 0, end: source.len() }
    }

    /// Hides the bytes from `end` on.
    pub(super) fn ending_at(self, end: u64) -> Self {
        Self { end, ..self }
    }

    pub(super) fn file_len(&self) -> u64 {
        self.end
    }
}

impl Read for FileCursor {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let room = self.end.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        // The CHD library takes a short read for an error.
        (&*self.source as &dyn ByteSource).read_exact(
            self.position,
            &mut bytes[..room],
            Wait::Yes,
        )?;
        self.position += room as u64;
        Ok(room)
    }
}

impl Seek for FileCursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(delta) => self.end.checked_add_signed(delta),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
