//! Keeps the worker looking at its queues between requests that follow each other closely.
//!
//! A kick and the waking of a thread take longer than a small read does. The worker polls only
//! while that has been paying off, so a guest that reads now and then causes no polling at all.

use std::time::{Duration, Instant};

use super::queue_index::QueueIndex;

const WINDOW: Duration = Duration::from_micros(100);
/// The queues that are not polled, and the VMM, wait no longer than this for the worker.
pub(super) const POLLING_TURN: Duration = Duration::from_micros(500);

#[derive(Default)]
pub(super) struct Polling {
    idle_since: Option<Instant>,
    /// The last pause between requests was shorter than the window.
    is_worthwhile: bool,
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

    pub(super) fn goes_on(&mut self, now: Instant) -> bool {
        let idle_since = *self.idle_since.get_or_insert(now);
        self.is_worthwhile && now - idle_since < WINDOW
    }

    pub(super) fn is_worthwhile(&self) -> bool {
        self.is_worthwhile
    }

    pub(super) fn queues(&self) -> impl Iterator<Item = QueueIndex> + use<> {
        QueueIndex::in_mask(self.queues)
    }

    pub(super) fn stop(&mut self) {
        self.queues = 0;
    }
}
