//! QMP events.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::drive::{Notice, PlayEnd, RemovalReason};

pub(crate) mod names {
    // QEMU's
    pub(crate) const TRAY_MOVED: &str = "DEVICE_TRAY_MOVED";
    pub(crate) const SHUTDOWN: &str = "SHUTDOWN";
    // Ours
    pub(crate) const INSERTED: &str = "MEDIUM_INSERTED";
    pub(crate) const REMOVED: &str = "MEDIUM_REMOVED";
    pub(crate) const FIRST_READ: &str = "MEDIUM_FIRST_READ";
    pub(crate) const LOCK_CHANGED: &str = "DEVICE_LOCK_CHANGED";
    pub(crate) const EJECT_REQUESTED: &str = "DEVICE_EJECT_REQUESTED";
    pub(crate) const SLOT_SELECTED: &str = "SLOT_SELECTED";
    pub(crate) const PLAY_STARTED: &str = "PLAY_STARTED";
    pub(crate) const PLAY_TRACK_CHANGED: &str = "PLAY_TRACK_CHANGED";
    pub(crate) const PLAY_ENDED: &str = "PLAY_ENDED";
}

/// The name and data of the event for a notice from drive `id`, if it has one.
pub(super) fn for_notice(id: &str, notice: &Notice) -> Option<(&'static str, Value)> {
    let (name, details) = match notice {
        Notice::TrayMoved { is_open } => (names::TRAY_MOVED, json!({ "tray-open": is_open })),
        Notice::Inserted { slot, name } => {
            (names::INSERTED, json!({ "slot": slot.0, "filename": name }))
        }
        Notice::Removed { slot, name, reason } => {
            let reason = match reason {
                RemovalReason::Operator => "command",
                RemovalReason::GuestEject => "remove-on-eject",
                RemovalReason::BootOnce => "boot-once",
            };
            (names::REMOVED, json!({ "slot": slot.0, "filename": name, "reason": reason }))
        }
        Notice::FirstRead(slot) => (names::FIRST_READ, json!({ "slot": slot.0 })),
        Notice::LockChanged { is_locked } => (names::LOCK_CHANGED, json!({ "locked": is_locked })),
        Notice::EjectRequested(slot) => (names::EJECT_REQUESTED, json!({ "slot": slot.0 })),
        Notice::SlotSelected(slot) => (names::SLOT_SELECTED, json!({ "slot": slot.0 })),
        Notice::PlayStarted { track, lba } => {
            (names::PLAY_STARTED, json!({ "track": track.0, "lba": lba.0 }))
        }
        Notice::PlayTrackChanged { track, lba } => {
            (names::PLAY_TRACK_CHANGED, json!({ "track": track.0, "lba": lba.0 }))
        }
        Notice::PlayEnded { end, lba } => {
            (names::PLAY_ENDED, json!({ "reason": play_end(*end), "lba": lba.0 }))
        }
        Notice::MediaEvent | Notice::Played(_) => return None,
    };
    let mut data = json!({ "device": id, "id": id });
    data.as_object_mut()?.extend(details.as_object()?.clone());
    Some((name, data))
}

pub(super) fn play_end(end: PlayEnd) -> &'static str {
    match end {
        PlayEnd::Completed => "completed",
        PlayEnd::Stopped => "stopped",
        PlayEnd::Failed => "failed",
    }
}

pub(super) fn stamped(name: &str, data: Value) -> Value {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    json!({
        "timestamp": { "seconds": now.as_secs(), "microseconds": now.subsec_micros() },
        "event": name,
        "data": data,
    })
}
