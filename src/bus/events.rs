//! The names and data of events, for QMP clients and the trace.

use serde_json::{Value, json};

use crate::drive::{DriveEvent, PlayEnd, RemovalReason, Reset};
use crate::names::name_of;

pub(crate) mod names {
    // Events that QEMU defines.
    pub(crate) const TRAY_MOVED: &str = "DEVICE_TRAY_MOVED";
    pub(crate) const SHUTDOWN: &str = "SHUTDOWN";
    pub(crate) const DELETED: &str = "DEVICE_DELETED";
    // Events that this backend adds.
    pub(crate) const ADDED: &str = "DEVICE_ADDED";
    pub(crate) const INSERTED: &str = "MEDIUM_INSERTED";
    pub(crate) const REMOVED: &str = "MEDIUM_REMOVED";
    pub(crate) const FIRST_READ: &str = "MEDIUM_FIRST_READ";
    pub(crate) const LOCK_CHANGED: &str = "DEVICE_LOCK_CHANGED";
    pub(crate) const EJECT_REQUESTED: &str = "DEVICE_EJECT_REQUESTED";
    pub(crate) const SLOT_SELECTED: &str = "SLOT_SELECTED";
    pub(crate) const PLAY_STARTED: &str = "PLAY_STARTED";
    pub(crate) const PLAY_TRACK_CHANGED: &str = "PLAY_TRACK_CHANGED";
    pub(crate) const PLAY_ENDED: &str = "PLAY_ENDED";
    pub(crate) const STREAM_CHANGED: &str = "STREAM_CHANGED";
    pub(crate) const FAULT_FIRED: &str = "FAULT_FIRED";
    pub(crate) const DOWNLOAD_PROGRESS: &str = "DOWNLOAD_PROGRESS";
    pub(crate) const BOOTED: &str = "GUEST_BOOTED";
    pub(crate) const RESET: &str = "DEVICE_RESET";
}

/// The QMP name and data of a drive event. `None` if the event is internal.
pub(crate) fn name_and_data(event: &DriveEvent) -> Option<(&'static str, Value)> {
    Some(match event {
        DriveEvent::TrayMoved { is_open } => (names::TRAY_MOVED, json!({ "tray-open": is_open })),
        DriveEvent::Inserted { slot, name } => {
            (names::INSERTED, json!({ "slot": slot.0, "filename": name }))
        }
        DriveEvent::Removed { slot, name, reason } => {
            let reason = match reason {
                RemovalReason::Operator => "command",
                RemovalReason::GuestEject => "remove-on-eject",
                RemovalReason::BootOnce => "boot-once",
                RemovalReason::Fault => "fault",
            };
            (names::REMOVED, json!({ "slot": slot.0, "filename": name, "reason": reason }))
        }
        DriveEvent::FirstRead(slot) => (names::FIRST_READ, json!({ "slot": slot.0 })),
        DriveEvent::LockChanged { is_locked } => {
            (names::LOCK_CHANGED, json!({ "locked": is_locked }))
        }
        DriveEvent::EjectRequested(slot) => (names::EJECT_REQUESTED, json!({ "slot": slot.0 })),
        DriveEvent::SlotSelected(slot) => (names::SLOT_SELECTED, json!({ "slot": slot.0 })),
        DriveEvent::PlayStarted { track, lba } => {
            (names::PLAY_STARTED, json!({ "track": track, "lba": lba }))
        }
        DriveEvent::PlayTrackChanged { track, lba } => {
            (names::PLAY_TRACK_CHANGED, json!({ "track": track, "lba": lba }))
        }
        DriveEvent::PlayEnded { end, lba } => {
            (names::PLAY_ENDED, json!({ "reason": play_end(*end), "lba": lba }))
        }
        DriveEvent::FaultFired(id) => (names::FAULT_FIRED, json!({ "fault": id.0 })),
        DriveEvent::Reset(reset) => (names::RESET, json!({ "kind": name_of(&Reset::ALL, *reset) })),
        DriveEvent::StreamChanged(state) => {
            (names::STREAM_CHANGED, json!({ "state": state.name() }))
        }
        DriveEvent::BootLoaderRead
        | DriveEvent::MediaEvent
        | DriveEvent::Played(_)
        | DriveEvent::StreamDue => {
            return None;
        }
    })
}

pub(crate) fn play_end(end: PlayEnd) -> &'static str {
    match end {
        PlayEnd::Completed => "completed",
        PlayEnd::Stopped => "stopped",
        PlayEnd::Failed => "failed",
    }
}
