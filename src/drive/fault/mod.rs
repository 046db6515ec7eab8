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
mod effect;
mod held;
mod matching;
mod scratches;
mod strike;
mod writing;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::SlotNumber;

pub use super::commands::opcodes_named;
pub use check::RuleError;
pub(super) use distortion::Distortion;
pub use effect::{Depth, Effect, TransportFailure};
pub(super) use held::Held;
pub use matching::Fault;
pub(super) use matching::Faults;
pub(crate) use matching::Firing;
pub(super) use scratches::Damage;
pub(super) use strike::{Aftermath, Stall, Subject};
pub(super) use writing::WriteFailure;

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
