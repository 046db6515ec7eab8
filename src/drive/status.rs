//! A drive's state, for its owner to show.

use super::audio::PlayState;
use super::av::StreamState;
use super::loader::SlotNumber;
use super::model::{ChangerKind, DriveConfig};
use crate::disc::Disc;

/// A drive's state at one moment, from [`Drive::status`](crate::drive::Drive::status).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DriveStatus {
    /// Its settings.
    pub config: DriveConfig,
    /// `None` for a drive with just a tray.
    pub changer: Option<ChangerKind>,
    /// The tray is open or moving.
    pub is_open: bool,
    /// The current slot has a disc that the drive can read now.
    pub is_ready: bool,
    /// The current disc is in the play position, and its load is not delayed.
    pub is_loaded: bool,
    /// The guest has put the drive to sleep. Only a reset wakes it.
    pub is_asleep: bool,
    /// The guest has reserved the drive for a third party.
    pub is_reserved_for_other: bool,
    /// The guest has set a persistent prevent.
    pub has_persistent_lock: bool,
    /// Nothing has moved since the last eject request.
    pub has_eject_request: bool,
    /// The guest has yet to fetch that request.
    pub is_eject_request_unread: bool,
    /// How often the present fault rules have fired.
    pub faults_fired: u64,
    /// What the audio player is doing.
    pub play: PlayState,
    /// What an AV stream is doing.
    pub stream: StreamState,
    /// The sector that the pickup is at.
    pub position: i32,
    /// The slot that is loaded, or on the tray.
    pub current: SlotNumber,
    /// The slots. A drive that is not a changer has exactly one.
    pub slots: Vec<SlotStatus>,
}

/// One slot of a [`DriveStatus`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SlotStatus {
    /// Its disc, with all that has been recorded on it.
    pub disc: Option<Disc>,
    /// The guest has locked it.
    pub is_locked: bool,
    /// It has been filled or emptied since it was last loaded.
    pub is_changed: bool,
    /// The guest has read its disc.
    pub was_read: bool,
}

impl DriveStatus {
    /// The slot that `current` names.
    pub fn current_slot(&self) -> &SlotStatus {
        &self.slots[self.current.index()]
    }
}
