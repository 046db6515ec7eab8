//! What each kind of reset clears (MMC-2 4.1.3).

use super::events::UnitEvents;
use super::firmware::Firmware;
use super::log::Log;
use super::mode::ModeValues;
use super::{Drive, DriveEvent, SlotNumber, Time};
use crate::scsi::Sense;

/// A reset. Each does what the one after it does, and more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reset {
    /// The power is turned off and on. This clears the log, and the switches of page 1Dh.
    PowerOn,
    /// LOGICAL UNIT RESET, which is the hard reset of MMC-2 4.1.3.2. The mode pages take their
    /// saved values, and a changer loads slot 0.
    LogicalUnit,
    /// I_T NEXUS RESET. The drive stops what it is doing, wakes, and gives up the host's locks
    /// and reservation.
    Nexus,
    /// ABORT TASK SET or CLEAR TASK SET, which are the device reset of 4.1.3.3. It ends pending
    /// commands and key exchanges, and raises no attention.
    Device,
}

impl Reset {
    pub(crate) const ALL: [(&str, Self); 4] = [
        ("power-on", Self::PowerOn),
        ("logical-unit", Self::LogicalUnit),
        ("nexus", Self::Nexus),
        ("device", Self::Device),
    ];
}

impl Drive {
    /// Resets the drive. Pending commands end with TASK ABORTED, except that one which has changed
    /// a recordable disc gets its own status.
    pub fn reset(&mut self, reset: Reset, now: Time) {
        self.advance(now);
        self.notify(DriveEvent::Reset(reset));
        self.abort_all_pending();
        self.keys.forget();
        self.held_sense = None;
        if matches!(reset, Reset::LogicalUnit | Reset::PowerOn) {
            self.events = UnitEvents::default();
        }
        match reset {
            Reset::Device => {}
            Reset::Nexus => self.forget_host(Sense::NEXUS_LOST),
            Reset::LogicalUnit => {
                self.forget_host(Sense::LOGICAL_UNIT_RESET);
                let ModeValues { is_write_protected, is_disabled, .. } = self.mode;
                self.restart(ModeValues { is_write_protected, is_disabled, ..self.saved_mode });
            }
            Reset::PowerOn => {
                self.forget_host(Sense::POWER_ON_OR_RESET);
                self.restart(self.saved_mode);
                self.log = Log::default();
            }
        }
    }

    fn forget_host(&mut self, attention: Sense) {
        self.stop_play();
        self.end_stream();
        self.interrupt_recording();
        self.wake();
        self.attentions.forget_deferred_errors();
        self.set_reservation(None);
        self.mechanism.release_locks();
        self.announce();
        self.attentions.raise(attention);
    }

    fn restart(&mut self, mode: ModeValues) {
        self.set_mode(mode);
        self.prediction.start_reports(self.now);
        self.streamer.forget_configuration();
        self.firmware = Firmware::default();
        (self.speed_limit, self.recorder.speed_limit, self.pickup.read_ahead) = (None, None, None);
        self.mechanism.is_jammed = false;
        if self.mechanism.changer.is_some() {
            self.load_slot(SlotNumber(0));
        }
    }
}
