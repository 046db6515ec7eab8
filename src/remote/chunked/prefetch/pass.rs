//! One pass over a file, which fetches the chunks that the cache lacks.

use std::ops::Range;
use std::sync::OnceLock;
use std::time::Instant;
use std::{mem, thread};

use parking_lot::Mutex;

use super::gate::Gate;
use super::pacer::{CONNECTIONS, Pacer, Sample};
use crate::remote::chunked::store::{CHUNK_LEN, ChunkStore};
use crate::remote::failure::Failure;
use crate::remote::resource::{Failover, Mirror, Resource};

/// A connection takes enough chunks at a time for this many requests.
const REQUESTS_PER_RUN: u64 = 4;

pub(super) struct Pass<'a> {
    store: &'a ChunkStore,
    resource: &'a Resource,
    gate: &'a Gate,
    /// All bytes of a pass come from this mirror, so no chunk is made of two versions.
    mirror: Mirror,
    pacer: Mutex<Pacer>,
    /// The first chunk that no connection has taken.
    next: Mutex<u64>,
    failure: OnceLock<Failure>,
}

/// The chunks that one connection has yet to fetch.
struct Run {
    chunks: Range<u64>,
    /// The start of the first chunk.
    received: Vec<u8>,
}

impl<'a> Pass<'a> {
    pub(super) fn new(store: &'a ChunkStore, resource: &'a Resource, gate: &'a Gate) -> Self {
        Self {
            store,
            resource,
            gate,
            mirror: store.resource.mirror(),
            pacer: Pacer::new(Instant::now()).into(),
            next: Mutex::default(),
            failure: OnceLock::new(),
        }
    }

    /// Ends at the first failure, or when the gate closes.
    pub(super) fn run(self) -> Result<(), Failure> {
        let connection = || self.fetch_runs().map_err(|failure| self.failure.set(failure));
        thread::scope(|scope| {
            for _ in 1..CONNECTIONS {
                // With fewer threads, the pass is only slower.
                let _ =
                    thread::Builder::new().name("prefetch".into()).spawn_scoped(scope, connection);
            }
            let _ = connection();
        });
        self.failure.into_inner().map_or(Ok(()), Err)
    }

    fn goes_on(&self) -> bool {
        self.gate.is_open() && self.failure.get().is_none()
    }

    fn fetch_runs(&self) -> Result<(), Failure> {
        while let Some(chunks) = self.take_chunks() {
            let mut run = Run { chunks, received: Vec::new() };
            while let Some(range) = self.wait_for_next_range(&mut run) {
                self.request(range, &mut run)?;
            }
        }
        Ok(())
    }

    /// The next chunks in a row that the cache lacks.
    fn take_chunks(&self) -> Option<Range<u64>> {
        let most = (REQUESTS_PER_RUN * self.pacer.lock().request_len()).div_ceil(CHUNK_LEN);
        let (mut next, count) = (self.next.lock(), self.store.chunk_count());
        while *next < count && self.goes_on() {
            let chunks = self.store.first_missing(*next..count.min(*next + most), |_| false);
            *next = chunks.end;
            if !chunks.is_empty() {
                return Some(chunks);
            }
        }
        None
    }

    /// Gives the bytes to ask for, or `None` if no more of this run are wanted.
    fn wait_for_next_range(&self, run: &mut Run) -> Option<Range<u64>> {
        while self.gate.give_way() && self.goes_on() {
            let missing = self.store.first_missing(run.chunks.clone(), |_| false);
            if missing.is_empty() {
                break;
            } else if missing.start != run.chunks.start {
                *run = Run { chunks: missing.start..run.chunks.end, received: Vec::new() };
            }
            let bytes = self.store.byte_range(&missing);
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

    /// Sends one request, and stores the chunks that it completes.
    fn request(&self, range: Range<u64>, run: &mut Run) -> Result<(), Failure> {
        let (start, len) = (Instant::now(), range.end - range.start);
        let mut download = self.resource.download_with(range, self);
        if download.widen_if_whole(self.store.len)? {
            // The next read gets the whole file too, and keeps all of it.
            return Err(Failure::permanent("the server has stopped sending ranges"));
        }
        let first_byte = start.elapsed();
        while self.gate.is_open() {
            let bytes = download.next(CHUNK_LEN as usize - run.received.len())?;
            if download.mirror().validators != self.mirror.validators {
                return Err(Failure::other_mirror());
            } else if bytes.is_empty() {
                break;
            }
            run.received.extend(bytes);
            let index = run.chunks.start;
            if run.received.len() as u64 == self.store.chunk_len(index) {
                let put =
                    || self.store.put_unread(&self.mirror, index, mem::take(&mut run.received));
                self.gate.write(put).transpose()?;
                run.chunks.start += 1;
            }
        }
        self.pacer.lock().record(Sample { len, first_byte, last_byte: start.elapsed() });
        Ok(())
    }
}

/// Only a read changes the mirror. The comparison that it takes would hold the link for long.
impl Failover for Pass<'_> {
    fn admit(&self, _: Mirror) -> Result<(), Failure> {
        Err(Failure::permanent("the answer is from another mirror or version"))
    }
}
