//! SCSI wire vocabulary. No I/O and no state.

mod cdb;
mod reply;
mod sense;
mod sense_names;

use serde::{Deserialize, Serialize};

pub(crate) use cdb::{Cdb, Field};
pub(crate) use reply::{Reply, flags};
pub use sense::Sense;

/// The status that ends a command (SAM-3 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[repr(u8)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// The command did its work.
    Good = 0x00,
    /// The command failed, and sense says why.
    CheckCondition = 0x02,
    /// As GOOD, for the few commands that look for something.
    ConditionMet = 0x04,
    /// The command was not started, and may be sent again.
    Busy = 0x08,
    /// Another initiator has reserved the drive.
    ReservationConflict = 0x18,
    /// Too many commands are pending. The command was not started.
    TaskSetFull = 0x28,
    /// An earlier error blocks the drive until the initiator clears it.
    AcaActive = 0x30,
    /// A reset ended the command while it was pending.
    TaskAborted = 0x40,
}

#[cfg(feature = "backend")]
impl Status {
    /// Every status, with its name in traces and fault rules.
    pub(crate) const ALL: [(&str, Self); 8] = [
        ("good", Self::Good),
        ("check-condition", Self::CheckCondition),
        ("condition-met", Self::ConditionMet),
        ("busy", Self::Busy),
        ("reservation-conflict", Self::ReservationConflict),
        ("task-set-full", Self::TaskSetFull),
        ("aca-active", Self::AcaActive),
        ("task-aborted", Self::TaskAborted),
    ];
}
