//! The folder of fetched bytes. Any number of backends share it, with no global lock: a
//! file gets its name when it is complete, never changes, and stays readable once it is open.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use tempfile::NamedTempFile;

use crate::image::local::{LocalFile, LocalFolder};

/// The cache has a subfolder of its own, named for its format, so eviction removes nothing else.
pub(super) const FORMAT_FOLDER: &str = "url-cache-1";
pub(crate) const MIN_LIMIT: u64 = 16 << 20;
/// The assumed block size of the file system. File sizes are rounded up to it.
const BLOCK_LEN: u64 = 4096;
/// After we add the limit divided by this, the folder is rescanned to count other backends' files.
const RECOUNT_DIVISOR: u64 = 16;
/// Eviction leaves the limit divided by this free.
const HEADROOM_DIVISOR: u64 = 8;
/// A temporary file that is this old and not locked has been abandoned.
const STALE_AGE: Duration = Duration::from_secs(60);

pub(super) struct Cache {
    folder: PathBuf,
    local: Option<LocalFolder>,
    pub(super) limit: u64,
    usage: Mutex<Option<Usage>>,
}

#[derive(Clone, Copy)]
struct Usage {
    /// The bytes that the last scan found.
    counted: u64,
    /// The bytes that we have written since.
    added: u64,
}

impl Cache {
    pub(super) fn new(parent: &Path, limit: u64) -> Result<Self> {
        let folder = parent.join(FORMAT_FOLDER);
        DirBuilder::new().recursive(true).mode(0o700).create(&folder).map_err(|error| {
            anyhow!("cannot make the cache {folder:?}: {error}; choose another with --cache")
        })?;
        let local = File::open(&folder).ok().and_then(LocalFolder::new);
        Ok(Self { folder, local, limit, usage: Mutex::default() })
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Removes the files and the chunks that have one of these keys.
    pub(super) fn remove(&self, keys: &[Arc<str>]) {
        // A chunk's name is the key, a dot and a number.
        for path in
            fs::read_dir(self.folder()).into_iter().flatten().flatten().map(|entry| entry.path())
        {
            if keys.iter().any(|key| path.file_stem().is_some_and(|stem| stem == &**key)) {
                // If this fails, the file is evicted in its turn.
                let _ = fs::remove_file(path);
            }
        }
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.folder.join(name).exists()
    }

    /// Does nothing if there is no such file.
    pub(super) fn rename(&self, old: &str, new: &str) {
        let old = self.folder.join(old);
        if fs::rename(&old, self.folder.join(new))
            .is_err_and(|error| error.kind() != io::ErrorKind::NotFound)
        {
            // While it is there, nobody would fetch its bytes again.
            let _ = fs::remove_file(old);
        }
    }

    /// The bytes that our user may still write to the cache's disk.
    pub(super) fn free_space(&self) -> io::Result<u64> {
        let disk = rustix::fs::fstatvfs(File::open(&self.folder)?)?;
        // A file system that does not count its blocks reports none at all.
        Ok(if disk.f_blocks == 0 { u64::MAX } else { disk.f_bavail.saturating_mul(disk.f_frsize) })
    }

    /// Opens a file, and marks it as recently used.
    pub(super) fn open(&self, name: &str) -> Option<File> {
        let file = File::open(self.folder.join(name)).ok()?;
        // If this fails, the file is only evicted sooner.
        let _ = file.set_modified(SystemTime::now());
        Some(file)
    }

    /// Opens a file of `len` bytes if that needs no waiting. It is not marked as recently used.
    pub(super) fn open_at_once(&self, name: &str, len: u64) -> Option<LocalFile> {
        self.local.as_ref()?.open_at_once(Path::new(name), len)
    }

    /// Gives a chunk and its CRC. With the CRC, a chunk needs no fsync. A damaged one is removed.
    pub(super) fn open_chunk(&self, name: &str, len: u64) -> Option<(File, u32)> {
        let file = self.open(name)?;
        let crc = verified_crc(&file, len);
        if crc.is_none() {
            // If this fails, the next copy replaces the file.
            let _ = fs::remove_file(self.folder.join(name));
        }
        Some((file, crc?))
    }

    pub(super) fn store_chunk(&self, name: &str, mut bytes: Vec<u8>) -> io::Result<()> {
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        let mut file = self.begin()?;
        self.append(&mut file, &bytes)?;
        self.publish(file, name).map(drop)
    }

    /// Creates a temporary file. Its lock keeps it from eviction until it is closed.
    pub(super) fn begin(&self) -> io::Result<NamedTempFile> {
        let file = NamedTempFile::new_in(&self.folder)?;
        file.as_file().lock_shared()?;
        Ok(file)
    }

    pub(super) fn append(&self, file: &mut NamedTempFile, bytes: &[u8]) -> io::Result<()> {
        let len = (bytes.len() as u64).next_multiple_of(BLOCK_LEN);
        let mut usage = self.usage.lock();
        let is_current = |Usage { counted, added }: &Usage| {
            counted + added + len <= self.limit && *added < self.limit / RECOUNT_DIVISOR
        };
        let before = usage.take().filter(is_current).map_or_else(|| self.make_room(len), Ok)?;
        *usage = Some(Usage { added: before.added + len, ..before });
        file.as_file_mut().write_all(bytes)
    }

    pub(super) fn publish(&self, file: NamedTempFile, name: &str) -> io::Result<File> {
        Ok(file.persist(self.folder.join(name))?)
    }

    /// Evicts the least recently used files until `len` more bytes fit.
    fn make_room(&self, len: u64) -> io::Result<Usage> {
        let describe = |entry: fs::DirEntry| {
            let file = entry.metadata().ok()?;
            Some((file.modified().ok()?, file.len().next_multiple_of(BLOCK_LEN), entry.file_name()))
        };
        let mut files: Vec<_> =
            fs::read_dir(&self.folder)?.flatten().filter_map(describe).collect();
        // A backend that is killed leaves its temporary files behind.
        let is_stale = |(time, _, name): &(SystemTime, u64, OsString)| {
            name.as_encoded_bytes().starts_with(b".")
                && time.elapsed().is_ok_and(|age| age > STALE_AGE)
        };
        files.retain(|file| !(is_stale(file) && evict(&self.folder.join(&file.2))));
        let mut counted: u64 = files.iter().map(|(_, len, _)| len).sum();
        if counted + len > self.limit {
            files.sort_unstable();
            for (_, size, name) in files {
                if counted + len <= self.limit - self.limit / HEADROOM_DIVISOR {
                    break;
                }
                if evict(&self.folder.join(name)) {
                    counted -= size;
                }
            }
        }
        if counted + len > self.limit {
            return Err(io::Error::other("whole images in use fill it; raise --cache-size"));
        }
        Ok(Usage { counted, added: 0 })
    }
}

/// The CRC that follows the first `len` bytes of a file, if it is theirs.
fn verified_crc(mut file: &File, len: u64) -> Option<u32> {
    /// Small enough to stay in the CPU's cache between the read and the sum.
    const PIECE_LEN: usize = 64 << 10;

    let (mut hasher, mut piece) = (crc32fast::Hasher::new(), [0; PIECE_LEN]);
    for start in (0..len).step_by(PIECE_LEN) {
        let bytes = &mut piece[..PIECE_LEN.min((len - start) as usize)];
        file.read_exact(bytes).ok()?;
        hasher.update(bytes);
    }
    let mut stored = [0; size_of::<u32>()];
    file.read_exact(&mut stored).ok()?;
    Some(hasher.finalize()).filter(|crc| crc.to_le_bytes() == stored)
}

/// Removes a file unless it is in use. Returns whether it is gone.
fn evict(path: &Path) -> bool {
    // On NFS, an exclusive lock needs a file that is open for writing.
    let file = File::options().write(true).open(path).or_else(|_| File::open(path));
    let is_in_use = file.is_ok_and(|file| file.try_lock().is_err());
    !is_in_use && (fs::remove_file(path).is_ok() || !path.exists())
}
