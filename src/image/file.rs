//! A regular file, a block device, a file on a server or a file inside another as a source of bytes.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::OFlags;

use super::adapters::Piece;
use super::error::{Cause, refuse};
use super::files::Files;
use super::link::Fetched;
use super::local::LocalFile;
use crate::disc::{Buffer, ByteSource, Wait};

#[derive(Debug)]
pub(super) struct FileSource {
    path: PathBuf,
    len: u64,
    place: Place,
}

#[derive(Debug)]
enum Place {
    Local(LocalFile),
    Remote(Fetched),
    Inside {
        wrapper: Arc<FileSource>,
        contents: Piece,
        /// The files that follow the wrapper, if it is the first of several parts.
        later_parts: Vec<Arc<FileSource>>,
    },
}

impl FileSource {
    pub(super) fn open(path: &Path, files: &Files) -> Result<Self, Cause> {
        // Check the type first: opening a FIFO would block.
        let kind = fs::metadata(path)?.file_type();
        if kind.is_dir() {
            return Err(Cause::Directory);
        }
        if !kind.is_file() && !kind.is_block_device() {
            return Err(Cause::NotSeekable);
        }
        Self::new(path, files.open(path, OFlags::RDONLY)?)
    }

    pub(super) fn new(path: &Path, mut file: File) -> Result<Self, Cause> {
        // A block device's metadata gives no size.
        let len = file.seek(SeekFrom::End(0))?;
        Ok(Self { path: path.to_owned(), len, place: Place::Local(LocalFile::new(file, len)) })
    }

    /// The source's path is the URL without its query and fragment.
    pub(super) fn fetched(fetched: Fetched) -> Self {
        let path = fetched.name.split(['?', '#']).next().unwrap_or_default().into();
        Self { path, len: fetched.len, place: Place::Remote(fetched) }
    }

    /// Gives the source another path, for messages and for the files beside it.
    #[cfg(feature = "backend")]
    pub(super) fn at(self, path: PathBuf) -> Self {
        Self { path, ..self }
    }

    /// The file that `wrapper` holds. It keeps the wrapper's path, by which it is opened again.
    pub(super) fn inside(
        wrapper: &Arc<Self>,
        contents: Piece,
        later_parts: Vec<Arc<Self>>,
    ) -> Self {
        let (path, len) = (wrapper.path.clone(), contents.len);
        Self { path, len, place: Place::Inside { wrapper: wrapper.clone(), contents, later_parts } }
    }

    pub(super) fn is_wrapped(&self) -> bool {
        matches!(self.place, Place::Inside { .. })
    }

    /// The other files that it is read from.
    pub(super) fn later_parts(&self) -> &[Arc<Self>] {
        match &self.place {
            Place::Inside { wrapper, .. } if wrapper.is_wrapped() => wrapper.later_parts(),
            Place::Inside { later_parts, .. } => later_parts,
            _ => &[],
        }
    }

    /// The files on storage or on a server that hold its bytes.
    #[cfg(feature = "backend")]
    pub(super) fn stored_files(&self) -> Vec<&Self> {
        let Place::Inside { wrapper, later_parts, .. } = &self.place else { return vec![self] };
        std::iter::once(wrapper).chain(later_parts).flat_map(|file| file.stored_files()).collect()
    }

    /// The path without the extensions that wrappers have added.
    fn own_name(&self) -> PathBuf {
        match &self.place {
            Place::Inside { wrapper, .. } => wrapper.own_name().with_extension(""),
            _ => self.path.clone(),
        }
    }

    pub(super) fn remote(&self) -> Option<&Fetched> {
        match &self.place {
            Place::Local(_) => None,
            Place::Remote(fetched) => Some(fetched),
            Place::Inside { wrapper, .. } => wrapper.remote(),
        }
    }

    pub(super) fn file(&self) -> io::Result<&File> {
        match &self.place {
            Place::Local(local) => Ok(local.file()),
            Place::Remote(_) | Place::Inside { .. } => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn has_extension(&self, extensions: &[&str]) -> bool {
        let name = self.own_name();
        let own = name.extension().unwrap_or_default();
        extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension))
    }

    /// The size when the file was opened.
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    /// The `len` bytes at `offset`, or as many of them as the file has.
    pub(super) fn peek(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.len.saturating_sub(offset).min(len as u64) as usize];
        (self as &dyn ByteSource).read_exact(offset, &mut bytes, Wait::Yes)?;
        Ok(bytes)
    }

    /// Refuses a sheet or header that promises more than the file holds.
    pub(super) fn require_len(&self, end: u64) -> Result<(), Cause> {
        if end > self.len {
            let (path, len) = (&self.path, self.len);
            refuse!("{path:?} has {len} bytes, and needs {end}; it is cut short, so copy it again");
        }
        Ok(())
    }
}

/// A checksum of the files' sizes and times of modification, in whatever order they come.
pub(crate) fn stamp_of<'a>(paths: impl IntoIterator<Item = &'a Path>) -> u32 {
    let stamp = |file: fs::Metadata| {
        let facts = [file.len() as i64, file.mtime(), file.mtime_nsec()];
        crc32fast::hash(facts.map(i64::to_le_bytes).as_flattened())
    };
    paths.into_iter().flat_map(fs::metadata).map(stamp).fold(0, u32::wrapping_add)
}

impl ByteSource for FileSource {
    fn decode_ahead(&self, offset: u64, len: usize) -> bool {
        let Place::Inside { contents, .. } = &self.place else { return false };
        let part = contents.part(offset, len as u64);
        part.source.decode_ahead(part.offset, part.len as usize)
    }

    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        match &self.place {
            Place::Local(local) => local.read(offset, len, buffer, at, wait),
            Place::Remote(fetched) => fetched.source.read(offset, len, buffer, at, wait),
            Place::Inside { contents, .. } => {
                let part = contents.part(offset, len as u64);
                part.source.read(part.offset, part.len as usize, buffer, at, wait)
            }
        }
    }
}
