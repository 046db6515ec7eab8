//! A saved state in a file, which is replaced whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use rustix::fs::OFlags;

use super::document::{Document, FORMAT};
use crate::image::Files;
use crate::staged::{Staged, publish};

/// Far enough to find the format's name in a file that is too damaged to read.
const HEAD_LEN: u64 = 256;

/// Creates the file if it is missing, and calls [`lock`]. The first write reports a failure to
/// create it.
pub(super) fn claim(path: &Path) -> Result<Option<File>> {
    let _ = File::create_new(path);
    lock(path)
}

/// Keeps others from writing a state to this file, until the result is dropped.
pub(super) fn lock(path: &Path) -> Result<Option<File>> {
    // NFS grants an exclusive lock only on a descriptor that is open for writing.
    let open = || File::options().read(true).write(true).open(path).or_else(|_| File::open(path));
    let Some(file) = path.is_file().then(open).transpose()? else { return Ok(None) };
    let is_taken = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    ensure!(!is_taken, "a running backend keeps its state there; choose another path");
    Ok(Some(file))
}

pub(crate) fn read(path: &Path, files: &Files) -> Result<Document> {
    // Look first: opening a FIFO would block.
    let kind = fs::metadata(path).map_err(|error| anyhow!("{error}; check the path"))?;
    ensure!(kind.is_file(), "it is not a regular file; check the path");
    Document::read(files.open(path, OFlags::RDONLY)?)
}

/// Whether the file is a saved state, even a damaged one.
pub(crate) fn is_saved_state(path: &Path) -> bool {
    let mut head = Vec::new();
    let is_read = path.is_file()
        && File::open(path).and_then(|file| file.take(HEAD_LEN).read_to_end(&mut head)).is_ok();
    is_read
        && (String::from_utf8_lossy(&head).replace('\0', "").contains(FORMAT)
            || read(path, &Files::default()).is_ok())
}

/// Saves a state on behalf of a backend that cannot write the file itself.
pub(crate) fn save(path: &Path, document: &Document) -> Result<()> {
    lock(path)
        .and_then(|_| write(path, document))
        .with_context(|| format!("cannot save to {path:?}"))
}

/// Only an earlier saved state is replaced.
pub(super) fn write(path: &Path, document: &Document) -> Result<()> {
    if let Ok(old) = fs::metadata(path) {
        ensure!(
            (old.is_file() && old.len() == 0) || is_saved_state(path),
            "it exists and is no saved state; choose another path"
        );
    }
    let mut staged = Staged::in_place_of(&path.canonicalize().unwrap_or(path.into()))?;
    staged.file.write_all(&document.to_bytes()?)?;
    publish(vec![staged])
}
