//! Holds a prefetch back while guests wait for a server, and ends it when its file is closed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::RwLock;

use crate::remote::chunked::demand::Demand;

pub(super) struct Gate {
    demand: Arc<Demand>,
    is_open: AtomicBool,
    /// Held for reading while a chunk is written.
    writes: RwLock<()>,
}

impl Gate {
    pub(super) fn new(demand: &Arc<Demand>) -> Self {
        Self { demand: Arc::clone(demand), is_open: true.into(), writes: RwLock::default() }
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_open.load(Ordering::SeqCst)
    }

    pub(super) fn close(&self) {
        self.is_open.store(false, Ordering::SeqCst);
        self.demand.wake_all();
    }

    /// Waits until no guest is waiting for a server. Returns whether the gate is still open.
    pub(super) fn give_way(&self) -> bool {
        self.demand.wait_while(|running| running > 0 && self.is_open());
        self.is_open()
    }

    /// `holds` is tested again whenever a guest's request ends, or any gate of the backend closes.
    pub(super) fn wait_while(&self, mut holds: impl FnMut() -> bool) {
        self.demand.wait_while(|_| self.is_open() && holds());
    }

    /// Makes all gates of the backend test their conditions again.
    pub(super) fn wake_all(&self) {
        self.demand.wake_all();
    }

    /// Calls `write`, unless the gate is closed.
    pub(super) fn write<T>(&self, write: impl FnOnce() -> T) -> Option<T> {
        let _writing = self.writes.read();
        self.is_open().then(write)
    }

    pub(super) fn wait_for_writes(&self) {
        drop(self.writes.write());
    }
}
