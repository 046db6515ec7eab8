//! The media class (MMC-2 5.2.10).

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// Enough for a removal and an arrival in each slot. Beyond it the oldest event is lost.
const MAX_EVENTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::drive) enum MediaEvent {
    EjectRequest = 1,
    NewMedia = 2,
    MediaRemoval = 3,
    MediaChanged = 4,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::drive) struct QueuedEvent {
    pub(in crate::drive) event: MediaEvent,
    pub(in crate::drive) slots: RangeInclusive<u8>,
}

/// Guests read one event a poll, and Linux drops a disc's cache at each. So that none announces a
/// change long after it happened, events that have been overtaken are forgotten.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::drive) struct MediaEvents {
    queue: VecDeque<QueuedEvent>,
    /// The last event that the host read was a removal.
    host_saw_removal: bool,
    /// As the draft has it.
    keeps_overtaken: bool,
}

impl MediaEvents {
    pub(in crate::drive) fn new(keeps_overtaken: bool) -> Self {
        Self { queue: VecDeque::new(), host_saw_removal: false, keeps_overtaken }
    }

    pub(in crate::drive) fn push(&mut self, event: MediaEvent, slots: RangeInclusive<u8>) {
        let queued = QueuedEvent { event, slots };
        self.queue.retain(|earlier| *earlier != queued || self.keeps_overtaken);
        if self.queue.len() >= MAX_EVENTS {
            self.queue.pop_front();
        }
        self.queue.push_back(queued);
    }

    /// For when the disc leaves.
    pub(in crate::drive) fn forget_unread(&mut self) {
        self.queue.retain(|_| self.keeps_overtaken);
        self.host_saw_removal = false;
    }

    /// A host that saw the old disc go, and now uses the new one, knows of its arrival.
    pub(in crate::drive) fn host_uses_disc(&mut self) {
        if std::mem::take(&mut self.host_saw_removal) && !self.keeps_overtaken {
            self.withdraw(MediaEvent::NewMedia);
        }
    }

    pub(in crate::drive) fn withdraw(&mut self, event: MediaEvent) {
        self.queue.retain(|queued| queued.event != event);
    }

    pub(in crate::drive) fn contains(&self, event: MediaEvent) -> bool {
        self.queue.iter().any(|queued| queued.event == event)
    }

    pub(in crate::drive) fn peek(&self) -> Option<QueuedEvent> {
        self.queue.front().cloned()
    }

    pub(in crate::drive) fn consume(&mut self) {
        if let Some(queued) = self.queue.pop_front() {
            self.host_saw_removal = queued.event == MediaEvent::MediaRemoval;
        }
    }
}
