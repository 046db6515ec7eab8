//! What a drive tells its owner, as opposed to its host.

use super::events::MediaEvent;
use super::fault::FaultId;
use super::mechanism::PlayPosition;
use super::{
    ChangerKind, Drive, DriveConfig, PlayEnd, PlayState, Profile, Reset, SlotNumber, StreamState,
    Stretch, Time,
};
use crate::disc::{Disc, Lba, TrackNumber};

/// An owner that never collects notices loses the oldest.
const MAX_NOTICES: usize = 2048;

#[derive(Clone, Debug)]
pub(crate) enum Notice {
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
    Played(Stretch),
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

/// A drive's state at one moment.
#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) config: DriveConfig,
    pub(crate) changer: Option<ChangerKind>,
    pub(crate) is_open: bool,
    pub(crate) is_ready: bool,
    /// The current slot's disc is in the play position.
    pub(crate) is_loaded: bool,
    pub(crate) has_persistent_lock: bool,
    /// Nothing has moved since the last eject request.
    pub(crate) has_eject_request: bool,
    pub(crate) is_eject_request_unread: bool,
    pub(crate) faults_fired: u64,
    pub(crate) play: PlayState,
    pub(crate) stream: StreamState,
    pub(crate) position: Lba,
    pub(crate) current: SlotNumber,
    pub(crate) slots: Vec<SlotSnapshot>,
}

#[derive(Debug)]
pub(crate) struct SlotSnapshot {
    pub(crate) disc: Option<(Disc, Profile)>,
    pub(crate) is_locked: bool,
    pub(crate) is_changed: bool,
    pub(crate) was_read: bool,
}

impl Snapshot {
    pub(crate) fn current_slot(&self) -> &SlotSnapshot {
        &self.slots[self.current.index()]
    }
}

impl Drive {
    pub(super) fn notify(&mut self, notice: Notice) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back((self.now, notice));
    }

    pub(crate) fn take_notice(&mut self) -> Option<(Time, Notice)> {
        self.notices.pop_front()
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let mechanism = &self.mechanism;
        let slot = |number: SlotNumber| {
            let slot = mechanism.slot(number);
            SlotSnapshot {
                disc: slot.disc.as_ref().map(|disc| (disc.latest(), Profile::of(disc.kind()))),
                is_locked: self.is_locked(number),
                is_changed: slot.history.is_changed,
                was_read: slot.history.was_read,
            }
        };
        let is_ready = self.mounted().is_ok();
        Snapshot {
            config: self.config.clone(),
            changer: mechanism.changer.as_ref().map(|changer| changer.kind),
            is_open: mechanism.is_open(),
            is_ready,
            is_loaded: is_ready && mechanism.play_position == PlayPosition::Loaded,
            has_persistent_lock: mechanism.persistent_prevent,
            has_eject_request: self.eject_request.is_some(),
            is_eject_request_unread: self.media_events.contains(MediaEvent::EjectRequest),
            faults_fired: self
                .faults()
                .iter()
                .map(|fault| fault.fired)
                .fold(0, u64::saturating_add),
            play: self.player.state(),
            stream: self.streamer.state(),
            position: self.position,
            current: mechanism.current,
            slots: mechanism.slot_numbers().map(slot).collect(),
        }
    }
}
