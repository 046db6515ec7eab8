//! Fetches the rest of a file in the background, and gives way to the reads of guests.
//!
//! No read ever waits for a chunk that is being prefetched. It requests the chunk itself, and the
//! prefetch sends no request until that one has ended.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;
use std::{mem, thread};

use parking_lot::{Mutex, RwLock};

use super::demand::{Counts, Demand};
use super::pacer::{CONNECTIONS, Pacer, Sample};
use super::requests::Requests;
use super::store::{CHUNK_LEN, ChunkStore};
use crate::remote::failure::Failure;
use crate::remote::resource::{Mirror, Resource};

/// A connection takes enough chunks at a time for this many requests.
const REQUESTS_PER_RUN: u64 = 4;
/// How often in a row a run is started again, as its request ends when the mirror changes.
const MAX_RESTARTS: usize = 3;

pub(super) struct Prefetch {
    store: Arc<ChunkStore>,
    requests: Arc<Requests>,
    demand: Arc<Demand>,
    /// It has connections of its own, so that a guest's read finds its last one still idle.
    resource: Resource,
    pacer: Mutex<Pacer>,
    /// The first chunk that no connection has taken.
    next: Mutex<u64>,
    is_stopped: AtomicBool,
    /// Held for reading while a chunk is written.
    writes: RwLock<()>,
}

/// The chunks that one connection has yet to fetch.
struct Run {
    chunks: Range<u64>,
    /// The start of the first chunk, and who sent it.
    received: Vec<u8>,
    sender: Option<Mirror>,
}

impl Prefetch {
    /// `None`, with a warning, if the file is too large for the cache.
    pub(super) fn start(
        store: &Arc<ChunkStore>,
        requests: &Arc<Requests>,
        demand: &Arc<Demand>,
    ) -> Option<Arc<Self>> {
        let name = store.resource.link.name();
        if !store.has_room_for_all() {
            log::warn!(
                "{name:?} is not prefetched, as it is over half the size of the cache; raise --cache-size"
            );
            return None;
        }
        let prefetch = Arc::new(Self {
            store: Arc::clone(store),
            requests: Arc::clone(requests),
            demand: Arc::clone(demand),
            resource: store.resource.with_own_connections(),
            pacer: Pacer::new(Instant::now()).into(),
            next: Mutex::default(),
            is_stopped: false.into(),
            writes: RwLock::default(),
        });
        for _ in 0..CONNECTIONS {
            let (own, thread) =
                (Arc::clone(&prefetch), thread::Builder::new().name("prefetch".into()));
            if let Err(error) = thread.spawn(move || own.fetch_all()) {
                log::warn!("cannot start a thread to prefetch {name:?}: {error}");
            }
        }
        Some(prefetch)
    }

    pub(super) fn stop(&self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        self.demand.wake_all();
    }

    /// After [`Self::stop`] and this, it adds nothing more to the cache.
    pub(super) fn wait_for_writes(&self) {
        drop(self.writes.write());
    }

    fn fetch_all(&self) {
        while let Some(chunks) = self.take_chunks() {
            let (mut run, mut restarts) = (Run { chunks, received: Vec::new(), sender: None }, 0);
            while !run.chunks.is_empty() && !self.is_stopped() {
                let before = self.demand.counts();
                match self.request_next(&mut run) {
                    Ok(()) => restarts = 0,
                    Err(Failure::Transient(_)) if restarts < MAX_RESTARTS => restarts += 1,
                    Err(failure) => self.pause_after(&failure, before),
                }
            }
        }
    }

    /// The next chunks in a row that the cache lacks.
    fn take_chunks(&self) -> Option<Range<u64>> {
        let most = (REQUESTS_PER_RUN * self.pacer.lock().request_len()).div_ceil(CHUNK_LEN);
        let (mut next, count) = (self.next.lock(), self.store.chunk_count());
        while *next < count && !self.is_stopped() {
            let chunks = self.store.first_missing(*next..count.min(*next + most), |_| false);
            *next = chunks.end;
            if !chunks.is_empty() {
                return Some(chunks);
            }
        }
        None
    }

    /// Sends one request when its turn has come, and stores the chunks that it completes.
    fn request_next(&self, run: &mut Run) -> Result<(), Failure> {
        let Some(range) = self.wait_for_turn(run) else { return Ok(()) };
        let (start, len) = (Instant::now(), range.end - range.start);
        let mut download = self.resource.download_with(range, &*self.store);
        if download.widen_if_whole(self.store.len)? {
            // Such a server makes a read wait for the whole file anyway, and that read keeps it all.
            drop(download);
            let first = run.chunks.start..run.chunks.start + 1;
            return self
                .requests
                .wait_for_first_of(&first)
                .map_err(|error| Failure::permanent(error.to_string()));
        }
        let first_byte = start.elapsed();
        while !self.is_stopped() {
            let bytes = download.next(CHUNK_LEN as usize - run.received.len())?;
            if bytes.is_empty() {
                break;
            }
            run.append(bytes, download.mirror())?;
            if run.received.len() as u64 == self.store.chunk_len(run.chunks.start) {
                self.put(download.mirror(), run.chunks.start, mem::take(&mut run.received))?;
                run.chunks.start += 1;
            }
        }
        self.pacer.lock().record(Sample { len, first_byte, last_byte: start.elapsed() });
        Ok(())
    }

    /// Gives the bytes to ask for, or `None` if none are wanted any more.
    fn wait_for_turn(&self, run: &mut Run) -> Option<Range<u64>> {
        while self.wait_while(|counts| counts.running > 0) {
            let missing = self.store.first_missing(run.chunks.clone(), |_| false);
            run.skip_to(missing.start);
            let bytes = Some(&missing)
                .filter(|own| !own.is_empty())
                .map(|own| self.store.byte_range(own))?;
            let (start, mut pacer) = (bytes.start + run.received.len() as u64, self.pacer.lock());
            // Equal parts leave no short request at the end.
            let (left, usual) = (bytes.end - start, pacer.request_len());
            let len = left / ((left + usual / 2) / usual).max(1);
            let Err(time) = pacer.admit(len, Instant::now()) else {
                return Some(start..start + len);
            };
            drop(pacer);
            thread::sleep(time);
        }
        None
    }

    fn put(&self, mirror: &Mirror, index: u64, bytes: Vec<u8>) -> Result<(), Failure> {
        let _writing = self.writes.read();
        if !self.is_stopped() && !self.store.has(index) {
            self.store.put(mirror, index, bytes)?;
        }
        self.store.require_current(mirror)
    }

    /// A timer would wake an idle backend for as long as the server is away.
    fn pause_after(&self, failure: &Failure, before: Counts) {
        let name = self.resource.link.name();
        log::warn!("prefetching {name:?} waits until a read reaches the server again: {failure}");
        self.wait_while(|counts| counts.succeeded == before.succeeded);
    }

    /// Returns `false` if the prefetch has been stopped.
    fn wait_while(&self, holds: impl Fn(Counts) -> bool) -> bool {
        self.demand.wait_while(|counts| holds(counts) && !self.is_stopped());
        !self.is_stopped()
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::SeqCst)
    }
}

impl Run {
    fn skip_to(&mut self, index: u64) {
        if index != self.chunks.start {
            self.chunks.start = index;
            self.received.clear();
        }
    }

    /// All of a chunk has to come from one mirror, as another may have another version.
    fn append(&mut self, bytes: Vec<u8>, sender: &Mirror) -> Result<(), Failure> {
        let earlier = self.sender.replace(sender.clone()).filter(|_| !self.received.is_empty());
        if earlier.is_some_and(|earlier| earlier.validators != sender.validators) {
            self.received.clear();
            return Err(Failure::other_mirror());
        }
        self.received.extend(bytes);
        Ok(())
    }
}
