//! A file that is fetched in chunks as it is read, with read-ahead for sequential reads.

use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use parking_lot::{Condvar, Mutex};

use super::cache::Cache;
use super::failure::Failure;
use super::resource::Resource;
use super::store::{CHUNK_LEN, ChunkStore};
use crate::disc::{Buffer, ByteSource, Wait};
use crate::image::link::Cached;

/// Read-ahead grows with what has been read in order, up to 8 MiB.
const MAX_CHUNKS_AHEAD: u64 = 32;
/// Read-ahead is also limited to the cache's size divided by this.
const AHEAD_DIVISOR: u64 = 4;
/// No read-ahead starts while this many requests run.
const MAX_REQUESTS: usize = 3;
const MAX_OPEN_CHUNKS: usize = 4;
/// Reads fail at once for this long after a failure, so queued ones do not each wait for a timeout.
const FAILURE_TTL: Duration = Duration::from_secs(1);
/// Other backends may evict a chunk before it is read.
const MAX_FETCHES: usize = 3;
/// How often a request is started, as it ends when the mirror changes.
const MAX_STARTS: usize = 4;
/// A whole file that comes in place of a range is kept if it fits in the cache divided by this.
const WHOLE_DIVISOR: u64 = 2;

pub(super) struct Chunked(Arc<Shared>);

struct Shared {
    store: ChunkStore,
    /// The open chunk files and their indexes, newest last. This lock is never held for I/O.
    open: Mutex<VecDeque<(u64, Arc<File>)>>,
    requests: Mutex<Requests>,
    changed: Condvar,
}

#[derive(Default)]
struct Requests {
    running: usize,
    /// The chunks that running requests have yet to store.
    in_flight: BTreeSet<u64>,
    failure: Option<(Instant, Failure)>,
    /// The latest run of chunks that were opened in order.
    sequential: Range<u64>,
    /// Set once nobody can read the file any more.
    is_closed: bool,
}

impl Chunked {
    pub(super) fn new(resource: Resource, len: u64, cache: &Arc<Cache>) -> Self {
        Self(Arc::new(Shared {
            store: ChunkStore::new(resource, len, cache),
            open: Mutex::default(),
            requests: Mutex::default(),
            changed: Condvar::new(),
        }))
    }
}

impl Drop for Chunked {
    fn drop(&mut self) {
        self.0.requests.lock().is_closed = true;
    }
}

impl Cached for Chunked {
    fn key(&self) -> String {
        self.0.store.resource.key()
    }

    fn discard(&self) {
        let mut requests = self.0.requests.lock();
        requests.is_closed = true;
        // Each request ends after the chunk that it is receiving.
        self.0.changed.wait_while(&mut requests, |own| own.running > 0);
        self.0.store.discard();
    }
}

impl fmt::Debug for Chunked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.store.resource.link.name().fmt(f)
    }
}

impl ByteSource for Chunked {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        let (shared, index) = (&self.0, offset / CHUNK_LEN);
        let end = shared.store.len.min(offset.saturating_add(len as u64));
        if offset >= end {
            return Ok(0);
        }
        let known = shared.open.lock().iter().find(|(own, _)| *own == index).cloned();
        let file = match (known, wait) {
            (Some((_, file)), _) => file,
            (None, Wait::No) => return Err(io::ErrorKind::WouldBlock.into()),
            (None, Wait::Yes) => shared.open_first_of(index..end.div_ceil(CHUNK_LEN))?,
        };
        let len = end.min(shared.store.byte_range(&(index..index + 1)).end) - offset;
        buffer.read_file(at, len as usize, &file, offset % CHUNK_LEN, wait)
    }
}

impl Shared {
    fn open_first_of(self: &Arc<Self>, wanted: Range<u64>) -> io::Result<Arc<File>> {
        let index = wanted.start;
        let open = || self.store.open(index).map_err(io::Error::other);
        let mut file = open()?;
        self.read_ahead(&wanted);
        for _ in 0..MAX_FETCHES {
            if file.is_none() {
                self.wait_for_first_of(&wanted)?;
                file = open()?;
            }
        }
        let file = Arc::new(file.ok_or(io::Error::other("the cache does not keep its data"))?);
        let mut open = self.open.lock();
        if open.len() == MAX_OPEN_CHUNKS {
            open.pop_front();
        }
        open.push_back((index, Arc::clone(&file)));
        Ok(file)
    }

    /// Prefetches a window beyond `wanted`. A request starts once half of the window is missing.
    fn read_ahead(self: &Arc<Self>, wanted: &Range<u64>) {
        let mut requests = self.requests.lock();
        let is_sequential = requests.sequential.end == wanted.start;
        let start = if is_sequential { requests.sequential.start } else { wanted.start };
        requests.sequential = start..wanted.start + 1;
        let max_ahead = MAX_CHUNKS_AHEAD.min(self.store.cache_limit() / AHEAD_DIVISOR / CHUNK_LEN);
        let ahead = max_ahead.min(wanted.start - start);
        let end = self.store.len.div_ceil(CHUNK_LEN).min(wanted.end.max(wanted.start + 1 + ahead));
        let missing = self.first_missing(&requests, wanted.start..end);
        if missing.start <= wanted.start + ahead.div_ceil(2) && requests.running < MAX_REQUESTS {
            // If no thread can start, the read that needs these chunks reports the error.
            let _ = self.request(&mut requests, missing);
        }
    }

    fn wait_for_first_of(self: &Arc<Self>, wanted: &Range<u64>) -> io::Result<()> {
        let mut requests = self.requests.lock();
        let missing = self.first_missing(&requests, wanted.clone());
        if missing.start == wanted.start {
            self.request(&mut requests, missing)?;
        }
        self.changed.wait_while(&mut requests, |own| own.in_flight.contains(&wanted.start));
        match requests.recent_failure().filter(|_| !self.store.has(wanted.start)) {
            Some(failure) => Err(io::Error::other(failure.clone())),
            None => Ok(()),
        }
    }

    /// The first run among `chunks` that is neither in the cache nor in flight.
    fn first_missing(&self, requests: &Requests, chunks: Range<u64>) -> Range<u64> {
        let is_missing =
            |index: &u64| !requests.in_flight.contains(index) && !self.store.has(*index);
        let start = chunks.clone().find(is_missing).unwrap_or(chunks.end);
        start..(start..chunks.end).find(|index| !is_missing(index)).unwrap_or(chunks.end)
    }

    fn request(self: &Arc<Self>, requests: &mut Requests, chunks: Range<u64>) -> io::Result<()> {
        if !chunks.is_empty() && requests.recent_failure().is_none() {
            let (shared, own) = (Arc::clone(self), chunks.clone());
            thread::Builder::new().name("fetch".into()).spawn(move || shared.fetch(own))?;
            requests.running += 1;
            requests.in_flight.extend(chunks);
        }
        Ok(())
    }

    fn fetch(&self, chunks: Range<u64>) {
        let mut claimed = chunks.collect();
        let mut result = self.download(&mut claimed);
        for _ in 1..MAX_STARTS {
            if matches!(result, Err(Failure::Transient(_))) {
                result = self.download(&mut claimed);
            }
        }
        let mut requests = self.requests.lock();
        if let Err(failure) = result {
            requests.failure = Some((Instant::now(), failure));
        }
        requests.in_flight.retain(|index| !claimed.contains(index));
        requests.running -= 1;
        self.changed.notify_all();
    }

    /// Stores the chunks that this request has in flight, and removes each from `claimed`.
    fn download(&self, claimed: &mut BTreeSet<u64>) -> Result<(), Failure> {
        let (Some(&first), Some(&last)) = (claimed.first(), claimed.last()) else { return Ok(()) };
        let (store, mut chunks) = (&self.store, first..last + 1);
        let mut download = store.download(&chunks);
        if store.len <= store.cache_limit() / WHOLE_DIVISOR && download.widen_if_whole(store.len)? {
            chunks = 0..store.len.div_ceil(CHUNK_LEN);
            let missing: Vec<u64> = chunks.clone().filter(|index| !store.has(*index)).collect();
            let mut requests = self.requests.lock();
            claimed.extend(missing.into_iter().filter(|index| requests.in_flight.insert(*index)));
        }
        for index in chunks {
            let bytes = download.next(CHUNK_LEN as usize)?;
            if claimed.contains(&index) {
                store.put(download.mirror(), index, bytes)?;
            }
            if download.mirror().chunk_key != store.resource.mirror().chunk_key {
                return Err(Failure::other_mirror());
            }
            let mut requests = self.requests.lock();
            if claimed.remove(&index) {
                requests.in_flight.remove(&index);
                self.changed.notify_all();
            }
            if claimed.is_empty() || requests.is_closed {
                break;
            }
        }
        Ok(())
    }
}

impl Requests {
    fn recent_failure(&self) -> Option<&Failure> {
        let (time, failure) = self.failure.as_ref()?;
        (time.elapsed() < FAILURE_TTL).then_some(failure)
    }
}
