//! What a rule can do. `strike.rs` says at which stage of a command each effect happens.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::scsi::{Sense, Status};

/// What a rule does when it fires.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    /// The command fails. A read first delivers the sectors before the rule's. With NO SENSE or
    /// RECOVERED ERROR as the key, the command does all of its work first.
    Sense(Sense),
    /// The command runs, and the next that an attention would stop fails with this as a deferred
    /// error (MMC-2 4.1.5).
    DeferredSense(Sense),
    /// The command ends with this status, and does not run.
    Status(Status),
    /// The command is lost on its way to the drive.
    Transport(TransportFailure),
    /// The command starts this much later.
    Delay(Duration),
    /// The command does not start until it is released, and may be aborted meanwhile.
    Hang,
    /// The host gets at most this many bytes.
    ShortTransfer(usize),
    /// The byte at this offset of the host's data is inverted.
    Corrupt(usize),
    /// This unit attention arises just before the command.
    Attention(Sense),
    /// The disc is taken out: during a read, halfway or at the rule's sectors.
    Removal,
    /// The tray does not move, for the host or the operator.
    StuckTray,
    /// The changer does not move, and MECHANISM STATUS shows a fault.
    ChangerJam,
    /// The rule's sectors are damaged, on the disc that is in its slot when it is added.
    Scratch(Depth),
    /// A write stops at the rule's sectors. On a CD it leaves its track damaged.
    WriteError,
    /// The buffer runs empty before a write that goes on from the last. The drive ends the track or
    /// packet there, unless it can link without loss.
    Underrun,
    /// The laser's power cannot be calibrated, for SEND OPC INFORMATION or a disc's first write.
    CalibrationError,
    /// The drive predicts its own failure until the rule is cleared. Mode page 1Ch says how that
    /// is reported, and the self-test fails.
    PredictedFailure,
}

impl Effect {
    /// It makes up a result that could pass for the host's mistake.
    pub(super) fn forges(self) -> bool {
        matches!(self, Self::Sense(_) | Self::Transport(_) | Self::ShortTransfer(_))
    }
}

/// How hard a scratched sector is to read. Mode page 01h says how hard the drive tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum Depth {
    /// It reads after this many retries.
    Retries(u8),
    /// A data sector's own error correction repairs it. Audio has none.
    Correctable,
    /// Nothing helps.
    Unreadable,
}

/// A response of virtio-scsi that leaves a command without a status (virtio 1.2, 5.6.6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[serde(rename_all = "kebab-case")]
pub enum TransportFailure {
    /// The buffer was too small.
    Overrun,
    /// Task management ended it.
    Aborted,
    /// There is no such target.
    BadTarget,
    /// A reset ended it.
    Reset,
    /// It should be sent again.
    Busy,
    /// The connection to the target failed.
    Transport,
    /// The target failed, and other paths would not help.
    Target,
    /// This path failed, and another might work.
    Nexus,
    /// Anything else.
    Other,
}
