//! A drive's state, for its owner to show.

use super::events::MediaEvent;
use super::mechanism::PlayPosition;
use super::power::Condition;
use super::{ChangerKind, Drive, DriveConfig, PlayState, Profile, SlotNumber, StreamState};
use crate::disc::{Disc, Lba};

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) config: DriveConfig,
    pub(crate) changer: Option<ChangerKind>,
    pub(crate) is_open: bool,
    pub(crate) is_ready: bool,
    /// The current slot's disc is in the play position.
    pub(crate) is_loaded: bool,
    pub(crate) is_asleep: bool,
    pub(crate) is_reserved_for_other: bool,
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
            is_asleep: self.power.condition == Condition::Sleep,
            is_reserved_for_other: self.is_reserved_for_other(),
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
