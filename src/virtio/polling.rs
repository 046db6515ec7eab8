//! Keeps the worker looking at its queues between requests that follow each other closely.
//!
//! A kick and the waking of a thread take longer than a small read does. The worker polls only
//! while that has been paying off, so a guest that reads now and then causes no polling at all.

use std::thread;
use std::time::{Duration, Instant};

use super::device::Device;
use super::rings::{Kicks, QueueIndex};

const WINDOW: Duration = Duration::from_micros(100);
/// The queues that are not polled, and the VMM, wait no longer than this for the worker.
const TURN: Duration = Duration::from_micros(500);

#[derive(Default)]
pub(super) struct Polling {
    idle_since: Option<Instant>,
    /// The last pause between requests was shorter than the window.
    pub(super) is_worthwhile: bool,
    /// A bit for each queue that has had a request since the worker last slept.
    queues: u64,
}

impl Polling {
    pub(super) fn work_arrived(&mut self, queue: QueueIndex) {
        self.queues |= 1 << queue.0;
        if let Some(idle_since) = self.idle_since.take() {
            self.is_worthwhile = idle_since.elapsed() < WINDOW;
        }
    }

    fn goes_on(&mut self, now: Instant) -> bool {
        let idle_since = *self.idle_since.get_or_insert(now);
        self.is_worthwhile && now - idle_since < WINDOW
    }
}

impl Device {
    /// Ends the handling of an event. The guest need not kick meanwhile.
    pub(super) fn finish_round(&mut self) {
        self.rings.notify_guest();
        let start = Instant::now();
        let (mut now, mut has_polled) = (start, false);
        while self.polling.goes_on(now) && now - start < TURN && !self.inbox.is_ringing() {
            // The guest may be waiting for this very CPU.
            thread::yield_now();
            self.serve_polled(Kicks::Unwanted);
            (now, has_polled) = (Instant::now(), true);
        }
        if has_polled {
            self.serve_polled(Kicks::Wanted);
        }
        match self.polling.goes_on(now) {
            true => self.inbox.ring(),
            false => self.polling.queues = 0,
        }
    }

    fn serve_polled(&mut self, kicks: Kicks) {
        QueueIndex::in_mask(self.polling.queues).for_each(|queue| self.serve_with(queue, kicks));
        self.rings.notify_guest();
    }
}
