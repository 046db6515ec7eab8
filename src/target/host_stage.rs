//! Tells firmware from an operating system by its commands, on a bus that does not show it.
//!
//! SeaBIOS, edk2 and U-Boot treat the drive as a disk. The CD drivers of Linux, Windows and the BSDs
//! each send a command that only a CD drive has before their first read.

use crate::drive::HostStage;

const MODE_SENSE_6: u8 = 0x1a;
const PREVENT_ALLOW_MEDIUM_REMOVAL: u8 = 0x1e;
const READ_10: u8 = 0x28;
const READ_TOC: u8 = 0x43;
const GET_CONFIGURATION: u8 = 0x46;
const GET_EVENT_STATUS_NOTIFICATION: u8 = 0x4a;
const MODE_SENSE_10: u8 = 0x5a;
const READ_12: u8 = 0xa8;

const CAPABILITIES_PAGE: u8 = 0x2a;

/// What a driver is whose first telling command is this one.
pub(super) fn stage_shown_by(cdb: &[u8]) -> Option<HostStage> {
    match cdb {
        [READ_10 | READ_12, ..] => Some(HostStage::Firmware),
        [MODE_SENSE_6 | MODE_SENSE_10, _, CAPABILITIES_PAGE, ..]
        | [
            PREVENT_ALLOW_MEDIUM_REMOVAL
            | READ_TOC
            | GET_CONFIGURATION
            | GET_EVENT_STATUS_NOTIFICATION,
            ..,
        ] => Some(HostStage::OperatingSystem),
        _ => None,
    }
}
