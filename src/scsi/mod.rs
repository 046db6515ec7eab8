//! SCSI wire vocabulary. No I/O and no state.

mod cdb;
mod reply;
mod sense;

pub(crate) use cdb::{Cdb, Field};
pub(crate) use reply::{Reply, flags};
pub use sense::Sense;

/// The status that ends a command (SAM-3 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(u8)]
pub enum Status {
    /// The command did its work.
    Good = 0x00,
    /// The command failed, and sense says why.
    CheckCondition = 0x02,
    /// Too many commands are pending. The command was not started.
    TaskSetFull = 0x28,
    /// A reset ended the command while it was pending.
    TaskAborted = 0x40,
}
