//! Removes an installer's disc automatically, so that the machine does not boot it again.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Loader, LoaderEvent, RemovalReason};
use crate::disc::{Disc, Lba};
use crate::drive::time::Time;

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

impl Loader {
    pub(crate) fn set_host_stage(&mut self, stage: HostStage) {
        self.host_stage = stage;
    }

    pub(crate) fn remove_booted_discs(&mut self) {
        for slot in self.mechanism.slot_numbers() {
            let place = self.mechanism.slot(slot);
            // An older saved state also marks a disc that firmware only probed.
            let can_boot = place.disc.as_ref().is_some_and(|disc| !disc.boot_loaders().is_empty());
            if place.history.was_booted && can_boot {
                self.mechanism.set_prevent(slot, false);
                self.remove_disc(slot, RemovalReason::BootOnce);
            }
        }
    }

    /// With `removes_disc` the disc leaves the tray, unless the guest only answers a request to
    /// open it.
    pub(crate) fn eject_for_guest(&mut self, removes_disc: bool, now: Time) {
        let keeps_disc = self.eject_request.is_some_and(|request| request.keeps_disc);
        self.open_tray(now);
        if removes_disc && !keeps_disc {
            self.remove_disc(self.mechanism.current, RemovalReason::GuestEject);
        }
    }

    /// `previous` is where the pickup was before this read.
    pub(crate) fn note_read(&mut self, sectors: &Range<Lba>, previous: Lba) {
        let (number, slot) = (self.mechanism.current, self.mechanism.current_slot());
        let holds_loader = |disc: &Disc| {
            disc.boot_loaders().iter().any(|loader| loader.is_started_by(sectors, previous))
        };
        let is_booting =
            self.host_stage == HostStage::Firmware && slot.disc.as_ref().is_some_and(holds_loader);
        slot.history.was_booted |= is_booting;
        if !std::mem::replace(&mut slot.history.was_read, true) {
            self.events.push_back(LoaderEvent::FirstRead(number));
        }
        if is_booting {
            self.events.push_back(LoaderEvent::BootLoaderRead);
        }
    }
}
