//! Takes an installer's disc out by itself, so that the machine does not boot it again.

use serde::{Deserialize, Serialize};

use super::{Drive, Notice, RemovalReason, Time};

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
            if self.mechanism.slot(slot).history.was_read_by_firmware {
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

    pub(super) fn note_read(&mut self) {
        self.media_events.host_uses_disc();
        let history = &mut self.mechanism.current_slot().history;
        history.was_read_by_firmware |= self.host_stage == HostStage::Firmware;
        if !std::mem::replace(&mut history.was_read, true) {
            self.notify(Notice::FirstRead(self.mechanism.current));
        }
    }
}
