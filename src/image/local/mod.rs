//! A file of this host, read and opened without waiting wherever its file system allows that.
//!
//! One thread serves all drives, so it may take only what is in memory. Most file systems promise
//! that with `RWF_NOWAIT`. tmpfs and overlayfs refuse the flag, and each needs another way.
//!
//! io_uring is no such way. It is slower than `preadv2` on both of them, container runtimes block
//! it, and seccomp cannot see what it is asked to do. On ext4 it would save half a microsecond a read.

mod page_cache;
mod recent;

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{Advice, Mode, OFlags, ResolveFlags, fadvise, fstatfs, openat2};

use crate::disc::{Buffer, ByteSource, Wait};
use page_cache::PageCache;

pub(crate) use recent::RecentFiles;

/// A file up to this size is worth no further system calls when it is opened and closed.
const SMALL_FILE_LEN: u64 = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FileSystem {
    /// On a disk of this host, so a name in the kernel's cache opens at once.
    Disk,
    Tmpfs,
    /// Its layers are taken to be on a disk of this host, as a container's are.
    Overlay,
    /// Any other, such as NFS or FUSE. Even opening or closing a file may wait for a server.
    Other,
}

impl FileSystem {
    fn of(file: &File) -> Self {
        const EXT4: u32 = 0xef53;
        const XFS: u32 = 0x5846_5342;
        const BTRFS: u32 = 0x9123_683e;
        const F2FS: u32 = 0xf2f5_2010;
        const TMPFS: u32 = 0x0102_1994;
        const OVERLAYFS: u32 = 0x794c_7630;

        // A block device gives the type of the file system that its node is on.
        let is_stored_there = file.metadata().is_ok_and(|own| own.is_file() || own.is_dir());
        match fstatfs(file).ok().filter(|_| is_stored_there).map(|stat| stat.f_type as u32) {
            Some(EXT4 | XFS | BTRFS | F2FS) => Self::Disk,
            Some(TMPFS) => Self::Tmpfs,
            Some(OVERLAYFS) => Self::Overlay,
            _ => Self::Other,
        }
    }
}

#[derive(Debug)]
pub(crate) struct LocalFile {
    file: File,
    file_system: FileSystem,
    is_large: bool,
    /// Only on overlayfs.
    page_cache: Option<PageCache>,
}

impl LocalFile {
    pub(crate) fn new(file: File, len: u64) -> Self {
        Self::on(FileSystem::of(&file), file, len)
    }

    fn on(file_system: FileSystem, file: File, len: u64) -> Self {
        let is_large = len > SMALL_FILE_LEN;
        if is_large {
            // This doubles the kernel's read-ahead, and is no more than a hint.
            let _ = fadvise(&file, 0, None, Advice::Sequential);
        }
        let page_cache = (file_system == FileSystem::Overlay).then(|| PageCache::of(&file, len));
        Self { file, file_system, is_large, page_cache: page_cache.flatten() }
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    fn is_large_and_deleted(&self) -> bool {
        self.is_large && self.file.metadata().is_ok_and(|own| own.nlink() == 0)
    }
}

impl ByteSource for LocalFile {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let (len, wait) = match (&self.page_cache, wait) {
            (Some(page_cache), Wait::No) => match page_cache.cached_len(offset, len) {
                0 => return Err(io::ErrorKind::WouldBlock.into()),
                cached => (cached, Wait::Yes),
            },
            _ if self.file_system == FileSystem::Tmpfs => (len, Wait::Yes),
            _ => (len, wait),
        };
        buffer.read_file(at, len, &self.file, offset, wait)
    }
}

/// A folder whose files can be opened without waiting for storage.
#[derive(Debug)]
pub(crate) struct LocalFolder {
    folder: File,
    file_system: FileSystem,
}

impl LocalFolder {
    /// `None` if its file system may always have to wait.
    pub(crate) fn new(folder: File) -> Option<Self> {
        let file_system = FileSystem::of(&folder);
        (file_system != FileSystem::Other).then_some(Self { folder, file_system })
    }

    /// Opens a file of `len` bytes for reading, if the kernel has its whole path cached. The path
    /// is relative, and passes no symbolic link and no mount point. It needs Linux 5.12.
    pub(crate) fn open_at_once(&self, path: &Path, len: u64) -> Option<LocalFile> {
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let lookup = ResolveFlags::CACHED | ResolveFlags::NO_SYMLINKS | ResolveFlags::NO_XDEV;
        let file = openat2(&self.folder, path, flags, Mode::empty(), lookup).ok()?;
        Some(LocalFile::on(self.file_system, file.into(), len))
    }
}
