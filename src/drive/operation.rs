//! What a person at the drive can do, as opposed to the host's commands.

use serde::{Deserialize, Serialize};

use super::events::MediaEvent;
use super::{Drive, DriveEvent, RemovalReason, SlotNumber, Time};
use crate::disc::Disc;
use crate::scsi::Sense;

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
    /// The host holds a lock, and has been sent an eject request.
    #[error("the host has locked it")]
    Locked,
    /// The host locked a changer's slot and then loaded another. It has not been asked to eject.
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
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct EjectRequest {
    /// It is for an operation that takes no disc out, so an eject in answer to it must not either.
    pub(super) keeps_disc: bool,
}

impl Drive {
    /// Does an operation, unless the host's lock stops it.
    ///
    /// ```
    /// use vhost_cdrom::disc::Disc;
    /// use vhost_cdrom::drive::{Drive, DriveConfig, Operation, Refusal, Time};
    ///
    /// let mut drive = Drive::new(DriveConfig::default(), None);
    /// let disc = Disc::from_user_data(vec![0; 2048])?;
    /// drive.operate(&Operation::Insert { slot: None, disc }, Time::ZERO)?;
    /// assert_eq!(drive.operate(&Operation::Remove, Time::ZERO), Err(Refusal::TrayClosed));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn operate(&mut self, operation: &Operation, now: Time) -> Result<(), Refusal> {
        self.advance(now);
        let result = match self.slot_to_unlock(operation)? {
            // Guests ignore a request's slot number, and would eject the current disc.
            Some(slot) if !self.is_on_tray(slot) => Err(Refusal::OtherSlotLocked),
            Some(slot) => {
                self.request_eject(slot, operation);
                Err(Refusal::Locked)
            }
            None => self.carry_out(operation),
        };
        self.settle_pending();
        result
    }

    /// Does an operation, and breaks a lock that is in its way.
    pub fn force(&mut self, operation: &Operation, now: Time) -> Result<(), Refusal> {
        self.advance(now);
        if let Some(slot) = self.slot_to_unlock(operation)? {
            self.mechanism.set_prevent(slot, false);
        }
        let result = self.carry_out(operation);
        self.announce();
        self.settle_pending();
        result
    }

    /// The slot whose lock stands in the operation's way, if any.
    pub(crate) fn slot_to_unlock(
        &self,
        operation: &Operation,
    ) -> Result<Option<SlotNumber>, Refusal> {
        let current = self.mechanism.current;
        let (named, disturbed) = match *operation {
            Operation::CloseTray | Operation::Remove => return Ok(None),
            Operation::Select(slot) if slot == current => return Ok(None),
            Operation::Select(slot) => (slot, current),
            Operation::OpenTray => (current, current),
            Operation::Insert { slot, .. } | Operation::Eject { slot } => {
                (slot.unwrap_or(current), slot.unwrap_or(current))
            }
        };
        if !self.mechanism.has_slot(named) {
            return Err(Refusal::NoSuchSlot);
        }
        Ok(self.is_held(disturbed).then_some(disturbed))
    }

    /// Nobody waits for the host's answer any more, so a later eject is the host's own.
    pub(crate) fn stop_awaiting_eject(&mut self) {
        self.eject_request = self.eject_request.map(|_| EjectRequest { keeps_disc: false });
    }

    pub(super) fn drop_eject_request(&mut self) {
        self.eject_request = None;
        self.media_events.withdraw(MediaEvent::EjectRequest);
    }

    fn is_held(&self, slot: SlotNumber) -> bool {
        let mechanism = &self.mechanism;
        if !self.is_on_tray(slot) {
            return mechanism.is_prevented(slot);
        }
        // Persistent prevent holds a disc only once the host has been told of it (MMC-2 5.2.10).
        let is_locked = mechanism.is_prevented(slot)
            || (mechanism.persistent_prevent && self.host_knows_disc());
        is_locked && !mechanism.is_ejected
    }

    fn host_knows_disc(&self) -> bool {
        self.mechanism.mounted().is_ok() && !self.media_events.contains(MediaEvent::NewMedia)
    }

    /// Whether reaching this slot takes the current disc out too.
    fn is_on_tray(&self, slot: SlotNumber) -> bool {
        self.mechanism.moves_with_current(slot)
    }

    fn request_eject(&mut self, slot: SlotNumber, operation: &Operation) {
        let keeps_disc = matches!(operation, Operation::OpenTray | Operation::Select(_));
        self.eject_request = Some(EjectRequest { keeps_disc });
        if self.host_knows_disc() || !self.config.model.follows_draft {
            self.raise_media_event(MediaEvent::EjectRequest, slot);
        }
        self.notify(DriveEvent::EjectRequested(slot));
    }

    fn is_stopped_by_fault(&mut self, operation: &Operation) -> bool {
        let (current, is_ejected) = (self.mechanism.current, self.mechanism.is_ejected);
        let moves_tray = match *operation {
            Operation::Select(slot) if slot != current && self.changer_jams(slot) => return true,
            Operation::CloseTray | Operation::Select(_) => is_ejected,
            Operation::OpenTray => !is_ejected,
            Operation::Insert { slot, .. } => self.is_on_tray(slot.unwrap_or(current)),
            Operation::Eject { slot } => self.is_on_tray(slot.unwrap_or(current)) && !is_ejected,
            Operation::Remove => false,
        };
        moves_tray && self.tray_sticks()
    }

    fn carry_out(&mut self, operation: &Operation) -> Result<(), Refusal> {
        if self.is_stopped_by_fault(operation) {
            return Err(Refusal::Stuck);
        }
        let current = self.mechanism.current;
        match operation {
            Operation::OpenTray => self.open_tray(),
            Operation::CloseTray => self.close_tray(),
            Operation::Insert { slot, disc } => self.exchange(slot.unwrap_or(current), Some(disc)),
            Operation::Eject { slot } => self.exchange(slot.unwrap_or(current), None),
            Operation::Remove if !self.mechanism.is_ejected => return Err(Refusal::TrayClosed),
            Operation::Remove => self.replace_disc(current, None, RemovalReason::Operator),
            Operation::Select(slot) => self.load_slot(*slot),
        }
        Ok(())
    }

    /// The tray is left open only when the current disc is taken out.
    fn exchange(&mut self, slot: SlotNumber, disc: Option<&Disc>) {
        if !self.is_on_tray(slot) {
            return self.exchange_in_other_slot(slot, disc);
        }
        self.open_tray();
        self.replace_disc(slot, disc.cloned(), RemovalReason::Operator);
        if disc.is_some() || !self.mechanism.sides(slot).contains(&self.mechanism.current.0) {
            self.close_tray();
        }
    }

    /// Linux takes any attention, arrival or removal to be about the current disc, and fails its
    /// reads. While that disc is locked, the host therefore gets only the event that Linux ignores.
    fn exchange_in_other_slot(&mut self, slot: SlotNumber, disc: Option<&Disc>) {
        if disc.is_none() && !self.mechanism.is_occupied(slot) {
            return;
        }
        self.replace_disc(slot, disc.cloned(), RemovalReason::Operator);
        if self.is_locked(self.mechanism.current) && !self.config.model.follows_draft {
            self.raise_media_event(MediaEvent::MediaChanged, slot);
        } else {
            let event =
                if disc.is_some() { MediaEvent::NewMedia } else { MediaEvent::MediaRemoval };
            self.raise_media_event(event, slot);
            self.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
        }
    }
}
