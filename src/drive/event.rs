//! What a drive tells its owner, as opposed to its guest.

use std::collections::VecDeque;

use super::audio::{PlayEnd, PlayedRange};
use super::av::StreamState;
use super::faults::FaultId;
use super::loader::{RemovalReason, SlotNumber};
use super::time::Time;

/// An owner that never collects events loses the oldest beyond this.
const MAX_EVENTS: usize = 2048;

/// Something that has happened in a drive, from
/// [`Drive::take_event`](crate::drive::Drive::take_event).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum DriveEvent {
    /// The tray has begun to open, or has closed.
    #[non_exhaustive]
    TrayMoved {
        /// Whether the tray is now open.
        is_open: bool,
    },
    /// A disc has been put in.
    #[non_exhaustive]
    Inserted {
        /// Where it is.
        slot: SlotNumber,
        /// The disc's name.
        name: String,
    },
    /// A disc has been taken out.
    #[non_exhaustive]
    Removed {
        /// Where it was.
        slot: SlotNumber,
        /// The disc's name.
        name: String,
        /// Why the disc was removed.
        reason: RemovalReason,
    },
    /// The guest has locked or unlocked the current slot.
    #[non_exhaustive]
    LockChanged {
        /// Whether the slot is now locked.
        is_locked: bool,
    },
    /// The guest has been asked to eject a disc that it has locked.
    EjectRequested(SlotNumber),
    /// The guest has read this slot's disc for the first time.
    FirstRead(SlotNumber),
    /// Firmware is booting the disc.
    BootLoaderRead,
    /// This slot of a changer has become the current one.
    SlotSelected(SlotNumber),
    /// A play or a scan has begun.
    #[non_exhaustive]
    PlayStarted {
        /// The number of its first track.
        track: u8,
        /// Its first sector.
        lba: i32,
    },
    /// A play or a scan has entered another track.
    #[non_exhaustive]
    PlayTrackChanged {
        /// The number of that track.
        track: u8,
        /// The first sector there.
        lba: i32,
    },
    /// A play or a scan has ended.
    #[non_exhaustive]
    PlayEnded {
        /// Why the play has ended.
        end: PlayEnd,
        /// Where the pickup is.
        lba: i32,
    },
    /// Audio has been played since the drive was last told the time. For smooth sound, call
    /// [`Drive::advance`](crate::drive::Drive::advance) every few tens of milliseconds during play.
    Played(PlayedRange),
    /// An AV stream has begun, paused or ended.
    StreamChanged(StreamState),
    /// An AV stream may have I/O for [`Drive::carry_stream`](crate::drive::Drive::carry_stream).
    StreamDue,
    /// A fault rule has fired.
    FaultFired(FaultId),
    /// The drive has been reset.
    Reset(Reset),
    /// A media event waits for the guest. A bus with asynchronous notification should signal it.
    MediaEvent,
}

/// The kinds of reset, from the strongest to the weakest. Each includes the effects of the weaker
/// ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reset {
    /// The power is turned off and on. This clears the log, and the switches of page 1Dh.
    PowerOn,
    /// LOGICAL UNIT RESET, which is the hard reset of MMC-2 4.1.3.2. The mode pages take their
    /// saved values, and a changer loads slot 0.
    LogicalUnit,
    /// I_T NEXUS RESET. The drive stops what it is doing, wakes, and gives up the guest's locks
    /// and reservation.
    Nexus,
    /// ABORT TASK SET or CLEAR TASK SET, which are the device reset of 4.1.3.3. It ends pending
    /// commands and key exchanges, and raises no attention.
    Device,
}

#[cfg(feature = "backend")]
impl Reset {
    pub(crate) const ALL: [(&str, Self); 4] = [
        ("power-on", Self::PowerOn),
        ("logical-unit", Self::LogicalUnit),
        ("nexus", Self::Nexus),
        ("device", Self::Device),
    ];
}

#[derive(Debug, Default)]
pub(super) struct EventQueue(VecDeque<(Time, DriveEvent)>);

impl EventQueue {
    pub(super) fn push(&mut self, time: Time, event: DriveEvent) {
        if self.0.len() == MAX_EVENTS {
            self.0.pop_front();
        }
        self.0.push_back((time, event));
    }

    pub(super) fn pop(&mut self) -> Option<(Time, DriveEvent)> {
        self.0.pop_front()
    }
}
