//! The events that wait for the host (MMC-2 5.2.8 and 5.2.10).

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Drive, Feature};

/// Enough for a removal and an arrival in each slot. Beyond it the oldest event is lost.
const MAX_EVENTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum MediaEvent {
    EjectRequest = 1,
    NewMedia = 2,
    MediaRemoval = 3,
    MediaChanged = 4,
}

/// A class whose event only says that a state has changed, so that one stands for any number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum UnitEvent {
    Operational = 1,
    Power = 2,
    Busy = 6,
}

impl UnitEvent {
    pub(super) const ALL: [Self; 3] = [Self::Operational, Self::Power, Self::Busy];

    pub(super) fn bit(self) -> u8 {
        1 << self as u8
    }

    /// A drive with this feature has the class.
    pub(super) fn feature(self) -> Feature {
        match self {
            Self::Power => Feature::PowerManagement,
            Self::Operational | Self::Busy => Feature::Incremental,
        }
    }
}

impl Drive {
    pub(super) fn raise_unit_event(&mut self, event: UnitEvent) {
        if self.config.model.offers(event.feature()) {
            self.unit_events |= event.bit();
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct QueuedEvent {
    pub(super) event: MediaEvent,
    pub(super) slots: RangeInclusive<u8>,
}

/// Guests read one event a poll, and Linux drops a disc's cache at each. So that none announces a
/// change long after it happened, events that have been overtaken are forgotten.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct MediaEvents {
    queue: VecDeque<QueuedEvent>,
    /// The last event that the host read was a removal.
    host_saw_removal: bool,
    /// As the draft has it.
    keeps_overtaken: bool,
}

impl MediaEvents {
    pub(super) fn new(keeps_overtaken: bool) -> Self {
        Self { queue: VecDeque::new(), host_saw_removal: false, keeps_overtaken }
    }

    pub(super) fn push(&mut self, event: MediaEvent, slots: RangeInclusive<u8>) {
        let queued = QueuedEvent { event, slots };
        self.queue.retain(|earlier| *earlier != queued || self.keeps_overtaken);
        if self.queue.len() >= MAX_EVENTS {
            self.queue.pop_front();
        }
        self.queue.push_back(queued);
    }

    /// For when the disc leaves.
    pub(super) fn forget_unread(&mut self) {
        self.queue.retain(|_| self.keeps_overtaken);
        self.host_saw_removal = false;
    }

    /// A host that saw the old disc go, and now uses the new one, knows of its arrival.
    pub(super) fn host_uses_disc(&mut self) {
        if std::mem::take(&mut self.host_saw_removal) && !self.keeps_overtaken {
            self.withdraw(MediaEvent::NewMedia);
        }
    }

    pub(super) fn withdraw(&mut self, event: MediaEvent) {
        self.queue.retain(|queued| queued.event != event);
    }

    pub(super) fn contains(&self, event: MediaEvent) -> bool {
        self.queue.iter().any(|queued| queued.event == event)
    }

    pub(super) fn peek(&self) -> Option<QueuedEvent> {
        self.queue.front().cloned()
    }

    pub(super) fn consume(&mut self) {
        if let Some(queued) = self.queue.pop_front() {
            self.host_saw_removal = queued.event == MediaEvent::MediaRemoval;
        }
    }
}
