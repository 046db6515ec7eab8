//! The classes other than media.

use serde::{Deserialize, Serialize};

use super::Class;
use crate::drive::Button;
use crate::drive::power::Condition;

/// Of each class. Beyond it the oldest event is lost.
const DEPTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::drive) enum UnitEvent {
    /// The drive has morphed: GET CONFIGURATION may have another answer.
    FeaturesChanged,
    Power(Condition),
    /// A button that the drive leaves to the host.
    Request(Button),
    /// The drive has been reserved for another host.
    ControlGranted,
    ControlReleased,
    /// A long operation has begun or ended.
    Busy,
}

impl UnitEvent {
    pub(super) fn class(self) -> Class {
        match self {
            Self::FeaturesChanged => Class::Operational,
            Self::Power(_) => Class::Power,
            Self::Request(_) => Class::ExternalRequest,
            Self::ControlGranted | Self::ControlReleased => Class::MultiHost,
            Self::Busy => Class::Busy,
        }
    }
}

/// The oldest first. No class waits for another, or takes its room.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(in crate::drive) struct UnitEvents(Vec<UnitEvent>);

impl UnitEvents {
    fn of(&self, class: Class) -> impl Iterator<Item = UnitEvent> {
        self.0.iter().copied().filter(move |event| event.class() == class)
    }

    /// Only a button means more when it is repeated.
    pub(super) fn push(&mut self, event: UnitEvent) {
        let class = event.class();
        if self.of(class).last() == Some(event) && class != Class::ExternalRequest {
            return;
        }
        if self.of(class).count() >= DEPTH {
            self.consume(class);
        }
        self.0.push(event);
    }

    pub(in crate::drive) fn peek(&self, class: Class) -> Option<UnitEvent> {
        self.of(class).next()
    }

    pub(in crate::drive) fn consume(&mut self, class: Class) {
        if let Some(index) = self.0.iter().position(|event| event.class() == class) {
            self.0.remove(index);
        }
    }
}
