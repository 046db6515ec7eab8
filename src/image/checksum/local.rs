//! Checks the local files of an image as they are opened.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{OFlags, SeekFrom, seek};

use super::digest::Checksum;
use super::list::List;
use crate::image::error::{Cause, Locate, refuse};
use crate::image::link::{Activity, Progress};
use crate::image::{Files, OpenFile, OpenOptions};

const BUFFER_LEN: usize = 256 << 10;

#[derive(Debug)]
pub(super) enum Expected {
    One(Checksum),
    /// A list, and its name for messages.
    Listed(List, PathBuf),
}

/// Opens a file only if it has its checksum. The descriptor that was checked is the one served.
#[derive(Debug)]
pub(super) struct CheckedFiles {
    image: PathBuf,
    expected: Expected,
    files: Files,
    /// The folder of unpacked files, which no checksum covers.
    store: Option<PathBuf>,
    progress: Progress,
}

impl CheckedFiles {
    pub(super) fn new(image: &Path, expected: Expected, options: &OpenOptions) -> Self {
        Self {
            image: image.into(),
            expected,
            files: options.files.clone(),
            store: options.store.as_ref().and_then(|store| store.unpacked_folder()),
            progress: options.urls.progress.clone(),
        }
    }

    fn checksum_of(&self, path: &Path) -> Result<Checksum, Cause> {
        match &self.expected {
            Expected::One(checksum) if path == self.image => Ok(checksum.clone()),
            Expected::One(_) => refuse!(
                "a checksum covers one file, and this image names others; use #checksums= with a \
                 list of them all"
            ),
            Expected::Listed(list, name) => {
                list.find(&std::path::absolute(path)?.to_string_lossy()).in_file(name)
            }
        }
    }

    fn check(&self, path: &Path, file: &File) -> Result<(), Cause> {
        let Checksum { algorithm, hex: expected } = self.checksum_of(path)?;
        // A block device's metadata gives no size.
        let len = seek(file, SeekFrom::End(0)).map_err(io::Error::from)?;
        let report = |done: u64| (self.progress.0)(Activity::Check, done, Some(len));
        let (mut hash, mut buffer) = (algorithm.hasher(), vec![0; BUFFER_LEN]);
        for offset in (0..len).step_by(BUFFER_LEN) {
            if !report(offset) {
                refuse!("nobody waits for it");
            }
            let bytes = &mut buffer[..(len - offset).min(BUFFER_LEN as u64) as usize];
            file.read_exact_at(bytes, offset)?;
            hash.update(bytes);
        }
        report(len);
        let found = hex::encode(hash.finish());
        if found != expected {
            refuse!(
                "it has another {algorithm}, {found}; check the checksum, or download it again"
            );
        }
        Ok(())
    }
}

impl OpenFile for CheckedFiles {
    fn open(&self, path: &Path, flags: OFlags) -> io::Result<File> {
        let file = self.files.open(path, flags)?;
        let is_unpacked = path != self.image && path.parent() == self.store.as_deref();
        if !is_unpacked && !flags.contains(OFlags::DIRECTORY) {
            self.check(path, &file).map_err(|cause| io::Error::other(cause.to_string()))?;
        }
        Ok(file)
    }
}
