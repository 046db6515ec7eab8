//! A recordable disc in a file of our own format. docs/recording.md describes it.

mod backing_file;
#[cfg(test)]
mod crashes;
mod record;
mod store;

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustix::fs::OFlags;

use super::error::{Cause, refuse};
use super::file::FileSource;
use super::files::Files;
use super::iso;
use super::opener::Opener;
use crate::disc::recording::{DiscMetadata, Recording};
use crate::disc::{Disc, DiscError, MediumKind};
use store::FileStore;

/// A file's device and inode numbers.
type Inode = (u64, u64);

/// The discs that are open for writing. Opening one again gives the same disc.
#[derive(Clone, Debug, Default)]
pub(super) struct Writers(Arc<Mutex<HashMap<Inode, Weak<Recording>>>>);

/// An ISO may begin with anything, even a copy of our header, and must never be written.
pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(record::has_magic(&file.peek(0, record::HEADER_LEN)?) && !iso::recognise(file)?)
}

/// Whether the file begins with a recorded disc's header.
#[cfg(feature = "backend")]
pub(crate) fn is_recorded_disc(path: &Path) -> bool {
    let header = FileSource::open(path, &Files::default())
        .and_then(|file| Ok(file.peek(0, record::HEADER_LEN)?));
    header.is_ok_and(|header| record::has_magic(&header))
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    if file.remote().is_some() {
        refuse!("it is a recordable disc, which has to be a local file; download it first");
    }
    if file.is_wrapped() {
        refuse!("it is a recordable disc, which has to be one plain file; join or unpack it first");
    }
    let recording = match &opener.options.writers {
        Some(writers) => writers.open(file, &opener.options.files)?,
        None => None,
    };
    if let Some(recording) = recording.as_ref().filter(|_| !opener.options.keeps_lost_writes) {
        recording.forget_lost_writes()?;
    }
    if recording.is_none() && opener.options.writers.is_some() {
        opener.warn(
            "this user may not write to it, or the sandbox forbids that (see --sandbox-folder), so \
             the disc is write-protected",
        );
    }
    if recording.as_ref().is_some_and(|known| Arc::strong_count(known) > 1) {
        opener.warn("it is in a drive already; write to it through one drive at a time");
    }
    recording.map_or_else(|| load(Arc::clone(file), true), Ok).map(Disc::recordable)
}

fn load(file: Arc<FileSource>, is_write_protected: bool) -> Result<Arc<Recording>, Cause> {
    let (store, metadata) = FileStore::open(file)?;
    let unsynced_end = if is_write_protected { None } else { store.unsynced_end()? };
    let recording = Recording::new(metadata, Arc::new(store), is_write_protected);
    unsynced_end.into_iter().for_each(|end| recording.recover(end));
    Ok(recording.into())
}

impl Writers {
    /// `None` if the file cannot be written.
    fn open(&self, source: &FileSource, files: &Files) -> Result<Option<Arc<Recording>>, Cause> {
        use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};

        let identity = |file: &File| file.metadata().map(|data| (data.dev(), data.ino()));
        let (key, mut writers) = (identity(source.file()?)?, self.0.lock());
        writers.retain(|_, recording| recording.strong_count() > 0);
        if let Some(known) = writers.get(&key).and_then(Weak::upgrade) {
            return Ok(Some(known));
        }
        let file = match files.open(source.path(), OFlags::RDWR) {
            Err(error) if matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem) => {
                return Ok(None);
            }
            opened => opened?,
        };
        if identity(&file)? != key {
            refuse!("it was replaced while it was being opened; try again");
        }
        // Root can open a read-only file for writing, but its permissions must still protect the
        // disc.
        if file.metadata()?.permissions().readonly() {
            return Ok(None);
        }
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                refuse!("another backend has it open for writing; eject it there, or use a copy")
            }
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Ok(()) => {}
        }
        let recording = load(FileSource::new(source.path(), file)?.into(), false)?;
        writers.insert(key, Arc::downgrade(&recording));
        Ok(Some(recording))
    }
}

/// Creates the file of a blank disc. It never replaces a file, and leaves none behind if it fails.
pub(super) fn create_blank(path: &Path, medium: MediumKind) -> Result<(), Cause> {
    if !medium.is_recordable() {
        refuse!("{}", DiscError::NotRecordable);
    }
    let mut file = match File::create_new(path) {
        Ok(file) => file,
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            refuse!("it exists; choose another name, or remove it")
        }
        Err(error) => return Err(Cause::Io(error)),
    };
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let written = write_blank(medium, &mut file)
        .and_then(|()| file.sync_all())
        .and_then(|()| File::open(directory.unwrap_or(Path::new(".")))?.sync_all());
    written.map_err(|error| {
        // The write error is the one to report.
        _ = std::fs::remove_file(path);
        Cause::Io(error)
    })
}

/// Writes the whole file of a new disc, as a sparse file.
pub(crate) fn write_blank(
    medium: MediumKind,
    file: &mut (impl Write + io::Seek),
) -> io::Result<()> {
    file.write_all(&record::header())?;
    let record = record::encode(&DiscMetadata::new(medium), 0)?;
    for offset in record::OFFSETS {
        file.seek(io::SeekFrom::Start(offset))?;
        file.write_all(&record)?;
    }
    Ok(())
}
