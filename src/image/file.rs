//! A regular file or a block device as a source of bytes.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;

use rustix::fs::{FsWord, fstatfs};

use super::error::Cause;
use crate::disc::{Buffer, ByteSource, Wait};

const TMPFS_MAGIC: FsWord = 0x0102_1994;

#[derive(Debug)]
pub(super) struct FileSource {
    file: File,
    len: u64,
    /// tmpfs refuses reads that must not wait, though it has no storage to wait for.
    is_in_memory: bool,
}

impl FileSource {
    pub(super) fn open(path: &Path) -> Result<Self, Cause> {
        // Look first: opening a FIFO would block.
        let kind = fs::metadata(path)?.file_type();
        if kind.is_dir() {
            return Err(Cause::Directory);
        }
        if !kind.is_file() && !kind.is_block_device() {
            return Err(Cause::NotSeekable);
        }
        let mut file = File::open(path)?;
        // A block device's metadata gives no size.
        let len = file.seek(SeekFrom::End(0))?;
        let is_in_memory =
            kind.is_file() && fstatfs(&file).is_ok_and(|stat| stat.f_type == TMPFS_MAGIC);
        Ok(Self { file, len, is_in_memory })
    }

    /// The size when the file was opened.
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    /// The first `len` bytes, or all of a shorter file.
    pub(super) fn head(&self, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.len.min(len as u64) as usize];
        self.file.read_exact_at(&mut bytes, 0)?;
        Ok(bytes)
    }
}

impl ByteSource for FileSource {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let wait = if self.is_in_memory { Wait::Yes } else { wait };
        buffer.read_file(at, len, &self.file, offset, wait)
    }
}
