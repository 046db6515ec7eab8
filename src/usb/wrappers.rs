//! The wrappers of a command and of its status (Bulk-Only Transport 1.0, section 5).

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::drive::Direction;
use crate::scsi::Cdb;

const DATA_IN: u8 = 0x80;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct CommandWrapper {
    signature: [u8; 4],
    tag: U32,
    data_len: U32,
    flags: u8,
    pub(super) lun: u8,
    cdb_len: u8,
    cdb: [u8; Cdb::MAX_LEN],
}

impl CommandWrapper {
    /// `None` if the bytes are not a valid wrapper (6.2.1).
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        Self::read_from_bytes(bytes).ok().filter(|wrapper| wrapper.signature == *b"USBC")
    }

    /// `None` if the wrapper is not meaningful (6.2.2).
    pub(super) fn cdb(&self) -> Option<&[u8]> {
        let has_reserved_bits = self.flags & !DATA_IN != 0 || self.lun >= super::MAX_DRIVES;
        self.cdb.get(..self.cdb_len.into()).filter(|cdb| !cdb.is_empty() && !has_reserved_bits)
    }

    /// How much data the host expects to move.
    pub(super) fn data_len(&self) -> usize {
        self.data_len.get() as usize
    }

    pub(super) fn direction(&self) -> Direction {
        match (self.data_len(), self.flags & DATA_IN) {
            (0, _) => Direction::None,
            (_, 0) => Direction::Out,
            _ => Direction::In,
        }
    }

    /// The status of this command, of whose data the drive has used or given `transferred` bytes.
    pub(super) fn status(&self, status: CommandStatus, transferred: usize) -> StatusWrapper {
        let residue = (self.data_len().saturating_sub(transferred) as u32).into();
        StatusWrapper { signature: *b"USBS", tag: self.tag, residue, status: status as u8 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CommandStatus {
    Passed = 0,
    Failed = 1,
    /// The host and the device disagree about the data, and the host has to reset the device.
    PhaseError = 2,
}

#[derive(Clone, Copy, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct StatusWrapper {
    signature: [u8; 4],
    tag: U32,
    residue: U32,
    status: u8,
}

impl StatusWrapper {
    pub(super) fn has_passed(&self) -> bool {
        self.status == CommandStatus::Passed as u8
    }
}
