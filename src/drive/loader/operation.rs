//! What a person at the drive can do, as opposed to the guest's commands.

use super::{Loader, LoaderEvent, RemovalReason, SlotNumber};
use crate::disc::Disc;
use crate::drive::time::Time;

/// Something done to a drive from outside. A `slot` of `None` means the current one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    /// Opens the tray, and leaves the disc on it.
    OpenTray,
    /// Closes the tray.
    CloseTray,
    /// Opens the tray, puts the disc in place of any other, and closes it.
    Insert {
        /// Where it goes.
        slot: Option<SlotNumber>,
        /// The new disc.
        disc: Disc,
    },
    /// Opens the tray and takes the disc out.
    Eject {
        /// Where it is.
        slot: Option<SlotNumber>,
    },
    /// Takes the disc off a tray that is open already.
    Remove,
    /// Makes a changer load this slot.
    Select(SlotNumber),
}

/// Why an [`Operation`] was not done. The discs and the tray are as they were.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The guest holds a lock, and has been sent an eject request.
    #[error("the host has locked it")]
    Locked,
    /// The guest locked a changer's slot and then loaded another. It has not been asked to eject.
    #[error("the host has left that slot locked")]
    OtherSlotLocked,
    /// The slot's number is too high.
    #[error("there is no such slot")]
    NoSuchSlot,
    /// The operation needs an open tray.
    #[error("its tray is not open")]
    TrayClosed,
    /// A fault rule keeps the tray or the changer from moving.
    #[error("a fault rule has made it stick")]
    Stuck,
}

/// An eject request after which nothing has moved.
#[derive(Clone, Copy, Debug)]
pub(super) struct EjectRequest {
    /// The request is for an operation that removes no disc, so the guest's eject must leave the
    /// disc in.
    pub(super) keeps_disc: bool,
}

impl Loader {
    /// The slot whose lock stands in the operation's way, if any. `guest_knows_disc` says that the
    /// guest has been told of the current disc, which a persistent prevent needs (MMC-2 5.2.10).
    pub(crate) fn slot_to_unlock(
        &self,
        operation: &Operation,
        guest_knows_disc: bool,
    ) -> Result<Option<SlotNumber>, Refusal> {
        let (mechanism, current) = (&self.mechanism, self.mechanism.current);
        let (named, disturbed) = match *operation {
            Operation::CloseTray | Operation::Remove => return Ok(None),
            Operation::Select(slot) if slot == current => return Ok(None),
            Operation::Select(slot) => (slot, current),
            Operation::OpenTray => (current, current),
            Operation::Insert { slot, .. } | Operation::Eject { slot } => {
                (slot.unwrap_or(current), slot.unwrap_or(current))
            }
        };
        if !mechanism.has_slot(named) {
            return Err(Refusal::NoSuchSlot);
        }
        let is_prevented = mechanism.is_prevented(disturbed);
        let is_held = match mechanism.moves_with_current(disturbed) {
            true => {
                !mechanism.is_ejected
                    && (is_prevented || (mechanism.persistent_prevent && guest_knows_disc))
            }
            false => is_prevented,
        };
        Ok(is_held.then_some(disturbed))
    }

    /// Asks the guest to eject a locked slot, and returns the refusal for the operator.
    pub(crate) fn request_eject(&mut self, slot: SlotNumber, operation: &Operation) -> Refusal {
        // Guests ignore a request's slot number, and would eject the current disc.
        if !self.mechanism.moves_with_current(slot) {
            return Refusal::OtherSlotLocked;
        }
        let keeps_disc = matches!(operation, Operation::OpenTray | Operation::Select(_));
        self.eject_request = Some(EjectRequest { keeps_disc });
        self.events.push_back(LoaderEvent::EjectRequested(slot));
        Refusal::Locked
    }

    /// Nothing has moved since the last eject request.
    pub(crate) fn has_eject_request(&self) -> bool {
        self.eject_request.is_some()
    }

    /// Stops waiting for an answer to the eject request. A later eject counts as the guest's own.
    #[cfg(feature = "backend")]
    pub(crate) fn stop_awaiting_eject(&mut self) {
        self.eject_request = self.eject_request.map(|_| EjectRequest { keeps_disc: false });
    }

    pub(super) fn withdraw_eject_request(&mut self) {
        self.eject_request = None;
        self.events.push_back(LoaderEvent::EjectRequestWithdrawn);
    }

    /// The change is reported with the operation that follows.
    pub(crate) fn break_lock(&mut self, slot: SlotNumber) {
        self.mechanism.set_prevent(slot, false);
    }

    /// The slot that the changer would have to fetch for the operation.
    pub(crate) fn slot_to_fetch(&self, operation: &Operation) -> Option<SlotNumber> {
        match *operation {
            Operation::Select(slot) if slot != self.mechanism.current => Some(slot),
            _ => None,
        }
    }

    pub(crate) fn moves_tray(&self, operation: &Operation) -> bool {
        let mechanism = &self.mechanism;
        let is_on_tray = |slot: Option<SlotNumber>| {
            mechanism.moves_with_current(slot.unwrap_or(mechanism.current))
        };
        match *operation {
            Operation::CloseTray | Operation::Select(_) => mechanism.is_ejected,
            Operation::OpenTray => !mechanism.is_ejected,
            Operation::Insert { slot, .. } => is_on_tray(slot),
            Operation::Eject { slot } => is_on_tray(slot) && !mechanism.is_ejected,
            Operation::Remove => false,
        }
    }

    /// Does an operation that no lock stops. With `is_stuck` a fault keeps anything from moving.
    pub(crate) fn carry_out(
        &mut self,
        operation: &Operation,
        is_stuck: bool,
        now: Time,
    ) -> Result<(), Refusal> {
        let result = if is_stuck { Err(Refusal::Stuck) } else { self.move_for(operation, now) };
        self.report_changes();
        result
    }

    fn move_for(&mut self, operation: &Operation, now: Time) -> Result<(), Refusal> {
        let current = self.mechanism.current;
        match operation {
            Operation::OpenTray => self.open_tray(now),
            Operation::CloseTray => self.close_tray(now),
            Operation::Insert { slot, disc } => self.swap(slot.unwrap_or(current), Some(disc), now),
            Operation::Eject { slot } => self.swap(slot.unwrap_or(current), None, now),
            Operation::Remove if !self.mechanism.is_ejected => return Err(Refusal::TrayClosed),
            Operation::Remove => self.remove_disc(current, RemovalReason::Operator),
            Operation::Select(slot) => self.load_slot(*slot, now),
        }
        Ok(())
    }

    /// The tray is left open only when the current disc is taken out.
    fn swap(&mut self, slot: SlotNumber, disc: Option<&Disc>, now: Time) {
        if self.mechanism.moves_with_current(slot) {
            self.open_tray(now);
            self.replace_disc(slot, disc.cloned(), RemovalReason::Operator);
            if disc.is_some() || !self.mechanism.sides(slot).contains(&self.mechanism.current.0) {
                self.close_tray(now);
            }
        } else if disc.is_some() || self.mechanism.is_occupied(slot) {
            self.replace_disc(slot, disc.cloned(), RemovalReason::Operator);
            self.events.push_back(LoaderEvent::OtherSlotChanged { slot, has_disc: disc.is_some() });
        }
    }
}
