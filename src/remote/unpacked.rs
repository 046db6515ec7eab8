//! Keeps unpacked images in the cache, under the same limit as downloads.

use std::fmt;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;
use ring::digest::{SHA256, digest};
use rustix::fs::OFlags;
use tempfile::NamedTempFile;

use super::Remote;
use super::cache::{Cache, FORMAT_FOLDER};
use crate::image::{Draft, Files, Store};

/// The number is the version of these files, which hold the unpacked bytes and nothing else.
const NAME_PREFIX: &str = "unpacked-1-";

/// The cache's folder is made only once it is needed, so plain images work without one.
pub(crate) struct UnpackedFiles {
    location: Option<PathBuf>,
    limit: u64,
    cache: Mutex<Option<Arc<Cache>>>,
}

impl UnpackedFiles {
    pub(crate) fn new(location: Option<PathBuf>, limit: u64) -> Self {
        let location = location.and_then(|folder| std::path::absolute(folder).ok());
        Self { location, limit, cache: Mutex::default() }
    }

    /// Counts its bytes together with those that `remote` fetches to the same place.
    pub(crate) fn sharing_with(self, remote: &Remote) -> Self {
        Self { cache: Mutex::new(Some(Arc::clone(&remote.cache))), ..self }
    }

    /// Makes the folder, which a sandbox would forbid later. A failure is reported when a file is
    /// unpacked.
    pub(crate) fn prepare(&self) -> Option<PathBuf> {
        Some(self.cache().ok()?.folder().to_owned())
    }

    fn cache(&self) -> io::Result<Arc<Cache>> {
        let mut cache = self.cache.lock();
        if let Some(cache) = &*cache {
            return Ok(Arc::clone(cache));
        }
        let location = self.location.as_ref().ok_or_else(|| {
            io::Error::other("there is no home folder for the cache; name one with --cache")
        })?;
        let new = Cache::new(location, self.limit).map_err(io::Error::other)?;
        Ok(Arc::clone(cache.insert(Arc::new(new))))
    }
}

fn file_name(key: &str) -> String {
    format!("{NAME_PREFIX}{}", hex::encode(digest(&SHA256, key.as_bytes())))
}

fn explain(error: io::Error) -> io::Error {
    io::Error::other(match error.kind() {
        io::ErrorKind::Other => format!("cannot unpack it into the cache: {error}"),
        kind => format!("cannot unpack it into the cache: {kind}; choose another with --cache"),
    })
}

impl Store for UnpackedFiles {
    fn location(&self) -> Option<&Path> {
        self.location.as_deref()
    }

    fn unpacked_folder(&self) -> Option<PathBuf> {
        Some(self.location()?.join(FORMAT_FOLDER))
    }

    fn limit(&self) -> u64 {
        self.limit
    }

    fn open(&self, key: &str, files: &Files) -> Option<File> {
        let file =
            files.open(&self.unpacked_folder()?.join(file_name(key)), OFlags::RDONLY).ok()?;
        file.lock_shared().ok()?;
        // If this fails, the file is only evicted sooner.
        let _ = file.set_modified(SystemTime::now());
        Some(file)
    }

    fn create(&self) -> io::Result<Box<dyn Draft>> {
        let cache = self.cache()?;
        Ok(Box::new(NewFile { file: cache.begin().map_err(explain)?, cache }))
    }
}

impl fmt::Debug for UnpackedFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("UnpackedFiles")
    }
}

struct NewFile {
    cache: Arc<Cache>,
    file: NamedTempFile,
}

impl Draft for NewFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.cache.append(&mut self.file, bytes).map_err(explain)
    }

    fn reader(&self) -> io::Result<File> {
        self.file.as_file().try_clone()
    }

    fn publish(self: Box<Self>, key: &str) -> io::Result<()> {
        self.file.as_file().sync_data().map_err(explain)?;
        self.cache.publish(self.file, &file_name(key)).map(drop).map_err(explain)
    }
}
