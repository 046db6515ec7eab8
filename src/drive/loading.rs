//! Moves the tray, and tells the host what that did to the disc.

use super::events::MediaEvent;
use super::tray::Position;
use super::{Drive, Time};
use crate::disc::Lba;
use crate::scsi::Sense;

impl Drive {
    /// Presses the button on the front of the drive.
    ///
    /// An open tray closes. A closed one opens or, if the host has locked it, the host gets an
    /// eject request.
    pub fn press_eject_button(&mut self, now: Time) {
        self.advance(now);
        if self.tray.destination() == Position::Open {
            self.move_tray(Position::Closed);
        } else if self.is_locked_against_button() {
            self.media_events.push(MediaEvent::EjectRequest);
        } else {
            self.move_tray(Position::Open);
        }
        self.settle_pending();
    }

    /// Persistent prevent holds a disc only once the host has been told of it (MMC-2 5.2.10).
    fn is_locked_against_button(&self) -> bool {
        let host_knows_disc =
            self.tray.mounted().is_ok() && !self.media_events.contains(MediaEvent::NewMedia);
        self.tray.prevent || (self.tray.persistent_prevent && host_knows_disc)
    }

    pub(super) fn move_tray(&mut self, to: Position) {
        if self.tray.destination() == to {
            return;
        }
        if self.tray.mounted().is_ok() {
            self.media_events.push(MediaEvent::MediaRemoval);
        }
        self.tray.start_moving(to, self.now + self.config.tray_travel);
        self.finish_tray_travel();
    }

    pub(super) fn finish_tray_travel(&mut self) {
        if self.tray.stop_if_arrived(self.now) && self.tray.mounted().is_ok() {
            self.position = Lba::ZERO;
            self.speed_limit = None;
            self.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
            self.media_events.push(MediaEvent::NewMedia);
        }
    }
}
