//! The events that wait for the host, in a queue for each class (MMC-2 5.2.8).

mod media;
mod unit;

pub(super) use media::{MediaEvent, MediaEvents};
pub(super) use unit::{UnitEvent, UnitEvents};

use super::{Drive, Feature};

/// By the numbers of the final MMC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Operational = 1,
    Power = 2,
    ExternalRequest = 3,
    Media = 4,
    MultiHost = 5,
    Busy = 6,
}

impl Class {
    /// The lowest first.
    pub(super) const ALL: [Self; 6] = [
        Self::Operational,
        Self::Power,
        Self::ExternalRequest,
        Self::Media,
        Self::MultiHost,
        Self::Busy,
    ];

    pub(super) fn bit(self) -> u8 {
        1 << self as u8
    }
}

impl Drive {
    pub(super) fn has_class(&self, class: Class) -> bool {
        self.config.model.offers(match class {
            Class::Operational | Class::Media | Class::MultiHost => Feature::Core,
            Class::Power => Feature::PowerManagement,
            Class::ExternalRequest => Feature::AudioPlay,
            Class::Busy => Feature::Incremental,
        })
    }

    pub(super) fn has_event_in(&self, class: Class) -> bool {
        match class {
            Class::Media => self.media_events.peek().is_some(),
            _ => self.events.peek(class).is_some(),
        }
    }

    pub(super) fn raise_unit_event(&mut self, event: UnitEvent) {
        if self.has_class(event.class()) {
            self.events.push(event);
        }
    }
}
