//! Keeps sectors and the metadata in a file so that a crash at any moment leaves a valid disc.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::backing_file::BackingFile;
use super::record::{self, DATA_OFFSET, OFFSETS, UNSYNCED_MARK_AT};
use crate::disc::recording::{
    DiscMetadata, Store, stored_offset, stored_sector_len, stored_sectors,
};
use crate::disc::{Buffer, ByteSource, Lba, MediumKind, Stored, Wait};
use crate::image::error::{Cause, refuse};

#[derive(Debug)]
pub(super) struct FileStore {
    backing_file: Arc<dyn BackingFile>,
    medium: MediumKind,
    committed: Mutex<Committed>,
    is_marked_unsynced: AtomicBool,
}

#[derive(Debug)]
struct Committed {
    record: Vec<u8>,
    /// Which copies have been given that record.
    is_written: [bool; 2],
    file_len: u64,
}

impl FileStore {
    pub(super) fn open(backing_file: Arc<dyn BackingFile>) -> Result<(Self, DiscMetadata), Cause> {
        let size = backing_file.size()?;
        let read = |offset: u64, len: usize| -> io::Result<Vec<u8>> {
            let mut bytes = vec![0; len];
            let held = size.saturating_sub(offset).min(len as u64) as usize;
            (&*backing_file as &dyn ByteSource).read_exact(
                offset,
                &mut bytes[..held],
                Wait::Yes,
            )?;
            Ok(bytes)
        };
        record::check_version(&read(0, record::HEADER_LEN)?)?;
        let copy = |offset: u64| read(offset, record::len(&read(offset, record::PREFIX_LEN)?));
        let copies = [copy(OFFSETS[0])?, copy(OFFSETS[1])?];
        let record = copies.iter().find(|copy| record::has_valid_checksum(copy));
        let Some((record, (metadata, file_len))) =
            record.and_then(|r| Some((r, record::decode(r)?)))
        else {
            refuse!(
                "it is a recorded disc whose table of contents is damaged; restore it from a copy"
            );
        };
        if size < file_len {
            refuse!(
                "it is a recorded disc that has {size} bytes, and needs {file_len}; it is cut short, \
                 so copy it again"
            );
        }
        let is_written = copies.each_ref().map(|copy| copy == record);
        let committed = Committed { record: record.clone(), is_written, file_len }.into();
        let is_marked_unsynced = (read(UNSYNCED_MARK_AT, 1)? == [1]).into();
        Ok((
            Self { backing_file, medium: metadata.medium, committed, is_marked_unsynced },
            metadata,
        ))
    }

    /// If the last writer ended between a write and its sync, this gives
    /// the address at which a DVD's sectors end in the file.
    pub(super) fn unsynced_end(&self) -> io::Result<Option<Lba>> {
        if !self.is_marked_unsynced.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let len = self.backing_file.size()?.saturating_sub(DATA_OFFSET);
        let sectors = len / stored_sector_len(self.medium) as u64;
        Ok(Some(Lba::ZERO + u32::try_from(sectors).unwrap_or(u32::MAX)))
    }

    fn mark_unsynced(&self, is_unsynced: bool) -> io::Result<()> {
        if self.is_marked_unsynced.load(Ordering::Relaxed) != is_unsynced {
            self.backing_file.write_at(UNSYNCED_MARK_AT, &[is_unsynced.into()])?;
            self.is_marked_unsynced.store(is_unsynced, Ordering::Relaxed);
        }
        Ok(())
    }

    fn offset(&self, lba: Lba) -> u64 {
        DATA_OFFSET + stored_offset(self.medium, lba)
    }
}

/// Unlocks explicitly. A child process that is being started has a copy of the descriptor, and
/// would hold the lock meanwhile.
impl Drop for FileStore {
    fn drop(&mut self) {
        self.backing_file.unlock();
    }
}

impl Store for FileStore {
    fn sectors_from(self: Arc<Self>, first: Lba) -> Stored {
        let (medium, offset) = (self.medium, self.offset(first));
        stored_sectors(medium, self, offset)
    }

    fn write(&self, first: Lba, sectors: &[u8]) -> io::Result<()> {
        self.mark_unsynced(true)?;
        self.backing_file.write_at(self.offset(first), sectors)
    }

    fn erase(&self, sectors: Range<Lba>) -> io::Result<()> {
        let (start, end, size) =
            (self.offset(sectors.start), self.offset(sectors.end), self.backing_file.size()?);
        if start >= size {
            Ok(())
        } else if end >= size && start >= self.committed.lock().file_len {
            self.backing_file.truncate(start)
        } else {
            self.backing_file.zero(start, end.min(size) - start)
        }
    }

    fn clear_unsynced_mark(&self) -> io::Result<()> {
        self.mark_unsynced(false)
    }

    /// While one copy is being written, the other is durable and names only durable data.
    fn commit(&self, metadata: &DiscMetadata, is_writing: bool) -> io::Result<()> {
        let committed = &mut *self.committed.lock();
        let end = metadata.end_of_data();
        let file_len =
            if end == Lba::ZERO { 0 } else { self.offset(end).min(self.backing_file.size()?) };
        let record = record::encode(metadata, file_len)?;
        if !committed.is_written[1] {
            self.backing_file.write_at(OFFSETS[1], &committed.record)?;
            committed.is_written[1] = true;
        }
        self.backing_file.sync()?;
        if record == committed.record && committed.is_written[0] {
            // A mark that stays can only cause a needless error after a crash.
            _ = self.mark_unsynced(is_writing);
            return Ok(());
        }
        committed.is_written[0] = false;
        // A crash may leave the old or the new metadata, until the new record is durable.
        committed.file_len = committed.file_len.max(file_len);
        self.backing_file.write_at(OFFSETS[0], &record)?;
        self.backing_file.sync()?;
        let is_mirrored = self.backing_file.write_at(OFFSETS[1], &record).is_ok();
        *committed = Committed { record, is_written: [true, is_mirrored], file_len };
        _ = self.mark_unsynced(is_writing);
        Ok(())
    }
}

/// What has not been written reads as zeros, beyond the file's end too.
impl ByteSource for FileStore {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        match self.backing_file.read(offset, len, buffer, at, wait)? {
            0 => {
                buffer.zero(at, len);
                Ok(len)
            }
            read => Ok(read),
        }
    }
}
