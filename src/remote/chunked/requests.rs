//! The requests for the chunks that a guest is reading, or is about to read. Each has a thread.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use parking_lot::{Condvar, Mutex};

use super::demand::Demand;
use super::store::{CHUNK_LEN, ChunkStore};
use crate::remote::failure::Failure;

/// No read-ahead starts while this many requests run.
const MAX_REQUESTS: usize = 3;
/// Reads fail at once for this long after a failure, so queued ones do not each wait for a timeout.
const FAILURE_TTL: Duration = Duration::from_secs(1);
/// How often a request is started, as it ends when the mirror changes.
const MAX_STARTS: usize = 4;

pub(super) struct Requests {
    store: Arc<ChunkStore>,
    demand: Arc<Demand>,
    state: Mutex<State>,
    changed: Condvar,
    /// Set once nobody can read the file any more.
    is_closed: AtomicBool,
    successes: AtomicU64,
}

#[derive(Default)]
struct State {
    running: usize,
    /// The chunks that running requests have yet to store.
    in_flight: BTreeSet<u64>,
    failure: Option<(Instant, Failure)>,
}

impl Requests {
    pub(super) fn new(store: &Arc<ChunkStore>, demand: &Arc<Demand>) -> Self {
        let (store, demand) = (Arc::clone(store), Arc::clone(demand));
        Self {
            store,
            demand,
            state: Mutex::default(),
            changed: Condvar::new(),
            is_closed: false.into(),
            successes: 0.into(),
        }
    }

    /// Makes each request end after the chunk that it is receiving.
    pub(super) fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
    }

    fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::SeqCst)
    }

    /// How many requests have succeeded. Each is counted before [`Demand`] hears of its end.
    pub(super) fn successes(&self) -> u64 {
        self.successes.load(Ordering::SeqCst)
    }

    pub(super) fn wait_for_end(&self) {
        self.changed.wait_while(&mut self.state.lock(), |own| own.running > 0);
    }

    /// Requests the first run that is missing among `chunks`, unless it begins after `latest`.
    pub(super) fn fetch_ahead(self: &Arc<Self>, chunks: Range<u64>, latest: u64) {
        let mut state = self.state.lock();
        let missing = self.first_missing(&state, chunks);
        if missing.start <= latest && state.running < MAX_REQUESTS {
            // If no thread can start, the read that needs these chunks reports the error.
            let _ = self.request(&mut state, missing);
        }
    }

    pub(super) fn wait_for_first_of(self: &Arc<Self>, wanted: &Range<u64>) -> io::Result<()> {
        let mut state = self.state.lock();
        let missing = self.first_missing(&state, wanted.clone());
        if missing.start == wanted.start {
            self.request(&mut state, missing)?;
        }
        self.changed.wait_while(&mut state, |own| own.in_flight.contains(&wanted.start));
        match state.recent_failure().filter(|_| !self.store.has(wanted.start)) {
            Some(failure) => Err(io::Error::other(failure.clone())),
            None => Ok(()),
        }
    }

    fn first_missing(&self, state: &State, chunks: Range<u64>) -> Range<u64> {
        self.store.first_missing(chunks, |index| state.in_flight.contains(&index))
    }

    fn request(self: &Arc<Self>, state: &mut State, chunks: Range<u64>) -> io::Result<()> {
        if !chunks.is_empty() && state.recent_failure().is_none() && !self.is_closed() {
            let (requests, own) = (Arc::clone(self), chunks.clone());
            thread::Builder::new().name("fetch".into()).spawn(move || requests.fetch(own))?;
            state.running += 1;
            state.in_flight.extend(chunks);
        }
        Ok(())
    }

    fn fetch(&self, chunks: Range<u64>) {
        self.demand.begin();
        let mut claimed = chunks.collect();
        let mut result = self.download(&mut claimed);
        for _ in 1..MAX_STARTS {
            if matches!(result, Err(Failure::Transient(_))) {
                result = self.download(&mut claimed);
            }
        }
        self.successes.fetch_add(result.is_ok().into(), Ordering::SeqCst);
        self.demand.end();
        let mut state = self.state.lock();
        if let Err(failure) = result {
            state.failure = Some((Instant::now(), failure));
        }
        state.in_flight.retain(|index| !claimed.contains(index));
        state.running -= 1;
        self.changed.notify_all();
    }

    /// Stores the chunks that this request has in flight, and removes each from `claimed`.
    fn download(&self, claimed: &mut BTreeSet<u64>) -> Result<(), Failure> {
        let (Some(&first), Some(&last)) = (claimed.first(), claimed.last()) else { return Ok(()) };
        let (store, mut chunks) = (&self.store, first..last + 1);
        let mut download = store.download(&chunks);
        if store.len <= store.prefetch_limit() && download.widen_if_whole(store.len)? {
            chunks = 0..store.chunk_count();
            let missing: Vec<u64> = chunks.clone().filter(|index| !store.has(*index)).collect();
            let mut state = self.state.lock();
            claimed.extend(missing.into_iter().filter(|index| state.in_flight.insert(*index)));
        }
        for index in chunks {
            let bytes = download.next(CHUNK_LEN as usize)?;
            if claimed.contains(&index) {
                store.put(download.mirror(), index, bytes)?;
            }
            store.require_current(download.mirror())?;
            let mut state = self.state.lock();
            if claimed.remove(&index) {
                state.in_flight.remove(&index);
                self.changed.notify_all();
            }
            if claimed.is_empty() || self.is_closed() {
                break;
            }
        }
        Ok(())
    }
}

impl State {
    fn recent_failure(&self) -> Option<&Failure> {
        let (time, failure) = self.failure.as_ref()?;
        (time.elapsed() < FAILURE_TTL).then_some(failure)
    }
}
