//! Who has reserved the drive (SPC-2 5.5.2). It has one initiator, which may reserve it for
//! another.

use super::UnitEvent;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    Initiator,
    /// With the third party's device ID.
    ThirdParty(u64),
}

#[derive(Debug, Default)]
pub(crate) struct Reservation(pub(super) Option<Holder>);

impl Reservation {
    pub(crate) fn is_held_by(&self, holder: Holder) -> bool {
        self.0 == Some(holder)
    }

    pub(crate) fn is_for_third_party(&self) -> bool {
        matches!(self.0, Some(Holder::ThirdParty(_)))
    }

    /// Returns the multi-host event that the change causes.
    #[must_use]
    pub(crate) fn set(&mut self, holder: Option<Holder>) -> Option<UnitEvent> {
        let was_for_third_party = self.is_for_third_party();
        self.0 = holder;
        if self.is_for_third_party() {
            Some(UnitEvent::ControlGranted)
        } else {
            was_for_third_party.then_some(UnitEvent::ControlReleased)
        }
    }
}
