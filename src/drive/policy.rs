//! Takes an installer's disc out by itself, so that the machine does not boot it again.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Drive, DriveEvent, RemovalReason, Time};
use crate::disc::{Disc, Lba};

/// Who is sending the commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum HostStage {
    /// The machine's firmware, or a boot loader that reads through it.
    Firmware,
    /// A driver that has taken over from the firmware.
    OperatingSystem,
}

impl Drive {
    /// Says that a driver has started anew, which [`DriveConfig::boot_once`] needs to know.
    ///
    /// [`DriveConfig::boot_once`]: super::DriveConfig::boot_once
    pub fn host_started(&mut self, stage: HostStage, now: Time) {
        self.advance(now);
        self.host_stage = stage;
        if stage != HostStage::Firmware || !self.config.boot_once {
            return;
        }
        for slot in self.mechanism.slot_numbers() {
            let place = self.mechanism.slot(slot);
            // An older saved state also marks a disc that firmware only probed.
            let can_boot = place.disc.as_ref().is_some_and(|disc| !disc.boot_loaders().is_empty());
            if place.history.was_booted && can_boot {
                self.mechanism.set_prevent(slot, false);
                self.replace_disc(slot, None, RemovalReason::BootOnce);
            }
        }
        self.settle_pending();
    }

    pub(super) fn eject_for_host(&mut self) {
        let keeps_disc = self.eject_request.is_some_and(|request| request.keeps_disc);
        self.open_tray();
        if self.config.remove_on_eject && !keeps_disc {
            self.replace_disc(self.mechanism.current, None, RemovalReason::GuestEject);
        }
    }

    /// To be called before the pickup moves.
    pub(super) fn note_read(&mut self, sectors: Range<Lba>) {
        self.media_events.host_uses_disc();
        let (slot, previous) = (self.mechanism.current_slot(), self.position);
        let holds_loader = |disc: &Disc| {
            disc.boot_loaders().iter().any(|loader| loader.is_started_by(&sectors, previous))
        };
        let is_booting =
            self.host_stage == HostStage::Firmware && slot.disc.as_ref().is_some_and(holds_loader);
        slot.history.was_booted |= is_booting;
        if !std::mem::replace(&mut slot.history.was_read, true) {
            self.notify(DriveEvent::FirstRead(self.mechanism.current));
        }
        if is_booting {
            self.notify(DriveEvent::BootLoaderRead);
        }
    }
}
