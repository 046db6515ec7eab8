//! The events that wait for the guest, in a queue for each class (MMC-2 5.2.8).

use super::{Button, Condition, MediaEvents};
use crate::drive::model::{Feature, Model, Quirk};
use crate::scsi::flags;

/// The most events that wait in one class. Beyond it the oldest is lost.
const DEPTH: usize = 8;

/// By the numbers of the final MMC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Operational = 1,
    Power = 2,
    ExternalRequest = 3,
    Media = 4,
    MultiHost = 5,
    Busy = 6,
}

impl Class {
    /// The lowest first.
    pub(crate) const ALL: [Self; 6] = [
        Self::Operational,
        Self::Power,
        Self::ExternalRequest,
        Self::Media,
        Self::MultiHost,
        Self::Busy,
    ];

    pub(crate) fn bit(self) -> u8 {
        1 << self as u8
    }

    /// A drive with this feature has the class.
    fn feature(self) -> Feature {
        match self {
            Self::Operational | Self::Media | Self::MultiHost => Feature::Core,
            Self::Power => Feature::PowerManagement,
            Self::ExternalRequest => Feature::AudioPlay,
            Self::Busy => Feature::Incremental,
        }
    }
}

/// An event of any class but media.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UnitEvent {
    /// The drive has morphed: GET CONFIGURATION may have another answer.
    FeaturesChanged,
    Power(Condition),
    /// A button that the drive leaves to the guest.
    Request(Button),
    /// The drive has been reserved for another initiator.
    ControlGranted,
    ControlReleased,
    /// A long operation has begun or ended.
    Busy,
}

impl UnitEvent {
    fn class(self) -> Class {
        match self {
            Self::FeaturesChanged => Class::Operational,
            Self::Power(_) => Class::Power,
            Self::Request(_) => Class::ExternalRequest,
            Self::ControlGranted | Self::ControlReleased => Class::MultiHost,
            Self::Busy => Class::Busy,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Events {
    /// Bit n is set if the model has class n.
    supported: u8,
    pub(crate) media: MediaEvents,
    /// The oldest first. No class waits for another, or takes its room.
    pub(super) others: Vec<UnitEvent>,
}

impl Events {
    pub(super) fn new(model: &Model) -> Self {
        Self {
            supported: flags(Class::ALL.map(|class| (class.bit(), model.offers(class.feature())))),
            media: MediaEvents::new(model.has(Quirk::KeepsObsoleteEvents)),
            others: Vec::new(),
        }
    }

    pub(crate) fn supported_classes(&self) -> u8 {
        self.supported
    }

    fn of(&self, class: Class) -> impl Iterator<Item = UnitEvent> {
        self.others.iter().copied().filter(move |event| event.class() == class)
    }

    /// A repeated event is dropped, unless it is the press of a button.
    pub(crate) fn raise(&mut self, event: UnitEvent) {
        let class = event.class();
        let is_repeat = self.of(class).last() == Some(event) && class != Class::ExternalRequest;
        if is_repeat || self.supported & class.bit() == 0 {
            return;
        }
        if self.of(class).count() >= DEPTH {
            self.consume(class);
        }
        self.others.push(event);
    }

    pub(crate) fn raise_if_any(&mut self, event: Option<UnitEvent>) {
        event.into_iter().for_each(|event| self.raise(event));
    }

    pub(crate) fn has_event_in(&self, class: Class) -> bool {
        if class == Class::Media { self.media.peek().is_some() } else { self.peek(class).is_some() }
    }

    pub(crate) fn peek(&self, class: Class) -> Option<UnitEvent> {
        self.of(class).next()
    }

    pub(crate) fn consume(&mut self, class: Class) {
        if class == Class::Media {
            self.media.consume();
        } else if let Some(index) = self.others.iter().position(|event| event.class() == class) {
            self.others.remove(index);
        }
    }

    pub(crate) fn clear_all_but_media(&mut self) {
        self.others.clear();
    }
}
