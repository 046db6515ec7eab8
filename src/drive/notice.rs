//! What a drive tells its owner, as opposed to its host.

use super::fault::FaultId;
use super::{Drive, PlayEnd, PlayedRange, Reset, SlotNumber, StreamState, Time};
use crate::disc::{Lba, TrackNumber};

/// An owner that never collects notices loses the oldest.
const MAX_NOTICES: usize = 2048;

#[derive(Clone, Debug)]
pub(crate) enum DriveEvent {
    TrayMoved {
        is_open: bool,
    },
    Inserted {
        slot: SlotNumber,
        name: String,
    },
    Removed {
        slot: SlotNumber,
        name: String,
        reason: RemovalReason,
    },
    LockChanged {
        is_locked: bool,
    },
    EjectRequested(SlotNumber),
    FirstRead(SlotNumber),
    /// Firmware is booting the disc.
    BootLoaderRead,
    SlotSelected(SlotNumber),
    PlayStarted {
        track: TrackNumber,
        lba: Lba,
    },
    PlayTrackChanged {
        track: TrackNumber,
        lba: Lba,
    },
    PlayEnded {
        end: PlayEnd,
        lba: Lba,
    },
    Played(PlayedRange),
    StreamChanged(StreamState),
    /// Time has passed for a stream, so there may be an errand to run.
    StreamDue,
    FaultFired(FaultId),
    Reset(Reset),
    /// A media event has been queued for the host.
    MediaEvent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RemovalReason {
    Operator,
    GuestEject,
    BootOnce,
    Fault,
}

impl Drive {
    pub(super) fn notify(&mut self, notice: DriveEvent) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back((self.now, notice));
    }

    pub(crate) fn take_event(&mut self) -> Option<(Time, DriveEvent)> {
        self.notices.pop_front()
    }
}
