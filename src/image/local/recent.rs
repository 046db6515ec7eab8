//! Keeps open the last few files of a disc that is made of many.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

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

    /// Adds a file in place of the oldest. With [`Wait::No`], it passes over those whose closing
    /// may wait.
    pub(crate) fn insert(&self, number: u64, file: LocalFile, wait: Wait) -> Arc<LocalFile> {
        let may_close =
            |file: &LocalFile| wait == Wait::Yes || file.file_system != FileSystem::Other;
        let (file, mut files) = (Arc::new(file), self.files.lock());
        files.push_front((number, Arc::clone(&file)));
        let oldest = files.iter().rposition(|(_, file)| may_close(file));
        let closed =
            oldest.filter(|_| files.len() > self.capacity).map(|index| files.remove(index));
        drop(files);
        drop(closed);
        file
    }
}
