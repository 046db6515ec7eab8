//! The media class (MMC-2 5.2.10).

use std::collections::VecDeque;
use std::ops::RangeInclusive;

/// Enough for a removal and an arrival in each slot. Beyond it the oldest event is lost.
const MAX_EVENTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MediaEvent {
    EjectRequest = 1,
    NewMedia = 2,
    MediaRemoval = 3,
    MediaChanged = 4,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct QueuedEvent {
    pub(crate) event: MediaEvent,
    pub(crate) slots: RangeInclusive<u8>,
}

/// The queue of media events. Guests read one event per poll, and Linux drops a disc's cache at
/// each. Obsolete events are therefore dropped, so that no change is announced late.
#[derive(Debug)]
pub(crate) struct MediaEvents {
    pub(super) queue: VecDeque<QueuedEvent>,
    /// The last event that the guest read was a removal.
    pub(super) guest_saw_removal: bool,
    pub(super) keeps_obsolete: bool,
}

impl MediaEvents {
    pub(crate) fn new(keeps_obsolete: bool) -> Self {
        Self { queue: VecDeque::new(), guest_saw_removal: false, keeps_obsolete }
    }

    pub(crate) fn push(&mut self, event: MediaEvent, slots: RangeInclusive<u8>) {
        let queued = QueuedEvent { event, slots };
        self.queue.retain(|earlier| *earlier != queued || self.keeps_obsolete);
        if self.queue.len() >= MAX_EVENTS {
            self.queue.pop_front();
        }
        self.queue.push_back(queued);
    }

    /// Called when the disc leaves.
    pub(crate) fn forget_unread(&mut self) {
        self.queue.retain(|_| self.keeps_obsolete);
        self.guest_saw_removal = false;
    }

    /// A guest that saw the old disc go, and now uses the new one, knows of its arrival.
    pub(crate) fn guest_uses_disc(&mut self) {
        if std::mem::take(&mut self.guest_saw_removal) && !self.keeps_obsolete {
            self.withdraw(MediaEvent::NewMedia);
        }
    }

    pub(crate) fn withdraw(&mut self, event: MediaEvent) {
        self.queue.retain(|queued| queued.event != event);
    }

    pub(crate) fn contains(&self, event: MediaEvent) -> bool {
        self.queue.iter().any(|queued| queued.event == event)
    }

    pub(crate) fn peek(&self) -> Option<QueuedEvent> {
        self.queue.front().cloned()
    }

    pub(crate) fn consume(&mut self) {
        if let Some(queued) = self.queue.pop_front() {
            self.guest_saw_removal = queued.event == MediaEvent::MediaRemoval;
        }
    }
}
