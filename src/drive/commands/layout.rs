//! The named fields of a CDB, for traces and fault rules. Each layout stands beside its handler.

use crate::scsi::Field;

/// Any other bit is reserved.
pub(crate) type Layout = &'static [(&'static str, Field)];

// Fault rules tell what a command does to which sectors by these names.
pub(crate) const LBA: &str = "lba";
pub(crate) const BLOCKS: &str = "blocks";
pub(crate) const FROM_MSF: &str = "start_msf";
pub(crate) const TO_MSF: &str = "end_msf";
pub(crate) const BYTCHK: &str = "bytchk";
pub(crate) const CORRCT: &str = "corrct";
pub(crate) const CALIBRATE: &str = "do_opc";

pub(crate) const RELATIVE_ADDRESS: Field = Field::bit(1, 0);
