//! Counts the requests that guests are waiting for, over all the files of a backend.

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(in crate::remote) struct Demand {
    counts: Mutex<Counts>,
    changed: Condvar,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) running: usize,
    pub(super) succeeded: u64,
}

impl Demand {
    pub(super) fn begin(&self) {
        self.change(|counts| counts.running += 1);
    }

    pub(super) fn end(&self, has_succeeded: bool) {
        self.change(|counts| {
            counts.running -= 1;
            counts.succeeded += u64::from(has_succeeded);
        });
    }

    pub(super) fn counts(&self) -> Counts {
        *self.counts.lock()
    }

    pub(super) fn wait_while(&self, holds: impl Fn(Counts) -> bool) {
        self.changed.wait_while(&mut self.counts.lock(), |counts| holds(*counts));
    }

    /// Makes every caller of [`Self::wait_while`] test its condition again.
    pub(super) fn wake_all(&self) {
        self.change(|_| {});
    }

    fn change(&self, change: impl FnOnce(&mut Counts)) {
        change(&mut self.counts.lock());
        self.changed.notify_all();
    }
}
