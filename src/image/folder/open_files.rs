//! Reads a folder's files, keeps a few of them open, and refuses any that has changed.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::RwLock;
use rustix::fs::OFlags;

use super::tree::{RegularFile, Tree};
use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::Files;
use crate::image::file::FileSource;

/// These flags are safe even if the file has just become a link, a FIFO or a terminal.
pub(super) const OPEN_FLAGS: OFlags =
    OFlags::RDONLY.union(OFlags::NOFOLLOW).union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

const MAX_OPEN_FILES: usize = 32;

#[derive(Debug)]
pub(super) struct OpenFiles {
    files: Files,
    directories: Vec<PathBuf>,
    scanned: Vec<RegularFile>,
    /// The lock is never held over a call that may wait.
    cache: RwLock<Cache>,
}

/// The open files by their indexes, the newest first.
#[derive(Debug, Default)]
struct Cache(VecDeque<(usize, Arc<FileSource>)>);

impl Cache {
    fn get(&self, index: usize) -> Option<&Arc<FileSource>> {
        self.0.iter().find(|(own, _)| *own == index).map(|(_, source)| source)
    }

    /// Returns the file that made room, for the caller to close once the lock is free.
    fn insert(&mut self, index: usize, source: Arc<FileSource>) -> Option<Arc<FileSource>> {
        let oldest = if self.0.len() == MAX_OPEN_FILES { self.0.pop_back() } else { None };
        self.0.push_front((index, source));
        oldest.map(|(_, source)| source)
    }
}

impl OpenFiles {
    pub(super) fn new(tree: Tree, files: Files) -> Self {
        let directories = tree.directories.into_iter().map(|directory| directory.path).collect();
        Self { files, directories, scanned: tree.files, cache: RwLock::default() }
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
        let mut read = |source: &FileSource| {
            let len = source.read(offset, len, buffer, at, wait)?;
            // A write changes the times before the data, so a check after the read misses none.
            let is_unchanged = self.scanned[index].fingerprint.matches(source.file()?, wait)?;
            if is_unchanged { Ok(len) } else { Err(changed()) }
        };
        match wait {
            // Opening a file may wait, and so may closing one. This path does neither.
            Wait::No => {
                let cache = self.cache.try_read().ok_or(io::ErrorKind::WouldBlock)?;
                read(cache.get(index).ok_or(io::ErrorKind::WouldBlock)?)
            }
            Wait::Yes => self.cached(index).and_then(|source| read(&source)).map_err(|error| {
                io::Error::new(error.kind(), format!("{:?}: {error}", self.path_of(index)))
            }),
        }
    }

    fn cached(&self, index: usize) -> io::Result<Arc<FileSource>> {
        if let Some(source) = self.cache.read().get(index) {
            return Ok(Arc::clone(source));
        }
        let source = Arc::new(self.open(index, &self.path_of(index))?);
        let oldest = self.cache.write().insert(index, Arc::clone(&source));
        drop(oldest);
        Ok(source)
    }

    fn open(&self, index: usize, path: &Path) -> io::Result<FileSource> {
        // O_NOFOLLOW covers only the last name, and a directory may have become a link.
        match path.canonicalize() {
            Ok(real) if real == path => {}
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => return Err(changed()),
        }
        let file = self.files.open(path, OPEN_FLAGS)?;
        if !self.scanned[index].fingerprint.matches(&file, Wait::Yes)? {
            return Err(changed());
        }
        FileSource::new(path, file).map_err(io::Error::other)
    }

    fn path_of(&self, index: usize) -> PathBuf {
        let RegularFile { directory, name, .. } = &self.scanned[index];
        self.directories[*directory].join(name)
    }
}

fn changed() -> io::Error {
    io::Error::other("it has changed since the folder became a disc; insert the folder again")
}
