//! Who has reserved the drive (SPC-2 5.5.2). It has one host, which may reserve it for another.

use serde::{Deserialize, Serialize};

use super::Drive;
use super::events::UnitEvent;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Holder {
    Host,
    /// With its ID.
    ThirdParty(u64),
}

impl Drive {
    pub(super) fn is_reserved_for_other(&self) -> bool {
        matches!(self.reservation, Some(Holder::ThirdParty(_)))
    }

    pub(super) fn set_reservation(&mut self, holder: Option<Holder>) {
        let was_for_other = self.is_reserved_for_other();
        self.reservation = holder;
        if self.is_reserved_for_other() {
            self.raise_unit_event(UnitEvent::ControlGranted);
        } else if was_for_other {
            self.raise_unit_event(UnitEvent::ControlReleased);
        }
    }
}
