//! Keeps the worker awake between requests that follow each other closely.
//!
//! Waking a sleeping thread takes longer than a small read does. The worker stays awake only while
//! that has been paying off, so a guest that reads now and then causes no polling at all.

use std::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_micros(100);

#[derive(Default)]
pub(super) struct Polling {
    idle_since: Option<Instant>,
    /// The last pause between requests was shorter than the window.
    is_worthwhile: bool,
}

impl Polling {
    pub(super) fn work_arrived(&mut self) {
        if let Some(idle_since) = self.idle_since.take() {
            self.is_worthwhile = idle_since.elapsed() < WINDOW;
        }
    }

    /// Whether the worker, which has nothing to do, should look again without sleeping.
    pub(super) fn should_stay_awake(&mut self) -> bool {
        let now = Instant::now();
        let idle_since = *self.idle_since.get_or_insert(now);
        self.is_worthwhile && now - idle_since < WINDOW
    }
}
