//! The named fields of a CDB, for traces and fault rules. Each layout stands beside its handler.

use crate::scsi::Field;

/// Any other bit is reserved.
pub(super) type Layout = &'static [(&'static str, Field)];

// Fault rules tell what a command does to which sectors by these names.
pub(super) const LBA: &str = "lba";
pub(super) const BLOCKS: &str = "blocks";
pub(super) const FROM_MSF: &str = "start_msf";
pub(super) const TO_MSF: &str = "end_msf";
pub(super) const BYTCHK: &str = "bytchk";
pub(super) const CORRCT: &str = "corrct";
pub(super) const CALIBRATE: &str = "do_opc";

pub(super) const RELATIVE_ADDRESS: Field = Field::bit(1, 0);
