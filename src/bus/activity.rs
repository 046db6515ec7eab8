//! A dirty flag for the drives. While it stays set, setting it again costs one atomic load.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Activity {
    is_set: AtomicBool,
    lock: Mutex<()>,
    changed: Condvar,
}

impl Activity {
    pub(super) fn note(&self) {
        if !self.is_set.load(Ordering::SeqCst) {
            let _held = self.lock.lock();
            self.is_set.store(true, Ordering::SeqCst);
            self.changed.notify_all();
        }
    }

    pub(crate) fn wait(&self) {
        self.changed.wait_while(&mut self.lock.lock(), |()| !self.is_set.load(Ordering::SeqCst));
    }

    /// Call this before reading the drives' state, so that no change is missed.
    pub(crate) fn clear(&self) {
        self.is_set.store(false, Ordering::SeqCst);
    }
}
