//! Reads a folder's files, keeps a few of them open, and refuses any that has changed.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::OFlags;

use super::tree::{RegularFile, Tree};
use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::Files;
use crate::image::local::{LocalFile, LocalFolder, RecentFiles};

/// These flags are safe even if the file has just become a link, a FIFO or a terminal.
pub(super) const OPEN_FLAGS: OFlags =
    OFlags::RDONLY.union(OFlags::NOFOLLOW).union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

const MAX_OPEN_FILES: usize = 32;

#[derive(Debug)]
pub(super) struct OpenFiles {
    files: Files,
    /// The root comes first.
    directories: Vec<PathBuf>,
    root: Option<LocalFolder>,
    scanned: Vec<RegularFile>,
    recent: RecentFiles,
}

impl OpenFiles {
    pub(super) fn new(tree: Tree, files: Files) -> Self {
        let directories: Vec<_> = tree.directories.into_iter().map(|own| own.path).collect();
        let root = files.open(&directories[0], OFlags::RDONLY | OFlags::DIRECTORY);
        let (root, recent) =
            (root.ok().and_then(LocalFolder::new), RecentFiles::new(MAX_OPEN_FILES));
        Self { files, directories, root, scanned: tree.files, recent }
    }

    /// The size of a file when it was scanned.
    pub(super) fn len_of(&self, index: usize) -> u64 {
        self.scanned[index].fingerprint.len
    }

    /// [`ByteSource::read`] for the file with this index.
    pub(super) fn read(
        &self,
        index: usize,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let result = self.get(index, wait).and_then(|source| {
            let len = source.read(offset, len, buffer, at, wait)?;
            // A write changes the times before the data, so a check after the read misses none.
            self.require_unchanged(index, &source, wait).map(|()| len)
        });
        result.map_err(|error| match wait {
            Wait::No => error,
            Wait::Yes => {
                io::Error::new(error.kind(), format!("{:?}: {error}", self.path_of(index)))
            }
        })
    }

    fn get(&self, index: usize, wait: Wait) -> io::Result<Arc<LocalFile>> {
        if let Some(source) = self.recent.get(index as u64) {
            return Ok(source);
        }
        let (path, len) = (self.path_of(index), self.len_of(index));
        let source = match wait {
            Wait::No => self.open_at_once(&path, len).ok_or(io::ErrorKind::WouldBlock)?,
            Wait::Yes => self.open(&path, len)?,
        };
        self.require_unchanged(index, &source, wait)?;
        Ok(self.recent.insert(index as u64, source, wait))
    }

    fn open_at_once(&self, path: &Path, len: u64) -> Option<LocalFile> {
        self.root.as_ref()?.open_at_once(path.strip_prefix(&self.directories[0]).ok()?, len)
    }

    fn open(&self, path: &Path, len: u64) -> io::Result<LocalFile> {
        // O_NOFOLLOW covers only the last name, and a directory may have become a link.
        match path.canonicalize() {
            Ok(real) if real == path => Ok(LocalFile::new(self.files.open(path, OPEN_FLAGS)?, len)),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Err(changed()),
        }
    }

    fn require_unchanged(&self, index: usize, source: &LocalFile, wait: Wait) -> io::Result<()> {
        let is_unchanged = self.scanned[index].fingerprint.matches(source.file(), wait)?;
        if is_unchanged { Ok(()) } else { Err(changed()) }
    }

    fn path_of(&self, index: usize) -> PathBuf {
        let RegularFile { directory, name, .. } = &self.scanned[index];
        self.directories[*directory].join(name)
    }
}

fn changed() -> io::Error {
    io::Error::other("it has changed since the folder became a disc; insert the folder again")
}
