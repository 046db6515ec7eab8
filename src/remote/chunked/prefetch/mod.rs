//! Fetches the rest of a file in the background, and gives way to the reads of guests.
//!
//! No read ever waits for a chunk that is being prefetched. It requests the chunk itself, and the
//! prefetch starts no request until that one has ended.

mod gate;
mod pacer;
mod pass;
mod turns;

use std::sync::Arc;
use std::thread;

use super::demand::Demand;
use super::requests::Requests;
use super::store::ChunkStore;
use gate::Gate;
use pass::Pass;

pub(in crate::remote) use turns::Turns;

/// One file's prefetch. It ends when this is dropped.
pub(super) struct Prefetch(Arc<Gate>);

impl Prefetch {
    /// `None`, with a warning, if it cannot start.
    pub(super) fn start(
        store: &Arc<ChunkStore>,
        requests: &Arc<Requests>,
        demand: &Arc<Demand>,
        turns: &Arc<Turns>,
    ) -> Option<Self> {
        let name = store.resource.link.name();
        if store.len > store.prefetch_limit() {
            log::warn!(
                "{name:?} is not prefetched, as it is over half the size of the cache; raise --cache-size"
            );
            return None;
        }
        let (store, requests, turns) = (Arc::clone(store), Arc::clone(requests), Arc::clone(turns));
        let gate = Arc::new(Gate::new(demand));
        let prefetch = Self(Arc::clone(&gate));
        let thread = thread::Builder::new().name("prefetch".into());
        let started = thread.spawn(move || fetch_all(&store, &requests, &turns, &gate));
        started
            .inspect_err(|error| log::warn!("cannot start a thread to prefetch {name:?}: {error}"))
            .ok()?;
        Some(prefetch)
    }

    /// Returns once it will add nothing more to the cache.
    pub(super) fn stop(&self) {
        self.0.close();
        self.0.wait_for_writes();
    }
}

impl Drop for Prefetch {
    fn drop(&mut self) {
        self.0.close();
    }
}

fn fetch_all(store: &ChunkStore, requests: &Requests, turns: &Turns, gate: &Arc<Gate>) {
    // With connections of its own, it leaves those of the reads idle and ready.
    let (resource, name) = (store.resource.with_own_connections(), store.resource.link.name());
    while let Some(turn) = turns.wait(gate, store.len, store.prefetch_limit()) {
        let (mirror, successes) = (resource.mirror(), requests.successes());
        let result = Pass::new(store, &resource, gate).run();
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
