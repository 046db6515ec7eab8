//! Fetches the rest of a file in the background, and gives way to the reads of guests.
//!
//! No read ever waits for a chunk that is being prefetched. It requests the chunk itself, and the
//! prefetch sends no request until that one has ended.

mod gate;
mod pacer;
mod pass;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use parking_lot::Mutex;

use super::demand::Demand;
use super::requests::Requests;
use super::store::ChunkStore;
use gate::Gate;
use pass::Pass;

/// What the prefetches of one backend share.
#[derive(Default)]
pub(in crate::remote) struct Prefetcher {
    /// Files take turns, as together they would fill the link's queue.
    turn: Mutex<()>,
    /// The size of the files that are being prefetched, or have been, and are still open.
    bytes: AtomicU64,
}

/// One file's prefetch. It ends when this is dropped.
pub(super) struct Prefetch {
    prefetcher: Arc<Prefetcher>,
    len: u64,
    gate: Arc<Gate>,
}

impl Prefetcher {
    /// `None`, with a warning, if the cache has no room for the file.
    pub(super) fn start(
        self: &Arc<Self>,
        store: &Arc<ChunkStore>,
        requests: &Arc<Requests>,
        demand: &Arc<Demand>,
    ) -> Option<Prefetch> {
        let (name, len) = (store.resource.link.name(), store.len);
        let add = |bytes: u64| bytes.checked_add(len).filter(|sum| *sum <= store.most_unasked());
        if self.bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_err() {
            log::warn!(
                "{name:?} is not prefetched, as prefetching may fill only half of the cache; raise --cache-size"
            );
            return None;
        }
        let gate = Arc::new(Gate::new(demand));
        let own = (Arc::clone(self), Arc::clone(store), Arc::clone(requests), Arc::clone(&gate));
        let run = move || own.0.fetch_all(&own.1, &own.2, &own.3);
        if let Err(error) = thread::Builder::new().name("prefetch".into()).spawn(run) {
            log::warn!("cannot start a thread to prefetch {name:?}: {error}");
        }
        Some(Prefetch { prefetcher: Arc::clone(self), len, gate })
    }

    fn fetch_all(&self, store: &ChunkStore, requests: &Arc<Requests>, gate: &Gate) {
        let name = store.resource.link.name();
        while gate.is_open() {
            let turn = self.turn.lock();
            let (mirror, successes) = (store.resource.mirror(), requests.successes());
            let result = Pass::new(store, requests, gate).run();
            drop(turn);
            match result {
                _ if !gate.is_open() => {}
                // A read has moved to another mirror, and what the old one sent is no longer found.
                _ if store.require_current(&mirror).is_err() => {}
                Ok(()) => return log::info!("all of {name:?} has been prefetched"),
                Err(failure) => {
                    log::warn!(
                        "prefetching {name:?} waits until a read reaches the server again: {failure}"
                    );
                    // A timer would wake an idle backend for as long as the server is away.
                    gate.wait_while(|| requests.successes() == successes);
                }
            }
        }
    }
}

impl Prefetch {
    /// Returns once it will add nothing more to the cache.
    pub(super) fn stop(&self) {
        self.gate.close();
        self.gate.wait_for_writes();
    }
}

impl Drop for Prefetch {
    fn drop(&mut self) {
        self.gate.close();
        self.prefetcher.bytes.fetch_sub(self.len, Ordering::Relaxed);
    }
}
