//! Keeps open the last few files of a disc that is made of many.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;

use parking_lot::{Mutex, MutexGuard};

use super::{FileSystem, LocalFile};
use crate::disc::Wait;

#[derive(Debug)]
pub(crate) struct RecentFiles {
    capacity: usize,
    /// Each with its number, the newest first. The lock is never held over a system call.
    files: Mutex<VecDeque<(u64, Arc<LocalFile>)>>,
}

impl RecentFiles {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity, files: Mutex::default() }
    }

    pub(crate) fn get(&self, number: u64) -> Option<Arc<LocalFile>> {
        self.files.lock().iter().find(|(own, _)| *own == number).map(|(_, file)| Arc::clone(file))
    }

    /// Adds a file in place of the oldest. Closing a file may wait, so one that is being read is
    /// passed over: its reader would be the one to close it.
    pub(crate) fn insert(&self, number: u64, file: LocalFile, wait: Wait) -> Arc<LocalFile> {
        let may_close = |file: &Arc<LocalFile>| {
            Arc::strong_count(file) == 1
                && (wait == Wait::Yes || file.file_system != FileSystem::Other)
        };
        let (file, mut files) = (Arc::new(file), self.files.lock());
        files.push_front((number, Arc::clone(&file)));
        while files.len() > self.capacity
            && let Some(index) = files.iter().rposition(|(_, file)| may_close(file))
            && let Some((_, oldest)) = files.remove(index)
        {
            MutexGuard::unlocked(&mut files, || close(oldest, wait));
        }
        file
    }
}

fn close(file: Arc<LocalFile>, wait: Wait) {
    if wait == Wait::No && file.is_large_and_deleted() {
        // Closing it frees its blocks. If no thread starts, that happens here after all.
        let _ = thread::Builder::new().name("close".into()).spawn(move || drop(file));
    }
}
