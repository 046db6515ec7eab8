//! Gets chunks ready ahead of a guest that reads in order: it fetches those that the cache lacks,
//! and checks those that it has.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use parking_lot::Mutex;

use super::requests::Requests;
use super::store::{CHUNK_LEN, ChunkStore};

/// The window grows with what has been read in order, up to 8 MiB.
const MAX_CHUNKS_AHEAD: u64 = 32;
/// The window is also limited to the cache's size divided by this.
const AHEAD_DIVISOR: u64 = 4;

pub(super) struct ReadAhead {
    store: Arc<ChunkStore>,
    requests: Arc<Requests>,
    /// The latest run of chunks that were opened in order.
    sequence: Mutex<Range<u64>>,
    is_checking: AtomicBool,
}

/// The chunks from the one that is being read. Work starts when its first half is not ready.
struct Window {
    chunks: Range<u64>,
    middle: u64,
}

impl ReadAhead {
    pub(super) fn new(store: &Arc<ChunkStore>, requests: &Arc<Requests>) -> Self {
        let (store, requests) = (Arc::clone(store), Arc::clone(requests));
        Self { store, requests, sequence: Mutex::default(), is_checking: false.into() }
    }

    /// Requests what is missing of `wanted` and of the window beyond it.
    pub(super) fn fetch(&self, wanted: &Range<u64>) {
        let Window { chunks, middle } = self.move_to(wanted.start);
        self.requests.fetch_ahead(wanted.start..wanted.end.max(chunks.end), middle);
    }

    /// Has another thread prepare the window beyond this chunk. It never waits.
    pub(super) fn check_after(self: &Arc<Self>, index: u64) {
        let middle = self.move_to(index).middle;
        if middle == index
            || self.store.is_checked(middle)
            || self.is_checking.swap(true, Ordering::AcqRel)
        {
            return;
        }
        let own = Arc::clone(self);
        if thread::Builder::new().name("read-ahead".into()).spawn(move || own.check()).is_err() {
            // Each chunk is then checked by the read that needs it.
            self.is_checking.store(false, Ordering::Release);
        }
    }

    /// Follows the window until all of it is checked, or a chunk is missing.
    fn check(&self) {
        loop {
            let Window { chunks, middle } = self.window(&self.sequence.lock());
            let mut ahead = chunks.start + 1..chunks.end;
            let Some(next) = ahead.find(|&index| !self.store.is_checked(index)) else { break };
            // The read that needs this chunk reports a failure.
            if !self.store.open(next).is_ok_and(|file| file.is_some()) {
                self.requests.fetch_ahead(next..chunks.end, middle);
                break;
            }
        }
        self.is_checking.store(false, Ordering::Release);
    }

    fn move_to(&self, index: u64) -> Window {
        let mut sequence = self.sequence.lock();
        if sequence.end == index {
            sequence.end += 1;
        } else if sequence.end != index + 1 {
            *sequence = index..index + 1;
        }
        self.window(&sequence)
    }

    fn window(&self, sequence: &Range<u64>) -> Window {
        let (index, last) = (sequence.end - 1, self.store.chunk_count() - 1);
        let most = MAX_CHUNKS_AHEAD.min(self.store.cache_limit() / AHEAD_DIVISOR / CHUNK_LEN);
        let ahead = most.min(index - sequence.start);
        let middle = last.min(index + ahead.div_ceil(2));
        Window { chunks: index..last.min(index + ahead) + 1, middle }
    }
}
