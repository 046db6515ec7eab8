//! Counts the requests that guests are waiting for, over all the files of a backend.

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(in crate::remote) struct Demand {
    running: Mutex<usize>,
    changed: Condvar,
}

impl Demand {
    pub(super) fn begin(&self) {
        *self.running.lock() += 1;
    }

    pub(super) fn end(&self) {
        *self.running.lock() -= 1;
        self.changed.notify_all();
    }

    /// `holds` gets the number of requests. It is tested again whenever one ends.
    pub(super) fn wait_while(&self, mut holds: impl FnMut(usize) -> bool) {
        self.changed.wait_while(&mut self.running.lock(), |running| holds(*running));
    }

    /// Makes every caller of [`Self::wait_while`] test its condition again.
    pub(super) fn wake_all(&self) {
        let _running = self.running.lock();
        self.changed.notify_all();
    }
}
