//! Rules that make a drive misbehave, the same way on every run.
//!
//! ```
//! use vhost_cdrom::drive::fault::{Effect, Rule};
//! use vhost_cdrom::drive::{Drive, DriveConfig, Time};
//! use vhost_cdrom::scsi::Status;
//!
//! let mut drive = Drive::new(DriveConfig::default(), None);
//! let mut rule = Rule::new(Effect::Status(Status::Busy));
//! (rule.opcodes, rule.count) = (vec![0x12], Some(2));
//! drive.add_fault(rule, Time::ZERO)?;
//! # Ok::<(), vhost_cdrom::drive::fault::RuleError>(())
//! ```

mod check;
mod distortion;
mod held;
mod matching;
mod scratches;
mod strike;
mod writing;

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::SlotNumber;
use crate::scsi::{Sense, Status};

pub use super::commands::opcodes_named;
pub use check::RuleError;
pub(super) use distortion::Distortion;
pub(super) use held::Held;
pub use matching::Fault;
pub(super) use matching::Faults;
pub(crate) use matching::Firing;
pub(super) use scratches::Damage;
pub(super) use strike::{Aftermath, Stall, Subject};

/// The number of a rule in its drive, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FaultId(pub u64);

/// When an effect happens. Start from [`Rule::new`] and narrow it down.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rule {
    /// What happens.
    pub effect: Effect,
    /// The command has one of these. Empty matches any.
    pub opcodes: Vec<u8>,
    /// The command touches one of these addresses.
    pub sectors: Option<RangeInclusive<i32>>,
    /// This slot is the current one, or the one that a jammed changer was asked for.
    pub slot: Option<SlotNumber>,
    /// It first fires on this match, from 1, and then only once unless `count` says more.
    pub nth: Option<u64>,
    /// It fires at most this often.
    pub count: Option<u64>,
    /// The chance that a match fires, above 0 and up to 1.
    pub probability: Option<f64>,
    /// The same seed picks the same matches.
    pub seed: u64,
}

impl Rule {
    /// A rule that fires whenever its effect can happen.
    pub fn new(effect: Effect) -> Self {
        Self {
            effect,
            opcodes: Vec::new(),
            sectors: None,
            slot: None,
            nth: None,
            count: None,
            probability: None,
            seed: 0,
        }
    }
}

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
