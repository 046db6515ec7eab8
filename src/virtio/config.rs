//! The device's config space (virtio 1.2, 5.6.4), for VMMs that leave it to the backend.

use virtio_bindings::virtio_scsi::{VIRTIO_SCSI_CDB_DEFAULT_SIZE, VIRTIO_SCSI_SENSE_DEFAULT_SIZE};

use serde::{Deserialize, Serialize};

use super::wire::EVENT_LEN;
use crate::bus::MAX_DRIVES;

/// vhost-user does not say how many queues the VMM made, and every VMM makes this one.
const REQUEST_QUEUES: u32 = 1;
/// What fits a queue of the usual 128 entries without indirect descriptors.
const MAX_SEGMENTS: u32 = 126;
/// 32 MiB less one sector, in sectors of 512 bytes.
const MAX_SECTORS: u32 = 0xffff;
const COMMANDS_PER_LUN: u32 = 128;
/// Windows takes the highest target and LUN as counts, so each is one more than is used.
const MAX_TARGET: u16 = MAX_DRIVES as u16;
const MAX_LUN: u32 = 1;

const SENSE_SIZE_OFFSET: usize = 20;
const CDB_SIZE_OFFSET: usize = 24;

/// The CDB and sense sizes that the driver may choose. They determine the layout of every request.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct ConfigSpace {
    pub(super) sense_size: u32,
    pub(super) cdb_size: u32,
}

impl Default for ConfigSpace {
    fn default() -> Self {
        Self { sense_size: VIRTIO_SCSI_SENSE_DEFAULT_SIZE, cdb_size: VIRTIO_SCSI_CDB_DEFAULT_SIZE }
    }
}

// No access fails, because cloud-hypervisor panics if one does.
impl ConfigSpace {
    /// Bytes beyond the end read as zero.
    pub(super) fn read(&self, offset: usize, len: usize) -> Vec<u8> {
        self.to_bytes().into_iter().skip(offset).chain(std::iter::repeat(0)).take(len).collect()
    }

    /// Writes to read-only fields are ignored.
    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        let mut space = self.to_bytes();
        space.iter_mut().skip(offset).zip(bytes).for_each(|(old, new)| *old = *new);
        let field = |at: usize| u32::from_le_bytes(std::array::from_fn(|byte| space[at + byte]));
        self.sense_size = field(SENSE_SIZE_OFFSET);
        self.cdb_size = field(CDB_SIZE_OFFSET);
    }

    fn to_bytes(self) -> Vec<u8> {
        const MAX_CHANNEL: u16 = 0;
        [
            &REQUEST_QUEUES.to_le_bytes()[..],
            &MAX_SEGMENTS.to_le_bytes(),
            &MAX_SECTORS.to_le_bytes(),
            &COMMANDS_PER_LUN.to_le_bytes(),
            &(EVENT_LEN as u32).to_le_bytes(),
            &self.sense_size.to_le_bytes(),
            &self.cdb_size.to_le_bytes(),
            &MAX_CHANNEL.to_le_bytes(),
            &MAX_TARGET.to_le_bytes(),
            &MAX_LUN.to_le_bytes(),
        ]
        .concat()
    }
}
