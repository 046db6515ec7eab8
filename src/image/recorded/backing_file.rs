//! What a recorded disc needs of its file. The crash tests substitute a simulated file.

use std::io;
use std::os::unix::fs::FileExt;

use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

use crate::disc::ByteSource;
use crate::image::file::FileSource;

pub(super) trait BackingFile: ByteSource {
    fn size(&self) -> io::Result<u64>;

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Zeroes a range, which must lie within the file.
    fn zero(&self, offset: u64, len: u64) -> io::Result<()>;

    fn truncate(&self, len: u64) -> io::Result<()>;

    fn sync(&self) -> io::Result<()>;

    fn unlock(&self) {}
}

impl BackingFile for FileSource {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file()?.metadata()?.len())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file()?.write_all_at(bytes, offset)
    }

    fn zero(&self, offset: u64, len: u64) -> io::Result<()> {
        const STEP: u64 = 1 << 16;

        match fallocate(
            self.file()?,
            FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
            offset,
            len,
        ) {
            Err(Errno::OPNOTSUPP) => (0..len).step_by(STEP as usize).try_for_each(|done| {
                self.write_at(offset + done, &vec![0; STEP.min(len - done) as usize])
            }),
            result => Ok(result?),
        }
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.file()?.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.file()?.sync_data()
    }

    fn unlock(&self) {
        // If this fails, closing the file does the same.
        let _ = self.file().and_then(std::fs::File::unlock);
    }
}
