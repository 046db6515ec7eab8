//! Remembers the chunk files that have passed their CRC, so that they open again without a second
//! reading.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A check also marks the file as recently used, so it is repeated after this long.
const LIFETIME: Duration = Duration::from_secs(300);

/// By the chunk's index. The lock is never held over a system call.
#[derive(Default)]
pub(super) struct CheckedChunks(Mutex<HashMap<u64, Check>>);

#[derive(Clone)]
pub(super) struct Check {
    /// The cache key that the chunk is under.
    pub(super) key: Arc<str>,
    version: Option<Version>,
    time: Instant,
}

/// A file's inode and ctime. One of them changes when the file is replaced or written to.
type Version = (u64, i64, i64);

impl CheckedChunks {
    pub(super) fn insert(&self, index: u64, key: Arc<str>, file: &File) {
        let check = Check { key, version: version_of(file), time: Instant::now() };
        self.0.lock().insert(index, check);
    }

    pub(super) fn get(&self, index: u64) -> Option<Check> {
        let check = self.0.lock().get(&index).cloned();
        check.filter(|check| check.time.elapsed() < LIFETIME)
    }
}

impl Check {
    pub(super) fn holds_for(&self, file: &File) -> bool {
        self.version.is_some() && self.version == version_of(file)
    }
}

fn version_of(file: &File) -> Option<Version> {
    file.metadata().ok().map(|own| (own.ino(), own.ctime(), own.ctime_nsec()))
}
