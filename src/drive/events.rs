//! The queue of media events (MMC-2 5.2.8 and 5.2.10).

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MediaEvent {
    EjectRequest = 1,
    NewMedia = 2,
    MediaRemoval = 3,
}

#[derive(Debug, Default)]
pub(super) struct MediaEvents {
    queue: VecDeque<MediaEvent>,
    has_unsignalled_event: bool,
}

impl MediaEvents {
    /// A removal drops the unread events of the disc that left. Guests read one event a poll, so
    /// a backlog would announce changes long after they happened.
    pub(super) fn push(&mut self, event: MediaEvent) {
        if event == MediaEvent::MediaRemoval {
            self.queue.clear();
        }
        if !self.contains(event) {
            self.queue.push_back(event);
        }
        self.has_unsignalled_event = true;
    }

    pub(super) fn contains(&self, event: MediaEvent) -> bool {
        self.queue.contains(&event)
    }

    pub(super) fn peek(&self) -> Option<MediaEvent> {
        self.queue.front().copied()
    }

    pub(super) fn consume(&mut self) {
        self.queue.pop_front();
    }

    pub(super) fn take_signal(&mut self) -> bool {
        std::mem::take(&mut self.has_unsignalled_event)
    }
}
